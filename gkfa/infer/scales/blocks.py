"""A recording at each time scale: means over blocks of 1, 4, 16, ... steps."""

from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.data.clock import MOST_SKIPPED
from gkfa.data.series import Series

RATIO = 4  # of neighbouring scales; 2 scores the same, at twice the cost
LAGS = 2  # blocks of the past, which give a level and its rate of change
ENOUGH = (48, 128)  # blocks, between which a slower scale gains its full weight
FREEDOM = 2.0  # of Student's t, for the size of a block's surprise over all nodes
ROUNDING = 1e-12  # keeps a variance above zero


class Grid(NamedTuple):
    """A stretch of the recording at whole steps. Each array is (step, node)."""

    values: Array  # a gap repeats the last sample, which tells nothing of the future
    usable: Array  # true where a sample shows the node's own equation


class Scale(NamedTuple):
    """Rows are overlapping blocks."""

    block: int  # steps
    means: Array  # (lag, row, node): the block's own, and those of the blocks before it
    usable: Array  # (row, node)
    innovation: Array  # (row, node): what the node's own past leaves of the block's mean, in its spread
    weight: Array  # (row,): low where the whole network was shaken
    share: float  # of a block, that each row adds
    axes: Array | None = None  # (node, axis): along which unrecorded drivers move the nodes, if given


def grids_of(series: Series, shown: Array) -> list[Grid]:
    """The levels `shown` (node, row) in the time series, cut at each long gap."""
    usable = ~np.isnan(series.values) & np.isnan(series.held) & (series.production == 1) & ~series.unknown
    timed, found = np.flatnonzero(~series.resting), []
    for rows in np.split(timed, np.flatnonzero((series.gap == 0) | (series.gap > MOST_SKIPPED))[1:]):
        if len(rows) < 2:
            continue
        steps = series.elapsed[rows] - series.elapsed[rows[0]]
        ticks = np.arange(round(steps[-1]) + 1)
        grid = Grid(np.zeros((len(ticks), len(shown))), np.zeros((len(ticks), len(shown)), bool))
        for node, values in enumerate(shown[:, rows]):
            if (seen := ~np.isnan(values)).any():
                last = (np.searchsorted(steps[seen], ticks + 0.5, "right") - 1).clip(0)
                near = abs(steps[seen][last] - ticks) <= 0.5
                between = np.interp(ticks, steps[seen], values[seen])
                grid.values[:, node] = np.where(near, between, values[seen][last])
                grid.usable[:, node] = near & usable[node, rows[seen]][last]
        found.append(grid)
    return found


def scales_of(grids: list[Grid], longest: float) -> list[Scale]:
    """The step itself, and each slower scale that has enough blocks of at most `longest` steps."""
    found, block = [_scale(grids, 1)], RATIO
    while block <= longest and sum(max(len(each.values) / block - LAGS - 1, 0) for each in grids) > ENOUGH[0]:
        found.append(_scale(grids, block))
        block *= RATIO
    return found


def _scale(grids: list[Grid], block: int) -> Scale:
    stride = max(block // 2, 1)

    def lagged(values: Array) -> Array:
        """(lag, row, node). At the finest scale, the first sample stands for the one before it."""
        values = np.r_[values[: (LAGS - 1) * (block == 1)], values]
        total = np.cumsum(np.r_[np.zeros((1, values.shape[1])), values], 0)
        means = (total[block:] - total[:-block]) / block
        rows = np.arange(LAGS * block, len(means), stride)
        return means[rows - block * np.arange(LAGS + 1)[:, None]]

    means = np.concatenate([lagged(each.values) for each in grids], 1)
    usable = np.concatenate([(lagged(each.usable)[:2] > 0).all(0) for each in grids])
    left = np.transpose([_left(own, kept) for own, kept in zip(means.T, usable.T, strict=True)])
    weight = np.ones(len(left))
    for _ in range(5):  # expectation-maximisation, for a multivariate t
        innovation = left / np.sqrt(weight @ left**2 / (weight @ usable + ROUNDING) + ROUNDING)
        weight = (FREEDOM + 1) / (FREEDOM + (innovation**2).sum(1) / usable.sum(1).clip(1))
    return Scale(block, means, usable, innovation, weight, stride / block)


def _left(own: Array, usable: Array) -> Array:
    """The residuals of a node's means (row, lag) on their own past; 0 where they are not usable."""
    past = np.c_[own[:, 1:], np.ones(len(own))] * usable[:, None]
    return own[:, 0] * usable - past @ np.linalg.lstsq(past, own[:, 0] * usable)[0]
