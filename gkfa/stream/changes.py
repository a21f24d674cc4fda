"""When did a target's equation change? A cumulative sum of its innovations (Page 1954)."""

import numpy as np

from gkfa.arrays import Array

WIDER = 1.5  # the factor on the innovations' variance that the test looks for
ALARM = 14.0  # log likelihood ratio: a false alarm about once in ten million samples
LARGEST = 9.0  # of a squared score; one shock is no change
FEWEST = 100  # samples since a change, before the target is fitted to them alone


class ChangeTest:
    STATE = ("total", "calm", "change")

    def __init__(self, nodes: int) -> None:
        self.total = np.zeros(nodes)
        self.calm = np.zeros(nodes, int)  # the last sample at which `total` was 0
        self.change = np.full(nodes, -1)  # the sample at which each node last changed

    def add(self, squares: Array, taken: int) -> None:
        """Take squared scores (row, node), the last of which is sample number `taken`."""
        gains = (np.minimum(squares, LARGEST) * (1 - 1 / WIDER) - np.log(WIDER)) / 2
        gains[np.isnan(gains)] = 0
        path = self.total + gains.cumsum(0)
        lowest = np.minimum(path.min(0), 0)
        self.calm = np.where(lowest < 0, taken - len(path) + 1 + path.argmin(0), self.calm)
        self.total = path[-1] - lowest
        self.change = np.where(self.total > ALARM, self.calm, self.change)

    def since(self, taken: int) -> Array:
        """(node,): how many of the latest samples show each node's present equation."""
        return np.where((self.change >= 0) & (taken - self.change >= FEWEST), taken - self.change, np.inf)

    def due(self, taken: int, fitted_at: int) -> bool:
        """A changed node has twice the samples that it had at the last fit."""
        change = self.change[self.change >= 0]
        return bool(
            (
                (taken - change >= np.maximum(2 * (fitted_at - change), FEWEST))
                & (fitted_at - change < 8 * FEWEST)
            ).any()
        )

    def restart(self, taken: int) -> None:
        self.total, self.calm = 0 * self.total, np.full_like(self.calm, taken)
