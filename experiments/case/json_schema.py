"""The JSON schema of case files, with which editors complete and check the keys.

It is of draft 7 and has no references, which every editor of TOML understands. It knows each key in its usual spelling,
and each value on its own: only `load_case` and a run check that they fit together.
"""

import inspect
from typing import Any

from morphfe.experiments.case.boundary.loads import KINDS
from morphfe.experiments.case.schema.part import HOURGLASS_CHOICES, RegionTable
from morphfe.experiments.case.schema.rig import Placed
from morphfe.experiments.case.schema.values import Table, one_or_several
from morphfe.experiments.case.schema.whole import CaseTable
from morphfe.fullorder.laws.energies import FORMULAS
from morphfe.fullorder.laws.material import PAPERS_LAW, PAPERS_PLANE, PLANES

Schema = dict[str, Any]

_NUMBER = {"type": "number"}
_NULL = {"type": "null"}  # TOML has none: a key is left out instead
_COMMON_MATERIAL_KEYS: dict[str, Schema] = {
    "law": {"enum": list(FORMULAS), "description": f"The hyperelastic law. By default {PAPERS_LAW}, the paper's."},
    "plane": {"enum": list(PLANES), "description": f"Plane strain or plane stress. By default {PAPERS_PLANE}."},
    "kappa": _NUMBER | {"minimum": 0, "description": "The modulus of the term kappa/2 (J - 1)^2 of every law."},
    "D1": _NUMBER | {"exclusiveMinimum": 0, "description": "In place of kappa, as in Abaqus: kappa = 2 / D1."},
    "nu": _NUMBER
    | {"exclusiveMinimum": -1, "exclusiveMaximum": 0.5, "description": "In place of kappa: Poisson's ratio at rest."},
    "E": _NUMBER | {"exclusiveMinimum": 0, "description": "Young's modulus, in place of the neo-hookean law's mu."},
}


def _simplified(node: Any, definitions: dict[str, Schema]) -> Any:
    """A part of pydantic's schema without references, titles and nulls. Its tables refuse unknown keys."""
    if isinstance(node, list):
        return [_simplified(item, definitions) for item in node]
    if not isinstance(node, dict):
        return node
    node = dict(node)
    if _NULL in node.get("anyOf", ()):
        node["anyOf"] = [option for option in node["anyOf"] if option != _NULL]
    if len(node.get("anyOf", ())) == 1:
        (only_option,) = node.pop("anyOf")
        node = only_option | node
    if "$ref" in node:
        node = definitions[node.pop("$ref").rpartition("/")[-1]] | node
    if "properties" in node:
        node["additionalProperties"] = False
    node.pop("title", None)
    return {key: _simplified(value, definitions) for key, value in node.items() if value is not None}


def _schema_of(table: type[Table]) -> Schema:
    schema = table.model_json_schema()
    definitions = schema.pop("$defs", {})
    for each in (schema, *definitions.values()):
        each.pop("description", None)  # the class's docstring, which is for programmers
    return _simplified(schema, definitions)


def _material_keys() -> dict[str, Schema]:
    """Those of all laws: a table may inherit its law, so any may be right."""
    keys = dict(_COMMON_MATERIAL_KEYS)
    for key in dict.fromkeys(key for formula in FORMULAS.values() for key in formula.keys):
        laws = [law for law, formula in FORMULAS.items() if key in formula.keys]
        description = f"A constant of the law {' or '.join(laws)}."
        with_terms = [law for law in laws if FORMULAS[law].has_terms]
        if with_terms:
            description += f" For {' or '.join(with_terms)} it is a list, with one entry for each term."
        value = one_or_several(_NUMBER) if with_terms else _NUMBER
        keys[key] = value | {"description": description}
    return keys


def _material() -> Schema:
    of_group = {
        "description": "The material of this group of the mesh. It inherits what it leaves out from [material].",
        "type": "object",
        "properties": _material_keys(),
        "additionalProperties": False,
    }
    return {"properties": _material_keys(), "additionalProperties": of_group}


def _region() -> Schema:
    schema = _schema_of(RegionTable)
    schema["properties"] |= _material_keys()
    schema["properties"]["solid"]["enum"] = [True]  # a resolved region leaves it out
    return schema | {"oneOf": [{"required": ["on"]}, {"required": ["rectangle"]}]}


def _load() -> Schema:
    """The keys of all kinds, and which of them go together. The docstring of a kind's file describes it."""
    keys = _schema_of(Placed)["properties"]
    alternatives = []
    for name, kind in KINDS.items():
        schema = _schema_of(kind)
        own_keys = schema["properties"]
        keys |= {key: value for key, value in own_keys.items() if key not in keys}
        keys[name]["description"] = inspect.getdoc(inspect.getmodule(kind))
        alternatives.append({"required": schema["required"], "propertyNames": {"enum": list(own_keys)}})
    return {"type": "object", "properties": keys, "additionalProperties": False, "oneOf": alternatives}


def case_schema() -> Schema:
    schema = _schema_of(CaseTable)
    tables = schema["properties"]
    tables["material"] |= _material()
    tables["region"]["items"] = _region()
    tables["load"]["items"] = _load()
    tables["support"]["items"]["oneOf"] = [{"required": ["on"]}, {"required": ["at", "name"]}]

    cell = tables["cell"]["properties"]
    for field in (cell["diameter"], cell["second_diameter"], cell["shape"]["items"]):
        table = {key: field.pop(key) for key in list(field) if key != "description"}
        field["anyOf"] = [{"type": ["number", "string"]}, table]
    cell["size"] = {"description": cell["size"].pop("description"), "anyOf": [cell["size"]["items"], cell["size"]]}

    structure = tables["structure"]["properties"]
    constants = structure["hourglass"]
    notes = {key: constants.pop(key) for key in ("description", "default")}
    structure["hourglass"] = notes | {"anyOf": [{"enum": list(HOURGLASS_CHOICES)}, constants]}
    return {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A case of morphfe"} | schema
