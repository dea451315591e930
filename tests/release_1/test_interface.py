"""Programs written against release 1 keep working: what it had is still there. More may be added."""

import json

import pytest

from tests.helpers import DATA
from tests.release_1 import surface

RELEASE_1 = json.loads((DATA / "format_1/interface.json").read_text())


def missing(found, pinned):
    return {name: sorted(lost) for name, keys in pinned.items() if (lost := set(keys) - set(found.get(name, ())))}


@pytest.mark.parametrize("name", RELEASE_1["functions"])
def test_a_function_takes_the_same_arguments(name):
    found = surface.functions()[name]
    pinned = RELEASE_1["functions"][name]
    positional = [parameter for parameter in pinned if parameter["kind"] == "POSITIONAL_OR_KEYWORD"]
    assert found[: len(positional)] == positional
    assert [parameter for parameter in pinned if parameter not in found] == []
    added = [parameter for parameter in found if parameter not in pinned]
    assert not [parameter for parameter in added if "_empty" in parameter["default"]]


@pytest.mark.parametrize("command", RELEASE_1["flags"])
def test_a_command_takes_the_same_flags(command):
    found = surface.flags()[command]
    pinned = RELEASE_1["flags"][command]
    assert {flag: found.get(flag) for flag in pinned} == pinned
    assert not [flag for flag in found.keys() - pinned.keys() if found[flag]["required"]]


@pytest.mark.parametrize("method", surface.METHODS)
def test_a_run_has_the_same_outputs(method):
    found = surface.run_outputs(method)
    pinned = RELEASE_1["runs"][method]
    assert missing(found, pinned) == {}
    assert found["history.csv"][: len(pinned["history.csv"])] == pinned["history.csv"]


def test_the_other_commands_have_the_same_outputs():
    assert missing(surface.other_outputs(), RELEASE_1["others"]) == {}
