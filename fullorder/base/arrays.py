"""The annotation of a NumPy array. Its shape stands in the docstring or comment beside it."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
