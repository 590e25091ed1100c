"""Short words for the random draws that the generators make."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

T = TypeVar("T")


class Chance(np.random.Generator):
    def __init__(self, *seeds: int) -> None:
        super().__init__(np.random.PCG64(seeds))

    def between(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform."""
        return float(low * (high / low) ** self.random())

    def happens(self, share: float) -> bool:
        return self.random() < share

    def pick(self, weights: Mapping[T, float]) -> T:
        bounds = np.cumsum(list(weights.values()))
        return list(weights)[int(bounds.searchsorted(bounds[-1] * self.random()))]

    def step_factor(self) -> float:
        """omega |F'|^2, which is 1 unless the user has chosen omega."""
        low, high = self.pick({(1, 1): 62, (0.15, 1): 30, (1, 1.3): 4, (1e-4, 0.15): 4})
        return self.between(low, high)

    def delta(self) -> float:
        """A relative noise level. A few data are as good as exact."""
        low, high = self.pick({(5e-5, 0.3): 60, (3e-3, 0.15): 34, (0.15, 1.5): 3, (1e-10, 5e-5): 3})
        return self.between(low, high)
