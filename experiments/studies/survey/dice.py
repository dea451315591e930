"""The random choices of a survey."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

Choice = TypeVar("Choice")


class Dice:
    """Each `topic` of each part has numbers of its own, so a new choice in one topic leaves the others as they were."""

    def __init__(self, seed: int, number: int, topic: str) -> None:
        self._generator = np.random.default_rng([seed, number, *topic.encode()])

    def one_of(self, odds: Mapping[Choice, float]) -> Choice:
        weights = np.array(list(odds.values()), float)
        return list(odds)[self._generator.choice(len(weights), p=weights / weights.sum())]

    def chance(self, probability: float) -> bool:
        return bool(self._generator.random() < probability)

    def between(self, lowest: float, highest: float, digits: int = 3) -> float:
        """Rounded, as a user would type it."""
        return round(float(self._generator.uniform(lowest, highest)), digits)

    def whole(self, lowest: int, highest: int) -> int:
        return int(self._generator.integers(lowest, highest, endpoint=True))
