"""What each release left in `tests/data`, and how today's outputs are compared with it."""

import json

import numpy as np

from tests.helpers import DATA, distance, history, read_csv

FORMAT_1 = DATA / "format_1"
FORMAT_2 = DATA / "format_2"
INTERFACES = {folder.name: json.loads((folder / "interface.json").read_text()) for folder in (FORMAT_1, FORMAT_2)}
RESIDUAL = 1.2e-7  # the largest force that a release left where equilibrium forbids one
STATES = [[0.01, 0.002, -0.004, -0.02, 0.03, 0.001, 0.002], [0, 0, 0, -0.05, 0.1, 0, 0]]


def missing(found, pinned):
    """Of the lists in `pinned`, the entries that `found` lacks."""
    return {name: sorted(lost) for name, keys in pinned.items() if (lost := set(keys) - set(found.get(name, ())))}


def assert_nothing_is_lost(found, part):
    """`found` has all that any release had in this part of its interface."""
    for release, interface in INTERFACES.items():
        assert missing(found, interface.get(part, {})) == {}, release


def assert_outputs_are_kept(found, pinned):
    """Both are outputs of a run. New columns come last."""
    assert missing(found, pinned) == {}
    assert found["history.csv"][: len(pinned["history.csv"])] == pinned["history.csv"]


def assert_response_is(response, file):
    pinned = np.load(file)
    for name in ("energy", "stress", "tangent"):
        assert distance(response[name], pinned[name]) < 1e-9
    np.testing.assert_allclose(response["estimated_error"], pinned["estimated_error"], rtol=1e-6)


def stored_losses(work):
    """The losses of the stages that an interrupted training has in its folder."""
    from safetensors import safe_open

    with safe_open(f"{work}/checkpoint.safetensors", "numpy") as file:
        return json.loads(file.metadata()["header"])["losses"]


def assert_history_is(folder, table, corrected=()):
    """The pinned forces hold what the release's Newton iterations left of the residual.

    So a column that should be zero is compared with zero, and a force along x is measured against the whole force.
    The columns that have been `corrected` since are left out.
    """
    own = history(folder)
    rows = read_csv(table)
    pinned = {name: np.array([float(row[name]) for row in rows]) for name in rows[0].keys() - {"exact_share"}}
    if table.is_relative_to(FORMAT_1) and {"top_moment", "bottom_moment"} <= pinned.keys():
        # Release 1 left the moments of several supports out of balance. Two equal clamps each take half of that.
        for columns in (own, pinned):
            columns["difference of moments"] = columns.pop("top_moment") - columns.pop("bottom_moment")
    for name in pinned.keys() - set(corrected):
        values = pinned[name]
        largest = np.abs(values).max()
        if largest < RESIDUAL:
            assert np.abs(own[name]).max() < RESIDUAL, name
        else:
            whole = np.abs(pinned[name.replace("_fx", "_fy")]).max()
            assert np.abs(own[name] - values).max() <= 1e-6 * max(largest, whole, 1e-2), name
