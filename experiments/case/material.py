"""From [material], its groups and a region's keys to materials, in the user's units. docs/materials.md has the keys.

A table that describes a material may leave keys out, and inherits them from [material]. So each is read in three steps:
its keys are checked, completed, and turned into the constants of its law.
"""

import functools
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, create_model

from morphfe.experiments.case.file import validated
from morphfe.experiments.case.schema.values import Number, Table
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, choose
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.laws.energies import FORMULAS
from morphfe.fullorder.laws.material import PAPERS_LAW, PAPERS_PLANE, PLANES, Material, Materials

Keys = dict[str, Any]  # of one table, checked and in lower case

# Keys that say the same in different ways. A table has one of each set, and inherits none of a set that it has one of.
_COMPRESSIBILITY = ("kappa", "d1", "nu")
_SHEAR = ("mu", "e")

CONSTANTS = {*_COMPRESSIBILITY, *_SHEAR, *(key for formula in FORMULAS.values() for key in formula.keys)}

_LAW_WITH_E = "neo-hookean"  # the only one that two elastic constants determine
_SPELLING = {"d1": "D1", "e": "E"}
_MOST_TERMS = 6  # as in Abaqus

# What is advised for an incompressible rubber. Its stiffness in plane stress is within 0.3 % of the limit.
_ADVISED_NU = 0.499
_ROUNDING = 1e-12  # what is left of constants that cancel, as a share of the largest
_LARGEST_BULK = 1e9  # times the shear modulus, of which rounding then leaves few digits
_NO_MATERIAL = -1


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


_Terms = Annotated[list[Number], Field(min_length=1, max_length=_MOST_TERMS), BeforeValidator(_as_list)]


def _keys_of(law: str) -> list[str]:
    """The keys that give a law's constants."""
    young = ["e"] if law == _LAW_WITH_E else []
    return [*FORMULAS[law].keys, *young, *_COMPRESSIBILITY]


@functools.cache
def _table_of(law: str) -> type[Table]:
    formula = FORMULAS[law]
    fields: dict[str, Any] = {"law": (str | None, None), "plane": (str | None, None)}
    for key in _keys_of(law):
        kind = _Terms if formula.has_terms and key in formula.keys else Number
        fields[key] = (kind | None, None)
    return create_model("MaterialTable", __base__=Table, **fields)


def _spelled(key: str) -> str:
    return _SPELLING.get(key, key)


def _what_to_give(law: str) -> str:
    listing = f"{', '.join(FORMULAS[law].keys)} and kappa"
    return f"{listing}, or E and nu" if law == _LAW_WITH_E else listing


def _chosen(word: Any, choices: Any, what: str, where: str) -> str:
    try:
        return choose(str(word), choices, what)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _refuse_keys_of_other_laws(keys: list[str], law: str, where: str) -> None:
    for key in keys:
        owners = [other for other in FORMULAS if key in _keys_of(other)]
        if owners and law not in owners:
            lines = " or ".join(f'law = "{owner}"' for owner in owners)
            raise InputError(
                f"{where}.{_spelled(key)} is no constant of the law '{law}', which takes {_what_to_give(law)}. "
                f"Remove it, or write {lines}."
            )


def _checked(table: dict[str, Any], inherited_law: str, where: str) -> Keys:
    """The keys that a table has, and its law."""
    folded = {key.strip().lower(): value for key, value in table.items()}
    law = _chosen(folded.get("law", inherited_law), FORMULAS, "law", f"{where}.law")
    _refuse_keys_of_other_laws(list(folded), law, where)
    keys = validated(_table_of(law), table, where).model_dump(exclude_none=True)
    keys["law"] = law
    if "plane" in keys:
        keys["plane"] = _chosen(keys["plane"], PLANES, "plane state", f"{where}.plane")
    for alternatives in (_COMPRESSIBILITY, _SHEAR):
        given = [_spelled(key) for key in alternatives if key in keys]
        if len(given) > 1:
            raise InputError(f"{where}: {' and '.join(given)} set the same modulus. Keep one of them.")
    return keys


