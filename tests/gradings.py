"""Cases with fields of holes."""

from tests.helpers import case_of, rectangle


def graded_block(holes=8, strain=0.06, steps=4, **cell):
    """Between glued platens, with the coarse cell and the corrected theory."""
    return case_of(
        perforated=True,
        cell={"theory": "corrected"} | cell,
        structure=rectangle(holes, holes, 2),
        support=[{"on": "bottom", "ux": 0, "uy": 0}, {"on": "top", "ux": 0, "uy": -strain * holes}],
        solver={"steps": steps},
    )


def cell_of(**keys):
    """A case without a part."""
    return case_of(perforated=True, cell={"theory": "corrected"} | keys)


def between(lowest, highest):
    return {"grid": [[lowest, highest]]}
