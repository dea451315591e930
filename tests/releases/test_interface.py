"""Programs written against any release keep working: what it had is still there. More may be added."""

import pytest

from tests.releases import surface
from tests.releases.pinned import INTERFACES, assert_nothing_is_lost, assert_outputs_are_kept


def entries_of(part):
    """Each release with each name in this part of its interface."""
    return [(release, name) for release, interface in INTERFACES.items() for name in interface[part]]


@pytest.mark.parametrize(("release", "name"), entries_of("functions"))
def test_a_function_takes_the_same_arguments(release, name):
    found = surface.functions()[name]
    pinned = INTERFACES[release]["functions"][name]
    positional = [parameter for parameter in pinned if parameter["kind"] == "POSITIONAL_OR_KEYWORD"]
    assert found[: len(positional)] == positional
    assert [parameter for parameter in pinned if parameter not in found] == []
    added = [parameter for parameter in found if parameter not in pinned]
    assert not [parameter for parameter in added if "_empty" in parameter["default"]]


def test_the_classes_have_the_same_members():
    assert_nothing_is_lost(surface.classes(), "classes")


def test_a_case_takes_the_same_keys():
    assert_nothing_is_lost(surface.case_keys(), "case")


@pytest.mark.parametrize(("release", "command"), entries_of("flags"))
def test_a_command_takes_the_same_flags(release, command):
    found = surface.flags()[command]
    pinned = INTERFACES[release]["flags"][command]
    assert {flag: found.get(flag) for flag in pinned} == pinned
    assert not [flag for flag in found.keys() - pinned.keys() if found[flag]["required"]]


@pytest.mark.parametrize("method", surface.METHODS)
def test_a_run_has_the_same_outputs(method):
    found = surface.run_outputs(method)
    for interface in INTERFACES.values():
        assert_outputs_are_kept(found, interface["runs"][method])


def test_the_other_commands_have_the_same_outputs():
    assert_nothing_is_lost(surface.other_outputs(), "others")
