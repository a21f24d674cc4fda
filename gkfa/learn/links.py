"""The forms that an edge may take. Each (source, lag, shape) is one column of a target's regression."""

from abc import ABC, abstractmethod

import numpy as np

from gkfa.arrays import Array
from gkfa.learn.kernels import low_pass
from gkfa.learn.series import Series

POINTS = 25  # on a response curve


class Links(ABC):
    """Columns built from the current beliefs about all states, which are (node, row) and in working units."""

    relative: bool  # links act on x_source - x_target, and a node left alone does not decay
    shapes: dict[str, float]  # each one's prior share
    lags: int = 1
    size: float  # a first guess at an edge's weight
    positive = 0.5  # a first guess at the share of positive edges

    def __init__(self, series: Series, sources: Array, inputs: Array) -> None:
        self.series, self.sources, self.inputs = series, sources, inputs[sources]
        self.before = series.previous(series.filled)

    def update(self, filtered: Array, smoothed: Array, rate: float) -> None:
        """Take new states, and the usual decay rate of a node."""
        self.before = self.series.previous(filtered)

    @abstractmethod
    def columns(self, target: int) -> Array:
        """(row, source * lag * shape), in single precision. The first shape is straight near its middle."""

    def own(self, target: int) -> Array:
        """(row, term): optional terms of a target's own past."""
        return np.zeros((len(self.series.gap), 0))

    @abstractmethod
    def curves(self) -> tuple[Array, Array, Array]:
        """A grid (source, point), shapes on it (source, point, shape), and slopes (source, shape)."""


class Responses(Links):
    """A straight or sigmoid response to a source's level, felt at once or through a hidden first-order stage.

    The lags are the sample before, as in a discrete-time map, and two delays. `blend` merges them into one.
    """

    relative, size, lags = False, 0.5, 3
    DELAYS = (0.5, 1.2)  # of the hidden stage, in units of the usual node's own time constant
    BEND = 3.0  # thresholds crowd towards low levels, as those of Hill functions do
    STEEPNESS = 4.0
    POOLING = 0.8  # how far the sources' spans and gains are drawn to the usual ones, from 0 to 1

    def __init__(self, series: Series, sources: Array, inputs: Array) -> None:
        super().__init__(series, sources, inputs)
        self.middles = np.array((0.1, 0.3, 0.5, 0.7, 0.9), np.float32)
        names = ["straight", *(f"sigmoid at {middle:.0%}" for middle in self.middles)]
        self.shapes = dict.fromkeys(names, 1 / len(names))
        self.shares: Array | None = None
        self.frozen = False  # true keeps the shapes as they are

    def blend(self, shares: Array) -> None:
        """From now on each source has one lag: a mean of the three, by its `shares` (source, lag)."""
        self.shares, self.lags = shares, 1

    def update(self, filtered: Array, smoothed: Array, rate: float) -> None:
        super().update(filtered, smoothed, rate)
        x = np.ascontiguousarray(smoothed[self.sources].T)
        if not self.frozen:
            self._place_shapes(x)
        felt = np.empty((1 + len(self.DELAYS), *x.shape))
        felt[0] = self.before[self.sources].T
        for delay, out in zip(self.DELAYS, felt[1:], strict=True):
            low_pass(x, self.series.gap, min(delay / rate, self.series.span / 4), out)
        if self.shares is not None:
            felt = np.einsum("lrs,sl->rs", felt, self.shares)[None]
        lifted = (self._lift(felt) - self.mean[:, None, None]) * self.gain[:, None, None]
        self.shared = np.ascontiguousarray(lifted.transpose(2, 3, 1, 0)).reshape(len(x), -1)

    def _place_shapes(self, x: Array) -> None:
        low, high = np.quantile(x, [0.01, 0.99], axis=0)
        self.low, self.high = low, np.maximum(high, low + 1e-3)
        span = (self.high - low) / self.series.roughness[self.sources]
        pooled = (self.high - low) * np.clip(np.median(span) / span, 0.25, 4) ** self.POOLING
        self.span = pooled
        lifted, centred = self._lift(x), x - x.mean(0)
        self.mean = lifted.mean(1)
        # A source that is mostly noise has a small smoothed variance, and can move its targets only a little.
        gain = (x.var(0) + 1e-3) / (lifted.std(1) + 1e-3)
        usual = np.median(gain, 1, keepdims=True)
        self.gain = (gain * np.clip(usual / gain, 0.1, 10) ** self.POOLING).astype(np.float32)
        self.slopes = (self.gain * (lifted * centred).sum(1) / ((centred**2).sum(0) + 1e-12)).T

    def _lift(self, x: Array) -> Array:
        """(..., source) to (shape, ..., source)."""
        unit = ((x - self.low) / self.span).astype(np.float32)
        bent = np.log1p(self.BEND * np.maximum(unit, -0.1)) / np.float32(np.log1p(self.BEND))
        return np.stack([unit, *(np.tanh(self.STEEPNESS * (bent - middle)) for middle in self.middles)])

    def columns(self, target: int) -> Array:
        return self.shared

    def own(self, target: int) -> Array:
        """Momentum, and an odd and an even bend."""
        x = self.before[target]
        return np.array([x - self.series.previous(x), np.tanh(2 * x) - 0.7 * x, np.exp(-x * x) - 0.6]).T

    def curves(self) -> tuple[Array, Array, Array]:
        grid = np.linspace(self.low, self.high, POINTS)
        return grid.T, ((self._lift(grid) - self.mean[:, None]) * self.gain[:, None]).T, self.slopes


