import pytest


@pytest.fixture
def block():
    """A case of the shipped models' cell that patterns, and takes a fraction of a second."""
    return {
        "cell": {"stacking": "square", "size": 1.0, "diameter": 0.85},
        "material": {"a1": 0.55, "a2": 0.3, "kappa": 55.0},
        "structure": {"rectangle": {"x": [0, 8], "y": [0, 8]}, "size": 4},
        "support": [{"on": "bottom", "ux": 0, "uy": 0, "v": 0}, {"on": "top", "ux": 0, "uy": -0.6, "v": 0}],
        "solver": {"steps": 4},
    }


@pytest.fixture
def crushed():
    """A solid square whose top would pass its bottom in the second of two steps."""
    return {
        "material": {"law": "neo-hookean", "mu": 1.0, "kappa": 2.0},
        "structure": {"rectangle": {"x": [0, 1], "y": [0, 1]}, "size": 1, "element": "Q4G4"},
        "support": [{"on": "bottom", "ux": 0, "uy": 0}, {"on": "top", "ux": 0, "uy": -1.2}],
        "solver": {"steps": 2},
    }
