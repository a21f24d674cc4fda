"""Growth: a quantity whose seasons, shocks and noise are all in proportion to its size."""

from dataclasses import dataclass

import numpy as np

from gkfa.arrays import Array
from gkfa.model.sensors.evidence import FEWEST, Candidate, Column, autoregression, log_density
from gkfa.model.sensors.law import Law, all_whole, never_negative

KNEE = 0.1  # of a node's small readings; at those, the level is then a logarithm to within 0.3%
STEADY = 0.1  # of the whole rise, the least from one quarter of the time to the next; a line has a third
WIDEST = 300.0  # the logarithm of the largest ratio that is computed, whose square a double still holds


@dataclass(frozen=True)
class Growth(Law):
    """level = size asinh(reading / knee): a logarithm that goes straight through zero (Burbidge et al. 1988).

    `size` makes its slope 1 at the typical reading, so that effects and noise keep the user's units there.
    """

    low: float = 0.0
    knee: float = 1.0
    typical: float = 1.0  # the geometric mean

    name = "growth"
    transforms = True

    @property
    def size(self) -> float:
        return float(np.hypot(self.typical, self.knee))

    def level(self, reading: Array) -> Array:
        return self.size * np.arcsinh(reading / self.knee)

    def reading(self, level: Array) -> Array:
        return self.knee * np.sinh(np.clip(level / self.size, -WIDEST, WIDEST))

    def slope(self, level: Array) -> Array:
        return np.hypot(self.reading(level), self.knee) / self.size

    def factor(self, production: Array) -> Array:
        """Exact for a node that rests at its typical reading."""
        return self.level(production * self.typical) / self.level(np.array(self.typical))

    def state(self, mean: Array, variance: Array, reading: Array) -> tuple[Array, Array]:
        """The moments of Johnson's (1949) S_U distribution."""
        spread, middle = np.minimum(variance / self.size**2, WIDEST / 10), self.reading(mean)
        square = np.expm1(spread) * (np.exp(spread) * (self.knee**2 + 2 * middle**2) + self.knee**2) / 2
        return middle * np.exp(spread / 2), np.sqrt(square)

    def describe(self) -> str:
        return "growth, so the fit ran on the logarithm"


def growth(column: Column) -> list[Candidate]:
    """Noise that follows the level is no reason for a logarithm, as a plain level may have that too."""
    y, rows = column.readings, column.predicted(2)
    positive = y > 0
    if len(rows) < FEWEST or positive.mean() < 0.5 or not never_negative(y):
        return []
    knee, typical = KNEE * np.quantile(y[positive], 0.05), np.exp(np.log(y[positive]).mean())
    law = Growth(whole=all_whole(y), knee=float(knee), typical=float(typical))
    levels = law.level(y)
    if not _rises_throughout(levels, column):
        return []
    gain = log_density(*autoregression(levels, rows, 2)) - np.log(law.slope(levels[rows])) - column.plain
    # A zero has no logarithm, so it speaks neither for the law nor against it.
    return [Candidate(law, float(gain[positive[rows] & positive[rows - 1] & positive[rows - 2]].sum()))]


def _rises_throughout(levels: Array, column: Column) -> bool:
    """In each quarter of the time, and so that a line explains most of the variance.

    That is the variance in all or within episodes, since those may follow one another or differ in size.
    """
    middle = [np.median(each) for each in np.array_split(levels[np.argsort(column.time, kind="stable")], 4)]
    if np.diff(middle).min() <= STEADY * abs(middle[-1] - middle[0]):
        return False
    episode, both = (
        np.cumsum(column.gap == 0) - 1,
        np.array([column.time, levels.clip(2 * middle[0] - middle[-1])]),
    )
    within = [each - (np.bincount(episode, each) / np.bincount(episode))[episode] for each in both]
    return any(np.corrcoef(each)[0, 1] ** 2 > 0.5 for each in (both, within) if np.ptp(each, axis=1).all())
