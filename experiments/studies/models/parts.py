"""The parts on which the theories are compared. Holes are 1 mm apart, so lengths count holes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from morphfe.experiments.case import Case, load_case
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q8
from morphfe.fullorder.files.storage import atomic_path

ELEMENT_SIZE = 2
_CLAMPED = {"ux": 0, "uy": 0, "v": 0}
_CUTS = {"ligaments": None, "holes": [0.5, 0.5], "stubs": [0.25, 0]}  # the lattice_origin of each
_HEXAGONAL_PERIOD = 3**0.5  # of two rows
_SILICONE_SHEET = {"law": "neo-hookean", "E": 1.5, "nu": 0.48, "plane": "stress", "a1": None, "a2": None, "kappa": None}


@dataclass(frozen=True)
class Loading:
    """Supports and loads, and the column of the history that answers them."""

    name: str
    quantity: str
    supports: list[dict[str, Any]]
    loads: list[dict[str, Any]] = field(default_factory=list)
    steps: int = 12


def _shortened(by: float, steps: int = 12) -> Loading:
    supports = [{"on": "bottom", **_CLAMPED}, {"on": "top", **_CLAMPED, "uy": -by}]
    return Loading("compression", "top_fy", supports, steps=steps)


def _sheared(by: float) -> Loading:
    supports = [{"on": "bottom", **_CLAMPED}, {"on": "top", **_CLAMPED, "ux": by}]
    return Loading("shear", "top_fx", supports, steps=6)


def _bent(traction: float | str, steps: int = 12) -> Loading:
    load = {"on": "right", "traction": [0, traction]}
    return Loading("bending", "right_mean_uy", [{"on": "left", **_CLAMPED}], [load], steps)


@dataclass(frozen=True)
class Specimen:
    """A rectangle, less the elements whose centres (e, 2) `cut_out` picks."""

    shape: str
    width: float
    height: float
    loading: Loading
    diameter: float = 0.85
    cut: str = "ligaments"
    stacking: str = "square"
    material: dict[str, Any] = field(default_factory=dict)
    cut_out: Callable[[Array], Array] | None = None

    @property
    def name(self) -> str:
        return f"{self.shape} {self.width:.3g} x {self.height:.3g}"

    def case(self, folder: Path) -> Case:
        """Its case with the paper's theory. A mesh file, if it needs one, goes into `folder`."""
        structure: dict[str, Any] = {
            "rectangle": {"x": [0, self.width], "y": [0, self.height]},
            "size": ELEMENT_SIZE,
            "lattice_origin": _CUTS[self.cut],
        }
        if self.cut_out:
            structure |= {"rectangle": None, "size": None, "mesh": str(self._write_mesh(folder, self.cut_out))}
        return load_case("paper").changed(
            cell={"stacking": self.stacking, "diameter": self.diameter, "kinematics": "corotational"},
            material=self.material,
            structure=structure,
            support=self.loading.supports,
            load=self.loading.loads,
            probe=[],
            solver={"steps": self.loading.steps},
        )

    def _write_mesh(self, folder: Path, cut_out: Callable[[Array], Array]) -> Path:
        bounds = np.array([[0.0, 0.0], [self.width, self.height]])
        whole = rectangle_mesh(bounds, round(self.width / ELEMENT_SIZE), round(self.height / ELEMENT_SIZE), Q8)
        mesh = whole.with_elements(~cut_out(whole.centres())).without_unused_nodes()
        points = np.pad(mesh.nodes, ((0, 0), (0, 1)))
        path = folder.absolute() / f"{self.name.replace(' ', '_')}.vtu"
        with atomic_path(path) as temporary:
            meshio.write(temporary, meshio.Mesh(points, [(Q8.meshio_name, mesh.blocks[0].cells)]))
        return path


def _block(width: float, height: float, strain: float, **others: Any) -> Specimen:
    shape = "column" if height > 3 * width else "block"
    return Specimen(shape, width, height, _shortened(strain * height), **others)


def _hexagonal(specimen: Specimen, diameter: float = 0.9235) -> Specimen:
    return replace(specimen, stacking="hexagonal", diameter=diameter)


def _upper_right(centres: Array) -> Array:
    return centres.min(axis=1) > 8


def _window(centres: Array) -> Array:
    return np.abs(centres - 12).max(axis=1) < 4


# The figure of the README shows this one.
FEATURED = Specimen("block", 8, 8, _shortened(0.07 * 8, steps=28))

# Each is loaded well past its buckling, and to about where its holes close if that comes soon.
SPECIMENS = (
    _block(6, 6, 0.07),
    FEATURED,
    _block(8, 8, 0.07, cut="holes"),
    _block(8, 8, 0.07, cut="stubs"),
    _block(8, 8, 0.13, diameter=0.78),
    _block(8, 8, 0.025, diameter=0.93),
    _block(12, 12, 0.04, diameter=0.9, material=_SILICONE_SHEET),
    _block(16, 16, 0.07),
    _block(16, 16, 0.07, cut="holes"),
    _block(16, 16, 0.115, diameter=0.78),
    _block(16, 16, 0.025, diameter=0.93),
    _block(6, 30, 0.05),
    _block(8, 32, 0.055),
    Specimen("beam", 48, 8, _bent(-0.0026)),
    Specimen("beam", 48, 8, _bent(-0.0024), cut="holes"),
    Specimen("beam", 48, 8, _bent(-0.0075), diameter=0.78),
    Specimen("beam", 48, 8, _bent(-0.00042), diameter=0.93),
    # The paper's cantilever, to 70 % of its load.
    Specimen("beam", 128, 16, _bent("-0.0028 * (1 - (y - 8)**2 / 64)", steps=14)),
    Specimen("block", 8, 8, _sheared(1.2)),
    Specimen("block", 8, 8, _sheared(1.2), cut="holes"),
    Specimen("block", 16, 16, _sheared(2.4)),
    Specimen("block", 16, 16, _sheared(2.4), cut="holes"),
    Specimen("L", 24, 24, _shortened(1.35), cut_out=_upper_right),
    Specimen("frame", 24, 24, _shortened(1.2), cut_out=_window),
    _hexagonal(_block(8, 5 * _HEXAGONAL_PERIOD, 0.08)),
    _hexagonal(_block(8, 8, 0.2), diameter=0.85),
    _hexagonal(Specimen("block", 8, 5 * _HEXAGONAL_PERIOD, _sheared(0.9))),
    _hexagonal(_block(16, 9 * _HEXAGONAL_PERIOD, 0.08)),
)

SMALL_SPECIMENS = (Specimen("block", 4, 4, _shortened(0.32, steps=3)),)
