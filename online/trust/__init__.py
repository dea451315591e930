"""How far a run may be from the real part, or that this is not known. See docs/models.md."""
