"""How a kernel calls a compiled law: it writes H and a weight into the record of each point, and reads the rest."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from morphfe.fullorder.compiled.pointers import PointerType, as_pointer
from morphfe.fullorder.compiled.vectors import LANES
from morphfe.fullorder.laws.layout import H_SIZE

# Where each quantity begins in the record of a point, counted in lane vectors.
STRESS = 0  # (4) the first Piola-Kirchhoff stress, times the weight
TANGENT = STRESS + H_SIZE  # (4 x 4) times the weight
ENERGY = TANGENT + H_SIZE * H_SIZE  # times the weight; NaN where the law has no answer, as for det F <= 0
THICKNESS = ENERGY + 1  # its stretch
GRADIENT = THICKNESS + 1  # (4) H = F - I
WEIGHT = GRADIENT + H_SIZE
RECORD_SIZE = WEIGHT + 1

# A compiled law takes the records, their number, the constants and `pressure_share`.
LAW_SIGNATURE = types.void(PointerType(LANES), types.intp, PointerType(types.float64), types.float64)


@intrinsic
def call_law(_: Any, address: Any, records: Any, count: Any, constants: Any, pressure_share: Any) -> Any:
    """Complete `count` records by the law at `address`, with the array `constants`.

    The tangent is exact for `pressure_share` = 1. For 0 it leaves out the geometric stiffness of the pressure
    kappa (J - 1), which is large and false in a rough guess. Plane stress has no such pressure, and ignores this.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        law, first_record, record_count, constant_array, share = arguments
        law_type = ir.FunctionType(ir.VoidType(), [context.get_value_type(kind) for kind in LAW_SIGNATURE.args])
        first_constant = as_pointer(context, builder, constant_array, constants)
        function = builder.inttoptr(law, law_type.as_pointer())
        builder.call(function, [first_record, record_count, first_constant, share])

    return types.void(types.intp, records, types.intp, constants, types.float64), generate
