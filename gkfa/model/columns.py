"""The one form that every term takes: a curve of a weighted sum of delayed signals.

    column(t) = gain * curve(shift + sum of taps: weight * signal(t - lag; stage)) * factor(t - 1) + offset

A term states its columns in this form, once. The sampler evaluates them over a recording here. The saved
model holds them as numbers and tables, which `model/network.py` steps for the stream and for forecasts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import kernel
from gkfa.data.series import Series

# Signals are the nodes, and then these, counted from the end: steps since the episode began, steps since the
# earliest time, and room for the signals that terms derive.
ELAPSED, CLOCK = -1, -2
DERIVED = 3


class Curve(NamedTuple):
    """Shapes of one input. A saved model holds them from `low` to `high`, and goes straight on from there."""

    function: Callable[[Array], Array]  # (...) to (shape, ...)
    low: float = -1.0
    high: float = 1.0
    periodic: bool = False


def _straight(u: Array) -> Array:
    return u[None]


STRAIGHT = Curve(_straight)


class Tap(NamedTuple):
    """One summand of each input. `signal` and `weight` are (input,), or one number for all."""

    signal: Any
    weight: Any = 1.0
    lag: int = 1  # steps; see `Series.earlier`
    stage: float = 0.0  # the time constant, in steps, of a first-order stage that the signal passes
    smoothed: bool = False  # a fit may use the signal's later samples to estimate it


@dataclass(frozen=True, eq=False)
class Basis:
    """Columns: each input under each of the curve's shapes, with the shapes running fastest."""

    taps: list[Tap]
    curve: Curve = STRAIGHT
    shift: Any = 0.0  # (input,)
    gain: Any = 1.0  # (shape, input)
    offset: Any = 0.0  # (shape, input)
    factor: Array | None = None  # (input,): a signal by whose last value the columns are multiplied

    @property
    def inputs(self) -> int:
        return max(np.size(tap.signal) for tap in self.taps)

    def shaped(self, u: Array, factor: Array | None = None) -> Array:
        """From the taps' sums (point, input) to (shape, point, input)."""
        values = self.curve.function((u + self.shift).astype(np.float32))
        values = values if factor is None else values * factor
        if np.ndim(self.gain) or self.gain != 1:
            values = values * (self.gain[:, None] if np.ndim(self.gain) else self.gain)
        if np.ndim(self.offset) or self.offset != 0:
            values = values + (self.offset[:, None] if np.ndim(self.offset) else self.offset)
        return values

    def evaluate(self, paths: "Paths") -> Array:
        """(row, column), in single precision."""
        u: Any = 0.0
        for tap in self.taps:
            u = u + paths.felt(tap).take(np.atleast_1d(tap.signal), 1) * tap.weight
        values = self.shaped(u, None if self.factor is None else paths.felt(Tap(0))[:, self.factor])
        return np.ascontiguousarray(values.transpose(1, 2, 0), np.float32).reshape(len(u), -1)


@dataclass(eq=False)
class Paths:
    """The current estimate of every signal over a recording, each (signal, row)."""

    series: Series
    filtered: Array
    smoothed: Array
    _felt: dict[tuple[int, float, bool], Array] = field(default_factory=dict)

    @classmethod
    def of(cls, series: Series, filtered: Array, smoothed: Array) -> "Paths":
        """From the nodes' states (node, row)."""
        further = np.vstack([np.zeros((DERIVED, len(series.gap))), series.clock, series.elapsed])
        return cls(series, np.vstack([filtered, further]), np.vstack([smoothed, further]))

    def felt(self, tap: Tap) -> Array:
        """(row, signal): every signal, delayed as by this tap."""
        key = tap.lag, tap.stage, tap.smoothed
        if key not in self._felt:
            x = np.ascontiguousarray(
                (self.smoothed if tap.smoothed else self.filtered).T[self.series.earlier(tap.lag)]
            )
            self._felt[key] = low_pass(x, self.series.gap, tap.stage) if tap.stage else x
        return self._felt[key]

    def replaced(self, signals: Any, values: Array) -> "Paths":
        """A copy in which these signals have other values."""
        filtered, smoothed = self.filtered.copy(), self.smoothed.copy()
        filtered[signals] = smoothed[signals] = values
        return Paths(self.series, filtered, smoothed)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_felt": {}}  # cheaper to compute again than to send


@kernel
def low_pass(x: Array, gap: Array, delay: float) -> Array:
    """The mean over each interval of `p`, where `delay dp/dt = x - p`; x (row, node) is piecewise linear."""
    out, level = np.empty(x.shape), np.empty(x.shape[1])
    for t in range(len(x)):
        ratio = delay / gap[t] if gap[t] > 0 else 0.0
        keep = math.exp(-1 / ratio) if ratio > 0 else 0.0
        for j in range(x.shape[1]):
            if gap[t] > 0:
                trail = ratio * (x[t, j] - x[t - 1, j])
                after = x[t, j] - trail + keep * (level[j] - x[t - 1, j] + trail)
                out[t, j] = 0.5 * (x[t, j] + x[t - 1, j]) - ratio * (after - level[j])
                level[j] = after
            else:
                out[t, j] = level[j] = x[t, j]
    return out
