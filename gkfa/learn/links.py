"""The forms that an edge may take. Each (source, lag, shape) is one column of a target's regression."""

import numpy as np

from gkfa.arrays import Array
from gkfa.learn.kernels import low_pass
from gkfa.learn.series import Series
from gkfa.learn.tune import P

POINTS = 25  # on a response curve


class Links:
    """Columns built from the current beliefs about all states, each (node, row)."""

    relative = True  # links act on x_source - x_target, and a node left alone does not decay
    lags: tuple[float, ...] = (0.0,)
    lag_prior: tuple[float, ...] = (1.0,)
    shape_prior: tuple[float, ...] = (1.0,)
    positive = 0.5  # the share of edges expected to be positive

    def __init__(self, series: Series, sources: Array, inputs: Array) -> None:
        self.series, self.sources, self.inputs = series, sources, inputs[sources]

    def update(self, filtered: Array, smoothed: Array, rate: float, rescale: bool = True) -> None:
        """Take new states, and the usual decay rate of a node."""
        self.before = self.series.previous(filtered)

    def columns(self, target: int) -> Array:
        """(row, source * lag * shape), in single precision."""
        raise NotImplementedError

    def _with_inputs(self, lifted: Array) -> Array:
        """Columns from (row, source, lag, shape). An input acts by its own value, not by a difference."""
        lifted[:, self.inputs] = self.before[self.sources[self.inputs]].T[..., None, None]
        return lifted.reshape(len(lifted), -1)

    def own(self, target: int) -> Array:
        """(row, term): optional terms of a target's own past."""
        return np.zeros((len(self.series.gap), 0))

    def grid(self) -> Array:
        """(source, point): where response curves are reported, in working units."""
        raise NotImplementedError

    def slopes(self) -> Array:
        """(source, shape): each shape's slope, at no difference."""
        grid, curves = self.grid(), self.curves()
        after, before = POINTS // 2 + 1, POINTS // 2 - 1
        return (curves[:, after] - curves[:, before]) / (grid[:, after] - grid[:, before])[:, None]

    def curves(self) -> Array:
        """(source, point, shape): the shapes on the grid."""
        raise NotImplementedError


class Responses(Links):
    """A straight or sigmoid response to a source's level, felt at once or through a hidden first-order stage."""

    relative = False

    def __init__(self, series: Series, sources: Array, inputs: Array) -> None:
        super().__init__(series, sources, inputs)
        self.lags = P("lags", (-1, 0.5, 1.2))
        self.lag_prior = tuple(np.ones(len(self.lags)) / len(self.lags))
        self.middles = np.array(P("mid", (0.0, 0.25, 0.5, 0.75, 1.0)), np.float32)
        self.shape_prior = tuple(np.ones(len(self.middles) + 1) / (len(self.middles) + 1))

    def update(self, filtered: Array, smoothed: Array, rate: float, rescale: bool = True) -> None:
        super().update(filtered, smoothed, rate, rescale)
        x = np.ascontiguousarray(smoothed[self.sources].T)
        felt = np.empty((len(self.lags), *x.shape))
        for lag, out in zip(self.lags, felt, strict=True):
            if lag == -1:
                out[:] = self.before[self.sources].T
            elif lag == -2:
                out[:] = self.series.previous(x.T).T
            else:
                low_pass(x, self.series.gap, lag / P("rate", rate), out)
        if rescale:
            low, high = np.quantile(x, [0.01, 0.99], axis=0)
            self.low, self.range = low.astype(np.float32), np.maximum(high - low, 1e-3).astype(np.float32)
            shapes = self._shapes(x)
            self.mean = shapes.mean(0)
            self.gain = ((x.std(0)[:, None] ** P("snr", 1.0) + 1e-6) / (shapes.std(0) + 1e-6)).astype(
                np.float32
            )
            centred = x - x.mean(0)
            self._slopes = (
                self.gain * np.einsum("rs,rsk->sk", centred, shapes) / ((centred**2).sum(0)[:, None] + 1e-12)
            )
        lifted = (self._shapes(felt) - self.mean) * self.gain
        self.shared = np.ascontiguousarray(lifted.transpose(1, 2, 0, 3)).reshape(len(x), -1)

    def _shapes(self, x: Array) -> Array:
        unit = ((x.astype(np.float32) - self.low) / self.range)[..., None]
        return np.concatenate([unit, np.tanh(np.float32(P("steep", 4)) * (unit - self.middles))], -1)

    def columns(self, target: int) -> Array:
        return self.shared

    def own(self, target: int) -> Array:
        x = self.before[target]
        if not P("own", 1):
            return super().own(target)
        return np.stack([x - self.series.previous(x), np.tanh(2 * x) - 0.7 * x, np.exp(-(x**2)) - 0.6], 1)

    def grid(self) -> Array:
        return self.low[:, None] + self.range[:, None] * np.linspace(0, 1, POINTS)

    def slopes(self) -> Array:
        """The least-squares slopes over the recording."""
        return self._slopes

    def curves(self) -> Array:
        return ((self._shapes(self.grid().T) - self.mean) * self.gain).transpose(1, 0, 2)


class Phases(Links):
    """The sine of a phase difference, perhaps shifted, or its second harmonic."""

    shape_prior = (0.7, 0.1, 0.1, 0.1)
    positive = 0.8

    def columns(self, target: int) -> Array:
        difference = (self.before[self.sources] - self.before[target]).T
        return self._with_inputs(self._shapes(difference[..., None]))

    def _shapes(self, difference: Array) -> Array:
        angle = difference.astype(np.float32, order="C")
        sin, cos = np.sin(angle), np.cos(angle)
        return np.stack([sin, 0.7 * (sin + cos), 0.7 * (sin - cos), 2 * sin * cos], -1)

    def grid(self) -> Array:
        return np.tile(np.linspace(-np.pi, np.pi, POINTS), (len(self.sources), 1))

    def curves(self) -> Array:
        return np.where(self.inputs[:, None, None], self.grid()[..., None], self._shapes(self.grid()))


class Following(Links):
    """A driver closes the difference in speed to another vehicle, after a reaction time."""

    positive = 1.0
    shape_prior = (0.5, 0.5)

    def __init__(self, series: Series, sources: Array, inputs: Array) -> None:
        super().__init__(series, sources, inputs)
        self.lags = P("tlags", (0, 5, 10))
        self.lag_prior = tuple(np.ones(len(self.lags)) / len(self.lags))
        self.present = np.ones(series.values.shape, np.float32)

    def update(self, filtered: Array, smoothed: Array, rate: float, rescale: bool = True) -> None:
        super().update(filtered, smoothed, rate, rescale)
        x = np.ascontiguousarray(self.before[self.sources].T)
        self.felt = np.empty((len(self.lags), *x.shape))
        for lag, out in zip(self.lags, self.felt, strict=True):
            if lag:
                low_pass(x, self.series.gap, float(lag), out)
            else:
                out[:] = x

    def columns(self, target: int) -> Array:
        difference = (self.felt - self.before[target][:, None]).transpose(1, 2, 0)
        return self._with_inputs(self._shapes(difference))

    def _shapes(self, difference: Array) -> Array:
        difference = difference.astype(np.float32, order="C")
        return np.stack([difference, 0.5 * np.tanh(2 * difference)], -1)

    def grid(self) -> Array:
        return np.tile(np.linspace(-2, 2, POINTS), (len(self.sources), 1))

    def curves(self) -> Array:
        return np.where(self.inputs[:, None, None], self.grid()[..., None], self._shapes(self.grid()))