class Differences(Links):
    """Links of x_source - x_target. An input acts by its own value instead."""

    relative = True
    reach: float  # of the grid, either side of no difference

    @abstractmethod
    def _differences(self, target: int) -> Array:
        """(row, source, lag)."""

    @abstractmethod
    def _lift(self, difference: Array) -> Array:
        """Adds an axis of shapes."""

    def columns(self, target: int) -> Array:
        lifted = self._lift(self._differences(target).astype(np.float32, order="C"))
        lifted[:, self.inputs] = self.before[self.sources[self.inputs]].T[..., None, None]
        return lifted.reshape(len(lifted), -1)

    def curves(self) -> tuple[Array, Array, Array]:
        grid = np.tile(np.linspace(-self.reach, self.reach, POINTS), (len(self.sources), 1))
        slopes = np.diff(self._lift(np.array([-1e-3, 1e-3])), axis=0) / 2e-3
        curves = np.where(self.inputs[:, None, None], grid[..., None], self._lift(grid))
        return grid, curves, np.where(self.inputs[:, None], 1.0, slopes)


class Phases(Differences):
    """The sine of a phase difference, perhaps shifted, or its second harmonic."""

    shapes = {"sine": 0.7, "leading sine": 0.1, "trailing sine": 0.1, "second harmonic": 0.1}
    positive, reach = 0.8, np.pi

    def __init__(self, series: Series, sources: Array, inputs: Array) -> None:
        super().__init__(series, sources, inputs)
        self.size = 0.3 * float(np.sqrt(np.median(series.walk[0, series.seen & ~inputs])))

    def _differences(self, target: int) -> Array:
        return (self.before[self.sources] - self.before[target]).T[..., None]

    def _lift(self, difference: Array) -> Array:
        sin, cos = np.sin(difference), np.cos(difference)
        return np.stack([sin, 0.7 * (sin + cos), 0.7 * (sin - cos), 2 * sin * cos], -1)


class Following(Differences):
    """A driver closes the difference in speed to another vehicle, at once or after a delay."""

    shapes = {"straight": 0.5, "saturating": 0.5}
    positive, reach, lags = 1.0, 2.0, 3
    DELAYS = (0.0, 0.2, 0.5)  # in units of the reaction time

    def __init__(self, series: Series, sources: Array, inputs: Array) -> None:
        super().__init__(series, sources, inputs)
        self.reaction = reaction_time(series, series.seen & ~inputs)
        self.size = 1 / self.reaction
        seen = ~np.isnan(series.values)
        self.present = np.zeros(seen.shape, bool)  # from a vehicle's first sample to its last
        for rows in series.episode_rows():
            so_far = seen[:, rows].cumsum(1)
            self.present[:, rows] = (so_far > 0) & (so_far - seen[:, rows] < so_far[:, -1:])

    def update(self, filtered: Array, smoothed: Array, rate: float) -> None:
        super().update(filtered, smoothed, rate)
        # The follower's own speed is the filtered one, which cannot hint at the change that it is to explain.
        self.ahead, self.behind = (
            self._delayed(self.series.previous(smoothed[self.sources])),
            self._delayed(self.before),
        )

    def _delayed(self, speeds: Array) -> Array:
        x = np.ascontiguousarray(speeds.T)
        felt = np.stack([x] * self.lags)
        for delay, out in zip(self.DELAYS[1:], felt[1:], strict=True):
            low_pass(x, self.series.gap, delay * self.reaction, out)
        return felt.transpose(1, 2, 0).astype(np.float32, order="C")

    def _differences(self, target: int) -> Array:
        both = (self.present[self.sources] & self.present[target]).T
        return (self.ahead - self.behind[:, target, None]) * both[..., None]

    def _lift(self, difference: Array) -> Array:
        return np.stack([difference, np.tanh(2 * difference) / 2], -1)


def reaction_time(series: Series, among: Array) -> float:
    """The intervals in which a vehicle's speed changes by as much as it differs from the most similar one.

    For a driver who repeats the leader's speed after a delay, this is that delay.
    """
    speeds = series.values[among]
    usual, lag = np.median(nearest_difference(speeds)), 1
    while lag < series.span / 8:
        change = (speeds[:, lag:] - speeds[:, :-lag])[:, series.episode[lag:] == series.episode[:-lag]] ** 2
        if np.nansum(change) >= usual * np.isfinite(change).sum():
            break
        lag += 1 + lag // 4
    return float(max(lag, 2))


def nearest_difference(values: Array) -> Array:
    """Each node's mean squared difference from the most similar node that is mostly seen with it."""
    seen, zeroed = 1.0 * ~np.isnan(values), np.nan_to_num(values)
    shared, squares = seen @ seen.T, zeroed**2 @ seen.T
    apart = (squares + squares.T - 2 * zeroed @ zeroed.T) / np.maximum(shared, 1)
    apart[(shared < 0.3 * shared.diagonal()[:, None]) | np.eye(len(seen), dtype=bool)] = np.inf
    return apart.min(1)