def _completed(own: Keys, base: Keys) -> Keys:
    """With what `own` leaves out taken from `base`. From another law come only compressibility and plane state."""
    inherited = set(base) if own["law"] == base["law"] else {"plane", *_COMPRESSIBILITY}
    for alternatives in (_COMPRESSIBILITY, _SHEAR):
        if own.keys() & alternatives:
            inherited -= set(alternatives)
    return {key: value for key, value in base.items() if key in inherited} | own


def _missing_key(keys: Keys) -> str | None:
    for key in FORMULAS[keys["law"]].keys:
        if key not in keys and not (key in _SHEAR and "e" in keys):
            return key
    if not keys.keys() & _COMPRESSIBILITY:
        return "nu" if "e" in keys else "kappa"
    return None


def _check_compressibility(keys: Keys, where: str) -> None:
    for key, incompressible in (("nu", 0.5), ("d1", 0)):
        if keys.get(key) == incompressible:
            raise InputError(
                f"{where}.{_spelled(key)} = {incompressible} is an incompressible material, whose bulk modulus is "
                f"infinite. For rubber, write nu = {_ADVISED_NU} in its place."
            )
    if not -1 < keys.get("nu", 0) < 0.5:
        raise InputError(
            f"{where}.nu = {keys['nu']:g} makes the material unstable at rest. Write a value above -1 and below 0.5; "
            f"for rubber, nu = {_ADVISED_NU}."
        )
    for key in ("kappa", "d1"):
        if keys.get(key, 0) < 0:
            raise InputError(f"{where}.{_spelled(key)} = {keys[key]:g} is negative. Write a positive value.")


def _given_kappa(keys: Keys) -> float:
    """From kappa, or from Abaqus's volumetric term (J - 1)^2 / D1."""
    return keys["kappa"] if "kappa" in keys else 2 / keys["d1"]


def _shear_modulus_from_e(keys: Keys, where: str) -> float:
    young = keys["e"]
    if young <= 0:
        raise InputError(f"{where}.E = {young:g} makes the material unstable at rest. Write a positive value.")
    if "nu" in keys:
        return young / (2 * (1 + keys["nu"]))
    kappa = _given_kappa(keys)
    if 9 * kappa <= young:
        raise InputError(f"{where}: no stable material has E = {young:g} and kappa = {kappa:g}. Give E and nu.")
    return 3 * kappa * young / (9 * kappa - young)


def _without_kappa(keys: Keys, where: str) -> Material:
    """The material with kappa = 0, after the checks of its other constants."""
    formula = FORMULAS[keys["law"]]
    if "e" in keys:
        keys = keys | {"mu": _shear_modulus_from_e(keys, where)}
    constants = {key: keys[key] for key in formula.keys}
    if formula.has_terms and len({len(terms) for terms in constants.values()}) > 1:
        raise InputError(f"{where}: {' and '.join(formula.keys)} differ in length. Give each one entry for each term.")
    objection = formula.objection(**constants) if formula.objection else None
    if objection:
        raise InputError(f"{where}.{objection}")
    material = Material(keys["law"], (*formula.flat(constants), 0.0), keys.get("plane", PAPERS_PLANE))
    largest = max(np.abs(constants[key]).max() for key in formula.keys if key not in formula.pure_numbers)
    if not material.shear_modulus > _ROUNDING * largest:
        key = formula.keys[0]
        raise InputError(
            f"{where}.{key} = {keys[key]} makes the material unstable at rest: its shear modulus, "
            f"{formula.shear_modulus}, is {material.shear_modulus:.6g}. Write constants that make it positive."
        )
    return material


def _kappa_from_nu(nu: float, without_kappa: Material, where: str) -> float:
    """The paper's law resists a change of volume even without kappa, which only has to add the rest."""
    shear = without_kappa.shear_modulus
    own_bulk = without_kappa.bulk_modulus
    kappa = 2 * shear * (1 + nu) / (3 * (1 - 2 * nu)) - own_bulk
    if kappa < 0:
        lowest = (3 * own_bulk - 2 * shear) / (6 * own_bulk + 2 * shear)
        raise InputError(f"{where}.nu = {nu:g} needs a negative kappa with these constants. Write nu > {lowest:.4g}.")
    return kappa


