"""Users' meshes: one reader for each format, and the checks that every mesh passes.

A reader fills a `RawMesh` with what the file lists. `cleaned` turns that into a `Mesh`, and `groups.select` finds what
a case names in it. Every line of a file is understood, known to be harmless, or refused by name.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.meshes.checks import cleaned
from morphfe.fullorder.meshes.formats.abaqus import PLANE_STRESS_NOTE, read_abaqus
from morphfe.fullorder.meshes.formats.gmsh import read_gmsh
from morphfe.fullorder.meshes.formats.in_memory import read_meshio_object
from morphfe.fullorder.meshes.formats.med import read_med
from morphfe.fullorder.meshes.formats.medit import read_medit
from morphfe.fullorder.meshes.formats.unv import read_unv
from morphfe.fullorder.meshes.formats.vtk import read_legacy_vtk, read_xml_vtk
from morphfe.fullorder.meshes.formats.xdmf import read_xdmf
from morphfe.fullorder.meshes.locking import locking_warning
from morphfe.fullorder.meshes.raw import RawMesh

if TYPE_CHECKING:
    import meshio

__all__ = ["PLANE_STRESS_NOTE", "from_meshio", "locking_warning", "read_mesh"]

_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": read_gmsh,
    ".msh2": read_gmsh,
    ".msh4": read_gmsh,
    ".inp": read_abaqus,
    ".vtu": read_xml_vtk,
    ".pvtu": read_xml_vtk,
    ".vtp": read_xml_vtk,
    ".vtk": read_legacy_vtk,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".med": read_med,
    ".mesh": read_medit,
    ".unv": read_unv,
}
# What Python, NumPy and h5py raise on content that breaks the rules of its format.
_MALFORMED = (ValueError, LookupError, TypeError, ArithmeticError, OSError, RuntimeError, MemoryError)


def read_mesh(path: Path, periodic: bool = False) -> Mesh:
    """The plane mesh in a file: anticlockwise, without unused nodes, and checked. Its `notes` are warnings.

    The mesh of a `periodic` cell may fall into pieces, since its opposite sides join them.
    """
    if not path.is_file():
        raise InputError(f"There is no mesh file at {path}. Paths in a case file are relative to that file.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Export the mesh again.")
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(
            f"{path}: unknown kind of mesh file. Save it as one of {', '.join(_READERS)}. "
            "Gmsh and `meshio convert` can convert most others."
        )
    try:
        with np.errstate(all="ignore"):  # the checks name a node that overflows
            return cleaned(reader(path), periodic)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except _MALFORMED as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Export the mesh again.") from error


def from_meshio(mesh: "meshio.Mesh", periodic: bool = False) -> Mesh:
    """As `read_mesh`, for a mesh in memory. Its sets and its integer data become groups."""
    try:
        return cleaned(read_meshio_object(mesh), periodic)
    except InputError as error:
        raise InputError(f"The meshio.Mesh: {error}") from error
    except _MALFORMED as error:
        raise InputError(f"The arrays of the meshio.Mesh do not fit together ({error}). Correct them.") from error
