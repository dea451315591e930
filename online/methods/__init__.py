"""The methods. Each is the one macro solver with another law or another mesh, and no other folder asks which runs."""

from morphfe.online.methods.exact import Exact
from morphfe.online.methods.first_order import FirstOrder
from morphfe.online.methods.hybrid import Hybrid
from morphfe.online.methods.method import Method
from morphfe.online.methods.resolved import Resolved
from morphfe.online.methods.solid import Solid
from morphfe.online.methods.surrogate import Surrogate
from morphfe.online.methods.two_scale import TwoScale

__all__ = [
    "ALL_METHODS",
    "DEFAULT_METHOD",
    "METHODS",
    "POINT_METHODS",
    "WITHOUT_CELL",
    "Exact",
    "Method",
    "Resolved",
]

# Those that a user chooses from. A part without a cell has only one.
METHODS: dict[str, type[Method]] = {method.name: method for method in (Hybrid, Surrogate, Exact, FirstOrder, Resolved)}
WITHOUT_CELL: type[Method] = Solid
ALL_METHODS = METHODS | {WITHOUT_CELL.name: WITHOUT_CELL}
DEFAULT_METHOD = Hybrid.name

# Those whose law can answer for single states.
POINT_METHODS: dict[str, type[TwoScale]] = {method.name: method for method in (Exact, Surrogate, Hybrid)}


def with_rves(name: str) -> type[TwoScale] | None:
    """The method of this name, if it has RVEs."""
    method = ALL_METHODS[name]
    return method if issubclass(method, TwoScale) else None
