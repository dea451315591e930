"""MED files of version 3 and 4, as Salome and Gmsh write them. They are HDF5, with tables stored column by column."""

from pathlib import Path
from typing import Any

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.meshes.cells import LINE, POINT, Q9, T7, FileCell, solid, unsupported
from morphfe.fullorder.meshes.formats.content import MOST_VALUES_OF_A_CELL, announced, hdf5_values, text_of
from morphfe.fullorder.meshes.raw import RawMesh

_KINDS = {
    "PO1": POINT,
    "SE2": LINE,
    "SE3": LINE,
    "TR3": "T3",
    "TR6": "T6",
    "TR7": T7,
    "QU4": "Q4",
    "QU8": "Q8",
    "QU9": Q9,
}
_SOLIDS = ("TE4", "T10", "HE8", "H20", "H27", "PY5", "P13", "PE6", "P15", "P18", "O12", "POE")
_OTHERS = {"POG": "polygon", "PO2": "quadratic polygon", "SE4": "cubic line"}
_NAME_LENGTH = 80
_MOST_LETTERS = 1000 * _NAME_LENGTH  # in the names of one family's groups


def read_med(path: Path) -> RawMesh:
    import h5py

    with h5py.File(path, "r") as file:
        name, content = _only_mesh(file)
        family_folder = content.get("FAS") or file.get(f"FAS/{name}", {})
        families = _families(family_folder)
        mesh = RawMesh()
        _read_nodes(mesh, content["NOE"], families)
        for type_name, block in content.get("MAI", {}).items():
            _read_cells(mesh, type_name, block, families)
        fields = list(file.get("CHA", {}))
    for group in {group for groups in families.values() for group in groups}:
        mesh.declared[group] = f"The group '{group}' of the mesh is empty. Give it members, or name another."
    if "gmsh:physical" in fields:
        mesh.lost_names = "The file was converted from Gmsh by meshio, which loses the groups. Use the .msh file."
    return mesh


def _only_mesh(file: Any) -> tuple[str, Any]:
    """The name of the mesh, and the folder with its nodes and cells."""
    names = list(file.get("ENS_MAA", {}))
    if len(names) != 1:
        raise InputError(f"it holds {len(names)} meshes ({', '.join(names) or 'none'}). Export exactly one.")
    content = file["ENS_MAA"][names[0]]
    if content.attrs.get("TYP", 0) != 0 or content.attrs.get("REP", 0) != 0:
        raise InputError("its mesh is structured, or not in Cartesian coordinates. Export it as an unstructured mesh.")
    if "NOE" not in content:
        content = content[min(content)]  # the first step in time
    return names[0], content


def _families(folder: Any) -> dict[int, list[str]]:
    """The groups of each family, which is all nodes or cells that are in the same groups."""
    families = {}
    for kind in ("NOEUD", "ELEME"):
        for family in folder.get(kind, {}).values():
            letters = hdf5_values(family["GRO/NOM"], _MOST_LETTERS).tobytes() if "GRO/NOM" in family else b""
            padded = [letters[start : start + _NAME_LENGTH] for start in range(0, len(letters), _NAME_LENGTH)]
            names = [text_of(name.partition(b"\0")[0]).strip() for name in padded]
            families[int(family.attrs["NUM"])] = [name for name in names if name]
    return families


def _rows(table: Any) -> list[list]:
    count = announced(int(table.attrs["NBR"]), "nodes or cells")
    return hdf5_values(table, count * MOST_VALUES_OF_A_CELL).reshape(count, -1, order="F").tolist()


def _family_numbers(folder: Any, count: int) -> list[int]:
    numbers = hdf5_values(folder["FAM"], count).ravel().tolist() if "FAM" in folder else [0] * count
    if len(numbers) != count:
        raise ValueError(f"there are {len(numbers)} families for {count} nodes or cells")
    return numbers


def _read_nodes(mesh: RawMesh, folder: Any, families: dict[int, list[str]]) -> None:
    rows = _rows(folder["COO"])
    for label, (coordinates, family) in enumerate(zip(rows, _family_numbers(folder, len(rows))), 1):
        mesh.add_node(label, coordinates)
        for group in _groups(mesh, families, family):
            mesh.add_node_set(group, [label])


def _read_cells(mesh: RawMesh, type_name: str, folder: Any, families: dict[int, list[str]]) -> None:
    if type_name in _SOLIDS:
        raise solid(f"MED type {type_name}")
    if type_name not in _KINDS:
        raise unsupported(_OTHERS.get(type_name, f"MED type {type_name}"))
    rows = _rows(folder["NOD"])
    for nodes, family in zip(rows, _family_numbers(folder, len(rows))):
        mesh.add_cell(FileCell(_KINDS[type_name], nodes), _groups(mesh, families, family))


def _groups(mesh: RawMesh, families: dict[int, list[str]], family: int) -> list[str]:
    if family == 0 or family in families:
        return families.get(family, [])
    return [mesh.numbered_group(f"family:{family}")]
