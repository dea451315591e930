"""Cases with a zone."""

from tests.helpers import case_of, rectangle

CLAMPED = {"ux": 0, "uy": 0}


def zone(x, y):
    return {"rectangle": {"x": x, "y": y}, "resolved": True}


def corrected(cell=None, **tables):
    return case_of(True, cell={"theory": "corrected"} | (cell or {}), **tables)


def block(width=8, height=8, shortening=0.05, steps=3, **tables):
    """Between glued platens, with its top rows meshed."""
    support = [{"on": "bottom", **CLAMPED}, {"on": "top", **CLAMPED, "uy": -shortening * height}]
    defaults = {"structure": rectangle(width, height, 2), "region": [zone([0, width], [height - 2, height])]}
    return corrected(**defaults | {"support": support, "solver": {"steps": steps}} | tables)
