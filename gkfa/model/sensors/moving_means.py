"""Moving means. Each reading is the mean of the last few levels, which a Kalman filter takes apart again.

Smoothing spreads each shock over several samples, so that a target seems to foretell its source. The filter
knows the levels only as an autoregression of their own, and so brings in nothing of the graph.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gkfa.arrays import Array
from gkfa.data.faults import MAD, SUSPECT
from gkfa.model.sensors.evidence import FEWEST, Candidate, Column, autoregression, log_density, regression
from gkfa.model.sensors.law import Remembering, plain

WIDEST = 60  # samples, as in an hour's mean of minutes
WINDOWS = 6  # that an episode must hold; the first few go into learning what the first one held
ECHO = -0.25  # half way from no correlation to the -0.5 that a mean's second differences have at its width
# Errors of a reading that are tried, over what a new shock adds to it. The least lets the filter forget a
# mistake within some 50 windows; with more than the largest, the levels cannot be recovered.
NOISES = (0.02, 0.1, 0.3)
LONGEST = 1500  # samples on which a width is tried
LAGS = 8  # of the plain level that it is tried against, which must be free to be smooth


@dataclass(frozen=True)
class MovingMean(Remembering):
    """The memory is (width + 2, width): the covariance of the window's levels, their mean, and a last row.

    The newest level comes first. The last row holds the last innovation, and its variance.
    """

    width: int = 2
    mean: float = 0.0  # of the levels
    spread: float = 1.0  # their variance
    first: float = 0.0  # the autoregression's weights
    second: float = 0.0
    shock: float = 1.0  # the variance of its innovations
    noise: float = NOISES[0]

    name = "moving mean"

    def slope(self, level: Array) -> Array:
        return np.full(np.shape(level), 1 / self.width)

    def start(self) -> Array:
        lags = np.arange(self.width)
        keep = max(1 - self.shock / self.spread, 0.0) ** 0.5
        return np.r_[self.spread * keep ** abs(lags - lags[:, None]), np.zeros((2, self.width))]

    def take(self, memory: Array, reading: float, gap: float) -> float:
        covariance, window, last = memory[:-2], memory[-2], memory[-1]
        for _ in range(min(max(round(gap), gap > 0), 4 * self.width)):
            for part in (memory[:-1].T, covariance):
                newest = self.first * part[0] + self.second * part[1]
                part[1:], part[0] = part[:-1].copy(), newest
            covariance[0, 0] += self.shock
        shared = covariance.sum(1) / self.width
        variance = (shared.sum() + self.noise**2 * self.shock / self.width) / self.width
        error, before = reading - self.mean - window.sum() / self.width, last[0] ** 2 > SUSPECT**2 * last[1]
        last[:2] = error, variance
        # A wrong reading would echo in every later window. So a far one waits for the next to bear it out.
        if not math.isfinite(error) or (gap and error**2 > SUSPECT**2 * variance and not before):
            return np.nan
        if gap and error**2 > SUSPECT**2 * variance:  # nothing that the window held can be trusted now
            memory[:-1] = self.start()[:-1]
            return np.nan
        window += shared * (error / variance)
        covariance -= shared[:, None] * (shared / variance)
        return float(window[0] + self.mean)

    def tell(self, memory: Array, mean: float, variance: float) -> tuple[float, float]:
        doubt = variance + max(memory[:-2].sum(), 0.0)
        return (memory[-2, 1:] + self.mean).sum() / self.width + mean / self.width, doubt**0.5 / self.width

    def onward(self, paths: Array, memory: Array) -> Array:
        earlier = np.broadcast_to(memory[-2, ::-1] + self.mean, (*paths.shape[:2], self.width))
        sums = np.concatenate([earlier, paths], -1).cumsum(-1)
        return super().onward((sums[..., self.width :] - sums[..., : -self.width]) / self.width, memory)

    def describe(self) -> str:
        return (
            f"a moving mean of {self.width} samples, and the fit undid that smoothing. If the mean was "
            "centred, it runs ahead of any node that was not smoothed alike. Fit the raw samples if you can"
        )


def moving_mean(column: Column) -> list[Candidate]:
    column = Column(column.readings[-LONGEST:], column.gap[-LONGEST:], column.time[-LONGEST:])
    rows, width = column.predicted(LAGS), _width(column)
    if len(rows) < 4 * FEWEST or not width:
        return []
    y, gap, two = column.readings, np.r_[0, column.gap[1:]], column.predicted(2)
    rival = log_density(*autoregression(y, rows, LAGS)).sum()
    shock = (width * MAD * np.median(abs(autoregression(y, two, 2)[0]))) ** 2 / 2
    law = MovingMean(plain(y).low, width=width, mean=float(y.mean()), first=0.7, shock=float(shock))
    law = replace(law, spread=float(y.var() + shock), noise=NOISES[1])
    for _ in range(3):  # expectation and maximisation, with the filtered levels for their distribution
        levels = law.levels(y, gap)
        known = two[~np.isnan(levels[two] + levels[two - 1] + levels[two - 2])]
        if len(known) < FEWEST:
            return []
        weights, error, scale = regression(levels, known, 2)
        shock = np.mean(error.clip(-SUSPECT * scale, SUSPECT * scale) ** 2)
        second = float(weights[1].clip(-0.99, 0.99))
        first = float(weights[0].clip(second - 1, 1 - second))  # so that it does not explode in a gap
        law = replace(law, first=first, second=second, shock=float(shock), spread=float(np.nanvar(levels)))
    tried = [replace(law, noise=noise) for noise in NOISES]
    found = [Candidate(each, _likelihood(each, y, gap, rows) - float(rival)) for each in tried]
    return [max(found, key=lambda each: each.evidence)]


def _width(column: Column) -> int:
    """The lag at which a shock leaves the window, and so undoes the bend that it made; 0 if none does."""
    rows = column.predicted(2)
    widest = min(WIDEST, len(column.gap) // max(int((column.gap == 0).sum()), 1) // WINDOWS)
    # A signal that rests or ramps most of the time has too few bends to tell by.
    if (np.diff(column.readings, 2)[rows - 2] != 0).sum() < max(4 * FEWEST, len(rows) / 2):
        return 0
    if widest < 2 or column.reach > 2:
        return 0
    y, steps = column.readings, np.cumsum(np.where(column.gap > 0, column.gap.clip(1, WIDEST), WIDEST))
    bend, limit = np.zeros(round(steps[-1]) + 1), np.quantile(abs(np.diff(y, 2)[rows - 2]), 0.95)
    bend[steps[rows].round().astype(int)] = np.diff(y, 2)[rows - 2].clip(-limit, limit)
    lags = np.arange(2, widest + 1)
    echo = np.array(
        [bend[lag:] @ bend[:-lag] / (bend[lag:] ** 2 @ (bend[:-lag] != 0) + 1e-300) for lag in lags]
    )
    return int(lags[echo.argmin()]) if echo.min() < ECHO else 0


def _likelihood(law: MovingMean, readings: Array, gap: Array, rows: Array) -> float:
    """Of the readings at `rows`, each given all before it, at the best scale of the errors."""
    found, memory = np.empty((len(readings), 2)), law.start()
    for row, (reading, steps) in enumerate(zip(readings.tolist(), gap.tolist(), strict=True)):
        memory = memory if steps else law.start()
        law.take(memory, reading, steps)
        found[row] = memory[-1, :2]
    error, scale = found[rows, 0], np.sqrt(found[rows, 1])
    return max(float(log_density(error, scale * factor).sum()) for factor in np.geomspace(0.5, 1.5, 12))
