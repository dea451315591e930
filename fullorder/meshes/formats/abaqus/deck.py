"""The structure of a deck: its parts and instances, and the mesh that they make together."""

import re
from collections import defaultdict
from pathlib import Path

from morphfe.fullorder.meshes.cells import LINE, FileCell
from morphfe.fullorder.meshes.formats.abaqus import keywords
from morphfe.fullorder.meshes.formats.abaqus.cards import Card, read_cards
from morphfe.fullorder.meshes.formats.abaqus.coordinates import Motion, placement
from morphfe.fullorder.meshes.formats.abaqus.elements import MESHIO_NAMES, is_continuum
from morphfe.fullorder.meshes.formats.abaqus.scope import ELSET, NSET, Scope
from morphfe.fullorder.meshes.raw import RawMesh

PLANE_STRESS_NOTE = (
    "The mesh names plane-stress elements (CPS). morphfe takes only their shape, and computes plane strain unless "
    '[material] has plane = "stress".'
)
_UNNAMED_IN_GMSH = re.compile(r"Physical(Point|Line|Curve)\d+")


def read_abaqus(path: Path) -> RawMesh:
    """Read an .inp file. A set of an instance goes by INSTANCE.NAME, and by NAME if the assembly has no such name."""
    deck = _Deck(read_cards(path))
    scopes = deck.scopes()
    mesh = RawMesh()
    mesh.notes += deck.notes
    for scope in scopes:
        mesh.notes += scope.notes[:1]  # one example says enough
        for number, point in scope.nodes.items():
            mesh.add_node(scope.label(number), point)
        for cell in scope.elements.values():
            mesh.add_cell(cell)
        _warn_of_doubled_elements(mesh, scope)
    _add_groups(mesh, scopes)
    mesh.suspect_lines_without_group()
    return mesh


class _Deck:
    """Sorts the cards into the scopes that they belong to."""

    def __init__(self, cards: list[Card]) -> None:
        self.top: list[Card] = []
        self.parts: dict[str, list[Card]] = {}  # each list begins with the card that opens it
        self.instances: dict[str, list[Card]] = {}
        self.notes: list[str] = []
        self._current = self.top
        self._open: list[Card] = []
        self._block: str | None = None
        for card in cards:
            self._take(card)
        if self._open:
            raise ValueError(f"*End {self._open[-1].keyword} is missing")

    def _take(self, card: Card) -> None:
        keyword = card.keyword
        if card.rows and keyword in keywords.WITHOUT_DATA:
            raise card.rows[0].error(f"{card.written} takes no data. Put the keyword of this line above it.")
        if keyword in ("part", "instance", "assembly"):
            self._begin(card)
        elif keyword in ("endpart", "endinstance", "endassembly"):
            if not self._open or f"end{self._open.pop().keyword}" != keyword:
                raise card.line.error(f"{card.written} closes nothing. Remove it.")
            self._current = self.top
        elif keyword in keywords.REFUSED:
            raise card.line.error(
                f"{card.written} is not supported. Write the deck again from Abaqus/CAE, which gives plain nodes."
            )
        elif keyword not in keywords.KNOWN and self._block is None:
            raise card.line.error(
                f"morphfe does not know the keyword {card.written}. Correct it; or, if it has no effect on the mesh, "
                "delete the card."
            )
        else:
            self._current.append(card)
        if keyword in keywords.CONSTRAINTS:
            self.notes.append(f"The mesh file's *{keyword} is ignored: only shared nodes connect elements.")
        self._follow_blocks(keyword)

    def _follow_blocks(self, keyword: str) -> None:
        """A block of properties ends at the next card about the mesh. A step ends only at *End Step."""
        about_mesh = keyword in keywords.PARAMETERS or keyword in keywords.SECTIONS
        if keyword in keywords.BLOCKS:
            self._block = keyword
        elif keyword == "endstep" or (about_mesh and self._block != "step"):
            self._block = None

    def _begin(self, card: Card) -> None:
        if self._current is not self.top:
            raise card.line.error(f"*End {self._open[-1].keyword} is missing above {card.written}. Add it.")
        self._open.append(card)
        if card.keyword == "assembly":
            return
        siblings = self.parts if card.keyword == "part" else self.instances
        name = card.required("name")
        if name.casefold() in siblings:
            raise card.line.error(f"there are two of {card.written} with the name '{name}'. Rename one.")
        self._current = [card]
        siblings[name.casefold()] = self._current

    def scopes(self) -> list[Scope]:
        """The top scope, then each instance. In a deck without instances, each part stands as it is."""
        contents = {name: self._with_part(cards) for name, cards in self.instances.items()} or self.parts
        in_use = [card for cards in (self.top, *contents.values()) for card in cards]
        types = {card.required("type").upper() for card in in_use if card.keyword == "element"}
        meshio_names_allowed = _could_be_from_meshio(in_use, types)
        if any(type_name.startswith("CPS") for type_name in types):
            self.notes.insert(0, PLANE_STRESS_NOTE)
        instances = {}
        for name, (opening, *cards) in contents.items():
            instances[name] = Scope(opening.required("name"), {})
            motion = placement(opening) if opening.keyword == "instance" else Motion()
            instances[name].read(cards, motion, meshio_names_allowed)
        top = Scope("", instances)
        top.read(self.top, Motion(), meshio_names_allowed)
        self._check_sections([(top, self.top), *zip(instances.values(), contents.values())])
        return [top, *instances.values()]

    def _with_part(self, instance: list[Card]) -> list[Card]:
        opening, *own = instance
        part = opening.required("part")
        if part.casefold() not in self.parts:
            raise opening.line.error(f"there is no part '{part}'. Correct its name, or include its file.")
        return [opening, *self.parts[part.casefold()][1:], *own]

    def _check_sections(self, scopes: list[tuple[Scope, list[Card]]]) -> None:
        """Lines only mark edges, unless a section gives them a stiffness. All plane elements have one thickness."""
        thicknesses = set()
        for scope, cards in scopes:
            for card in (card for card in cards if card.keyword in keywords.SECTIONS):
                cells = _cells_with_section(scope, card)
                if any(cell.kind == LINE for cell in cells):
                    raise card.line.error(
                        f"{card.written} makes trusses or beams of the set '{card.parameters[ELSET]}', and morphfe has "
                        "none. Delete the card if the part is right without their stiffness."
                    )
                if cells:
                    thicknesses.add(_thickness(card))
                if cells and card.keyword != "solidsection":
                    self.notes.append("The mesh file's shells or membranes are taken as plane elements.")
        if len(thicknesses) > 1:
            self.notes.append("The mesh file's sections differ in thickness. morphfe gives all elements the same.")


