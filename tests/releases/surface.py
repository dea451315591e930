"""What a program can rely on, collected through the public interface alone, so that a release can run this.

`interface.json` in a release's folder of `tests/data` is `surface()` as that release answers it. An earlier release
has fewer of its parts.
"""

import csv
import inspect
import json
from importlib.metadata import entry_points
from operator import attrgetter
from pathlib import Path

import meshio
import numpy as np
import typer

import morphfe

METHODS = ("hybrid", "surrogate", "exact", "first-order", "resolved")
STATE = [[0, 0, 0, -0.05, 0.05, 0, 0]]
METHODS_OF_CLASSES = ("Case.changed", "MaterialLaw.__call__", "Result.mesh", "Result.plot", "Result.save")


def _parameters(function):
    return [
        {"name": name, "kind": parameter.kind.name, "default": repr(parameter.default)}
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def functions():
    """The parameters of each public function, in their order. A class has none."""
    members = {name: getattr(morphfe, name) for name in morphfe.__all__}
    found = {name: [] if inspect.isclass(member) else _parameters(member) for name, member in members.items()}
    return found | {name: _parameters(attrgetter(name)(morphfe)) for name in METHODS_OF_CLASSES}


def _public(instance):
    return [name for name in dir(instance) if not name.startswith("_")]


def classes():
    """The public members of what the functions return, and the classes by which each exception can be caught."""
    law = morphfe.law("paper", "exact")
    instances = (morphfe.solve(_block()), law, law(STATE))
    found = {type(instance).__name__: _public(instance) for instance in instances}
    for name in morphfe.__all__:
        member = getattr(morphfe, name)
        if inspect.isclass(member) and issubclass(member, Exception):
            found[name] = [base.__name__ for base in member.__mro__]
    return found


def _schema_entries(node, path):
    """The paths of the keys below a node of a JSON schema, and `path = choice` for each of their choices."""
    entries = {f"{path} = {choice}" for choice in node.get("enum", ())}
    for key, child in node.get("properties", {}).items():
        entries |= {f"{path}.{key}", *_schema_entries(child, f"{path}.{key}")}
    for child in (node.get("items"), node.get("additionalProperties"), *node.get("anyOf", ())):
        if isinstance(child, dict):
            entries |= _schema_entries(child, path)
    return entries


def case_keys():
    """For each table of a case, its keys and their choices."""
    return {name: sorted(_schema_entries(table, name)) for name, table in morphfe.schema()["properties"].items()}


def flags():
    """For each command, its arguments and flags with their defaults."""
    (script,) = entry_points(group="console_scripts", name="morphfe")
    app = inspect.getmodule(script.load()).app
    return {
        name: {
            parameter.opts[0]: {"required": parameter.required, "values": parameter.nargs, "default": parameter.default}
            for parameter in command.params
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def _keys(content, prefix=""):
    """The paths of all keys in JSON content. Items of a list share one path."""
    if isinstance(content, list):
        return {key for item in content for key in _keys(item, prefix)}
    if not isinstance(content, dict):
        return set()
    own = {prefix + key for key in content}
    return own.union(*(_keys(value, f"{prefix}{key}.") for key, value in content.items()))


def _json_keys(path):
    return sorted(_keys(json.loads(Path(path).read_text())))


def _columns(path):
    with open(path, newline="", encoding="utf-8") as file:
        return next(csv.reader(file))


def _vtu_arrays(path):
    mesh = meshio.read(path)
    on_points = [f"point {name} {values.shape[1:]}" for name, values in mesh.point_data.items()]
    on_cells = [f"cell {name} {values[0].shape[1:]}" for name, values in mesh.cell_data.items()]
    return sorted(on_points + on_cells)


def _files(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def _block():
    return morphfe.load_case("cantilever").changed(
        structure={"rectangle": {"x": [0, 4], "y": [0, 2]}, "size": 2},
        load=[{"on": "right", "traction": [-0.002, 0]}],
        probe=[{"name": "tip", "at": [3, 1]}],
        solver={"steps": 2},
    )


def folder_outputs(folder):
    """The files, keys, columns and arrays of a finished run."""
    return {
        "files": _files(folder),
        "summary.json": _json_keys(f"{folder}/summary.json"),
        "history.csv": _columns(f"{folder}/history.csv"),
        "final.vtu": _vtu_arrays(f"{folder}/final.vtu"),
    }


def run_outputs(method):
    """Those of a small run, which is written into the current folder."""
    returned = morphfe.run(_block(), method, method=method, certify=method == "hybrid")
    return folder_outputs(method) | {"returned": sorted(_keys(returned))}


def other_outputs():
    """The same for the other commands. Studies and benchmarks take longer: their own tests check them."""
    found = {"validate": sorted(_keys(morphfe.validate(_block(), "check")))}
    found["validation.json"] = _json_keys("check/validation.json")
    found["validate files"] = _files("check")
    found["localize"] = sorted(morphfe.localize("check/exact", "rve.vtu", (2, 1)))
    found["localize vtu"] = _vtu_arrays("rve.vtu")
    found["modes"] = sorted(_keys(morphfe.modes("paper", "cell.modes")))
    found["sample"] = sorted(morphfe.sample("paper", "data", samples=400))
    header = morphfe.train("paper", "model", data="data", steps=100)
    # Which figures of accuracy exist depends on how good the model is.
    found["train"] = sorted(key for key in _keys(header) if not key.startswith("accuracy."))
    for method in ("exact", "surrogate", "hybrid"):
        found[f"point {method}"] = sorted(morphfe.point("cantilever", STATE, f"{method}.npz", method=method))
        found[f"point {method} npz"] = sorted(np.load(f"{method}.npz"))
    found["pages"] = sorted(path.name for path in Path().glob("*.html"))
    return found


def study_outputs(folder):
    """The columns of each table that `study all --small` wrote."""
    return {path.relative_to(folder).as_posix(): _columns(path) for path in sorted(Path(folder).glob("*/*.csv"))}


def bench_outputs(path):
    return _json_keys(path)


def surface():
    """All of it. Run this in an empty folder."""
    found = {"functions": functions(), "flags": flags(), "runs": {method: run_outputs(method) for method in METHODS}}
    found |= {"classes": classes(), "case": case_keys(), "others": other_outputs()}
    morphfe.study("all", "studies", small=True)
    morphfe.bench("bench.json", small=True)
    return found | {"studies": study_outputs("studies"), "bench": bench_outputs("bench.json")}
