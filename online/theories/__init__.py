"""The theories: how a part's energy is made of the RVE's. See docs/theory.md."""

from morphfe.online.theories.corrected import Corrected
from morphfe.online.theories.paper import Paper
from morphfe.online.theories.theory import Theory

__all__ = ["THEORIES", "Corrected", "Paper", "Theory"]

THEORIES: dict[str, type[Theory]] = {theory.name: theory for theory in (Paper, Corrected)}