def _material(keys: Keys, where: str) -> Material:
    """From complete keys."""
    missing = _missing_key(keys)
    if missing:
        raise InputError(f"{where}.{missing} is missing. Give {_what_to_give(keys['law'])}.")
    _check_compressibility(keys, where)
    without_kappa = _without_kappa(keys, where)
    kappa = _kappa_from_nu(keys["nu"], without_kappa, where) if "nu" in keys else _given_kappa(keys)
    material = without_kappa.with_kappa(kappa)
    if not material.bulk_modulus > 0:
        raise InputError(
            f"{where}.kappa = {kappa:g} makes the material unstable at rest: nothing resists a change of volume. "
            f"Write a positive kappa; for rubber, write nu = {_ADVISED_NU} in its place."
        )
    if material.bulk_modulus > _LARGEST_BULK * material.shear_modulus:
        key = next(key for key in _COMPRESSIBILITY if key in keys)
        raise InputError(
            f"{where}.{_spelled(key)} = {keys[key]}: with these constants the bulk modulus is over {_LARGEST_BULK:g} "
            f"times the shear modulus, which rounding would swamp. Check their units; for rubber, nu = {_ADVISED_NU}."
        )
    return material


def _group_tables(material: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {name: table for name, table in material.items() if isinstance(table, dict)}


def _base_keys(material: dict[str, Any]) -> Keys:
    """The keys of [material] itself, which may be incomplete."""
    groups = _group_tables(material)
    return _checked({key: value for key, value in material.items() if key not in groups}, PAPERS_LAW, "material")


def _inheriting(table: dict[str, Any], base: Keys, where: str) -> Material:
    return _material(_completed(_checked(table, base["law"], where), base), where)


def _mixed_planes(where: str) -> InputError:
    return InputError(f"{where}.plane: a case has one plane state for all its materials. Write it in [material] alone.")


def _members(mesh: Mesh, group: str) -> Array:
    if group in mesh.doubts.refusals and group not in mesh.element_groups:
        raise InputError(f"material.{group}: {mesh.doubts.refusals[group]}")
    return mesh.element_groups[choose(group, mesh.element_groups, "group in [material]")]


def _materials_of_groups(material: dict[str, Any], mesh: Mesh) -> Materials:
    base = _base_keys(material)
    choices: list[Material] = []
    index = np.full(mesh.element_count, _NO_MATERIAL)
    for name, table in _group_tables(material).items():
        members = _members(mesh, name)
        of_group = _inheriting(table, base, f"material.{name}")
        if any(choices[number] != of_group for number in set(index[members]) - {_NO_MATERIAL}):
            raise InputError(f"material.{name}: some of its elements have another material through another group.")
        index[members] = len(choices)
        choices.append(of_group)
    is_in_no_group = index == _NO_MATERIAL
    if is_in_no_group.any():
        if _missing_key(base):
            where = place(mesh.centres()[is_in_no_group][0])
            mend = f"Give {_what_to_give(base['law'])} in [material]."
            raise InputError(f"material: the element at {where} has none. {mend}")
        index[is_in_no_group] = len(choices)
        choices.append(_material(base, "material"))
    planes = {choice.plane for choice in choices}
    if len(planes) > 1 or base.get("plane", *planes) not in planes:
        raise _mixed_planes("material")
    return Materials.of(choices, index)


def element_materials(material: dict[str, Any], mesh: Mesh | None) -> Materials:
    """The material of each element of `mesh`, from [material]. Without a mesh there is one, for a built-in cell."""
    groups = _group_tables(material)
    if not groups:
        return Materials.uniform(_material(_base_keys(material), "material"), mesh.element_count if mesh else 1)
    if mesh is None:
        raise InputError(f"material.{next(iter(groups))}: a built-in cell has one material. Give [cell] mesh.")
    return _materials_of_groups(material, mesh)


def region_material(keys: dict[str, Any], material: dict[str, Any], where: str) -> Material:
    """The material of a solid region, from its own `keys` and [material]. Messages call the region `where`."""
    base = _base_keys(material)
    if "plane" not in base:  # it may stand in the groups alone
        for name, table in _group_tables(material).items():
            of_group = _checked(table, base["law"], f"material.{name}")
            base["plane"] = of_group.get("plane", PAPERS_PLANE)
    of_region = _inheriting(keys, base, where)
    if of_region.plane != base.get("plane", PAPERS_PLANE):
        raise _mixed_planes(where)
    return of_region
