"""Groups from arrays of whole numbers, in formats that have no groups of their own.

Each value of an array gives the group ARRAY:VALUE. Names come from a flag, which is an array of 0 and 1; from Gmsh's
physical names, if they came along; and from the names of sets, which meshio packs into the name of one array.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.meshes.cells import FileCell
from morphfe.fullorder.meshes.raw import RawMesh

PhysicalNames = dict[tuple[int, int], str]  # by dimension and number

# meshio stores the numbers of Gmsh's bounding entities as though they were a set of cells.
FALSE_SET = "gmsh:bounding_entities"
_GMSH_PHYSICAL = "gmsh:physical"
_PHYSICAL_ARRAYS = (_GMSH_PHYSICAL, "medit:ref", "CellEntityIds")  # their values are groups without ARRAY: too
_BOOKKEEPING = ("gmsh:geometrical", "gmsh:ghost", "vtk")  # how the names of arrays begin that no user has named
_MOST_GROUPS = 256  # more values than this are a numbering, not groups
_NO_SET = -1
_SEPARATORS = "-_#+/"  # meshio joins the names of sets with the first of these that none of them holds


@dataclass
class Tags:
    """One array: a value for each of some cells. Points count as cells of dimension 0."""

    cells: list[FileCell] = field(default_factory=list)
    parts: list[Array] = field(default_factory=list)  # one for each piece of the mesh

    def extend(self, cells: list[FileCell], values: Array) -> None:
        if values.dtype.kind not in "biuf" or (values.ndim > 1 and values.size != len(values)):
            return
        if values.size != len(cells):
            raise ValueError(f"an array has {values.size} values for {len(cells)} points or cells")
        self.cells += cells
        self.parts.append(values.ravel())

    @cached_property
    def members(self) -> dict[int, list[FileCell]]:
        """The cells of each value; nothing if the array is a field or a numbering."""
        values = np.concatenate([np.empty(0), *self.parts])
        distinct = np.unique(values)
        if len(distinct) > _MOST_GROUPS or not np.isfinite(distinct).all() or (distinct != np.round(distinct)).any():
            return {}
        return {int(value): [self.cells[i] for i in np.flatnonzero(values == value)] for value in distinct}


def add_tagged_groups(
    mesh: RawMesh, point_tags: dict[str, Tags], cell_tags: dict[str, Tags], cells: list[FileCell], names: PhysicalNames
) -> None:
    """Add the groups of all arrays. Named ones come first, so that it shows which lines have no name."""
    for array, tags in point_tags.items():
        _add_point_groups(mesh, array, tags, cells)
    for array, tags in cell_tags.items():
        for name, members in _named_members(mesh, array, tags, cell_tags.get(_GMSH_PHYSICAL)).items():
            for cell in members:
                mesh.add_cell(cell, [name])
    for number, members in cell_tags.get(_GMSH_PHYSICAL, Tags()).members.items():
        for cell in members:
            if (cell.dimension, number) in names:
                mesh.add_cell(cell, [names[cell.dimension, number]])
    for name in names.values():
        mesh.declared.setdefault(name, f"The mesh names the group '{name}', but no cell has its number. Export again.")
    nameless = {id(cell) for cell in cells if cell.dimension < 2 and not mesh.has_group(cell)}
    for array, tags in cell_tags.items():
        _add_numbered_groups(mesh, array, tags, nameless)


def _add_numbered_groups(mesh: RawMesh, array: str, tags: Tags, nameless: set[int]) -> None:
    for value, members in tags.members.items():
        groups = [f"{array}:{value}"]
        if array in _PHYSICAL_ARRAYS and value > 0:
            groups.append(str(value))
        mesh.numbered.update(groups)
        if _could_have_had_a_name(array, value) and any(id(cell) in nameless for cell in members):
            mesh.unnamed.add(groups[-1])
        for cell in members:
            mesh.add_cell(cell, groups)


def _could_have_had_a_name(array: str, value: int) -> bool:
    unmarked = (0,) if array == "cell_tags" else (0, _NO_SET)  # the families of a MED file are negative
    return value not in unmarked and not array.startswith(_BOOKKEEPING)


def _add_point_groups(mesh: RawMesh, array: str, tags: Tags, cells: list[FileCell]) -> None:
    named = _named_members(mesh, array, tags, None)
    for name, points in named.items():
        mesh.add_node_set(name, [point.nodes[0] for point in points])
        if not points and name != array:  # elements of the same name must not stand in for the lost nodes
            mesh.refusals[name] = mesh.declared[name]
    if len(named) > 1:
        _warn_of_shared_nodes(mesh, named, cells)
    of_whole_numbers = all(part.dtype.kind in "iu" for part in tags.parts)
    marks_nodes = of_whole_numbers and not named and 1 < len(tags.members) < len(tags.cells)
    for value, points in tags.members.items():
        name = f"{array}:{value}"
        mesh.numbered.add(name)
        if marks_nodes and _could_have_had_a_name(array, value):
            mesh.unnamed.add(name)
        for point in points:
            mesh.add_cell(point, [name])


def _warn_of_shared_nodes(mesh: RawMesh, sets: dict[str, list[FileCell]], cells: list[FileCell]) -> None:
    """One array has room for one set in each node. A node that two sets shared, such as a corner, went to the later."""
    names = list(sets)
    rank_of = {point.nodes[0]: rank for rank, points in enumerate(sets.values()) for point in points}
    for cell in cells:
        ranks = sorted({rank_of[node] for node in cell.nodes if node in rank_of})
        for rank in ranks[:-1]:
            mesh.group_warnings[names[rank]] = (
                f"The sets '{names[rank]}' and '{names[ranks[-1]]}' were packed into one array, so a node that they "
                f"shared is now missing from '{names[rank]}'. Give each set its own array of 0 and 1."
            )


def _named_members(mesh: RawMesh, array: str, tags: Tags, physical: Tags | None) -> dict[str, list[FileCell]]:
    """The groups that the name of an array stands for."""
    members = tags.members
    if not members or array in _PHYSICAL_ARRAYS or array.startswith(("vtk", "gmsh:geometrical")):
        return {}
    is_flag = members.keys() <= {0, 1}
    readings = _set_names(array, set(members))
    named = {}
    if len(readings) > 1:
        mesh.lost_names = f"The names of the file's sets can be read from '{array}' in more than one way."
    for value, name in enumerate(readings[0] if readings else []):
        named[name] = list(members.get(value, []))
        mesh.declared[name] = (
            f"The set '{name}' has no member in the array '{array}': when meshio packed the sets into it, later ones "
            "overwrote this one. Use the mesh file from before the conversion."
        )
        if is_flag and len(readings[0]) == 2:
            mesh.group_warnings[name] = (
                f"'{name}' was taken as the places where the array '{array}' is {value}, which is how meshio writes "
                f"sets. Write '{array}:{value}' if that is what you mean."
            )
    if FALSE_SET in named:
        _restore_overwritten(named, named.pop(FALSE_SET), physical or Tags())
    if is_flag:
        named[array] = members.get(1, [])
        mesh.declared[array] = f"The array '{array}' is 0 everywhere, so it marks nothing. Set it to 1 on the group."
    return named


def _restore_overwritten(sets: dict[str, list[FileCell]], overwritten: list[FileCell], physical: Tags) -> None:
    """Give cells that `FALSE_SET` took back to the set that the other cells of their physical group are in."""
    number_of = {id(cell): (cell.dimension, number) for number, cells in physical.members.items() for cell in cells}
    set_of_number = {number_of[id(cell)]: name for name in sets for cell in sets[name] if id(cell) in number_of}
    for cell in overwritten:
        number = number_of.get(id(cell))
        if number in set_of_number:
            sets[set_of_number[number]].append(cell)


def _set_names(array: str, values: set[int]) -> list[list[str]]:
    """The ways to read the name of an array as those of sets, the likeliest first. Set i has the value i."""
    if min(values) < _NO_SET:
        return []
    doubled = _doubled_names(array)
    if doubled:
        return [doubled]
    if array.endswith(FALSE_SET) and array != FALSE_SET:
        return [array.split(array[-len(FALSE_SET) - 1])]
    if values == {_NO_SET, 0}:
        return [[array]]
    splits = []
    for separator in _SEPARATORS:
        if separator not in array:
            break
        splits.append(array.split(separator))
    fitting = [names for names in splits if len(names) == max(values) + 1]
    # Names seldom begin with a digit, whereas Abaqus/CAE ends them with one, as in Set-1.
    likely = [names for names in fitting if not any(name[:1].isdigit() for name in names)]
    with_empty_sets = [names for names in splits[:1] if len(names) > max(values)]
    return likely or fitting or with_empty_sets


def _doubled_names(array: str) -> list[str]:
    """meshio 5.3 joins the names of node sets with their own joined names: a and b give the array 'aa-bb'."""
    for count in range(2, len(array) + 1):
        # The joined names stand count - 1 times in full, and once without their count - 1 separators.
        length, remainder = divmod(len(array) + count - 1, count)
        if remainder:
            continue
        for first_length in range(1, length - 1):
            joined = array[first_length : first_length + length]
            names = array.split(joined)
            separator = joined[first_length]
            if len(names) == count and separator in _SEPARATORS and _same_but_for_spaces(separator.join(names), joined):
                return names
    return []


def _same_but_for_spaces(text: str, other: str) -> bool:
    return len(text) == len(other) and all(own in (" ", theirs) for own, theirs in zip(text, other))
