"""Reading users' meshes: Gmsh, Abaqus, VTU and XDMF."""

from pathlib import Path

from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.meshes.abaqus import read_abaqus
from morphfe.fullorder.meshes.gmsh import read_gmsh
from morphfe.fullorder.meshes.vtk import read_with_meshio
from morphfe.fullorder.support.errors import InputError

_READERS = {".msh": read_gmsh, ".inp": read_abaqus} | dict.fromkeys((".vtu", ".xdmf", ".xmf"), read_with_meshio)


def read_mesh(path: Path) -> Mesh:
    """The plane mesh in a file: anticlockwise, without unused nodes, and checked."""
    if not path.is_file():
        raise InputError(f"There is no mesh file at {path}. Paths in a case file are relative to that file.")
    if path.suffix.lower() not in _READERS:
        raise InputError(f"{path}: unknown kind of mesh file. Save it as one of {', '.join(_READERS)}.")
    try:
        return _READERS[path.suffix.lower()](path).cleaned()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (ValueError, IndexError, KeyError, OverflowError, OSError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Export the mesh again.") from error
