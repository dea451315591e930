"""The constants of the corrected theory, found by small solves of the user's own cell. See docs/theory.md."""

from morphfe.fullorder.rve.constants.gradient import gradient_modulus

__all__ = ["gradient_modulus"]