def _cells_with_section(scope: Scope, card: Card) -> list[FileCell]:
    name = card.parameters.get(ELSET, "").casefold()
    members = scope.members(ELSET, name, card.line) if "." in name else scope.sets[ELSET].get(name, [])
    return [holder.elements[number] for holder, number in members if number in holder.elements]


def _thickness(section: Card) -> float | str:
    """The first entry of a section's data, as a number if it is one."""
    written = section.rows[0].text.partition(",")[0].strip() if section.rows else ""
    try:
        return float(written or 1)
    except ValueError:
        return written


def _could_be_from_meshio(cards: list[Card], types: set[str]) -> bool:
    """Whether R3D3 and CAX4P are mere shapes. meshio writes no sections, and no linear continuum elements."""
    has_properties = any(card.keyword in (*keywords.SECTIONS, "rigidbody") for card in cards)
    return not has_properties and not any(is_continuum(type_name) for type_name in types - MESHIO_NAMES.keys())


def _warn_of_doubled_elements(mesh: RawMesh, scope: Scope) -> None:
    first_on_nodes: dict[frozenset, int] = {}
    for number, cell in scope.elements.items():
        first = first_on_nodes.setdefault(frozenset(cell.nodes), number) if cell.kind != LINE else number
        if first != number:
            mesh.notes.append(
                "The mesh file has elements on the same nodes, such as "
                f"{scope.label(first)} and {scope.label(number)}. They count as one."
            )
            return


def _add_groups(mesh: RawMesh, scopes: list[Scope]) -> None:
    top = scopes[0]
    holders = defaultdict(list)
    for scope in scopes:
        for key in scope.spelling:
            holders[key].append(scope)
    for key, sharing in holders.items():
        bare = sharing[0].spelling[key]
        for scope in sharing:
            names = [f"{scope.name}.{scope.spelling[key]}"] if scope is not top else []
            if scope is top or top not in sharing:
                names.append(bare)
            _add_group(mesh, scope, key, names)
        if top not in sharing and len(sharing) > 1:
            choices = " or ".join(f"'{scope.name}.{scope.spelling[key]}'" for scope in sharing)
            mesh.group_warnings[bare] = (
                f"Several instances have a set '{bare}', and all count. For one, write {choices}."
            )


def _add_group(mesh: RawMesh, scope: Scope, key: str, names: list[str]) -> None:
    """All that has the name `key` in one scope, which may be a node set, an element set and a surface at once."""
    listed_nodes = scope.sets[NSET].get(key, [])
    listed_elements = scope.sets[ELSET].get(key, [])
    nodes = [holder.label(number) for holder, number in listed_nodes if number in holder.nodes]
    elements = [holder.elements[number] for holder, number in listed_elements if number in holder.elements]
    faces = scope.surfaces.get(key, [])
    if len(elements) < len(listed_elements):
        mesh.notes.append(
            f"The set '{names[-1]}' of the mesh file lists elements that are not defined. Is the file complete?"
        )
    for name in names:
        mesh.declared[name] = f"The set '{name}' of the mesh is empty. Give it members, or name another."
        if _UNNAMED_IN_GMSH.fullmatch(name):
            mesh.unnamed.add(name)
        if key in scope.unusable_surfaces:
            mesh.refusals[name] = (
                f"The surface '{name}' cannot be used: {scope.unusable_surfaces[key]}. Define it by faces S1 to S4."
            )
        if len(nodes) < len(listed_nodes):
            mesh.group_warnings[name] = f"The set '{name}' lists nodes that are not defined. These are left out."
        if _differ(nodes, [cell for cell in elements if cell.kind == LINE], faces):
            mesh.group_warnings[name] = (
                f"'{name}' names sets or surfaces with different nodes. Supports act on all of these, and loads on the "
                "edges only. Give each its own name."
            )
        mesh.add_node_set(name, nodes)
    for cell in elements + faces:
        mesh.add_cell(cell, names)


def _differ(nodes: list[str], lines: list[FileCell], faces: list[FileCell]) -> bool:
    of_cells = [frozenset(node for cell in cells for node in cell.nodes) for cells in (lines, faces)]
    return len({each for each in (frozenset(nodes), *of_cells) if each}) > 1
