"""What came next, in the recording, when a count or a switch was predicted to be about here.

No bell-shaped noise describes such a node: a switch that is off can only jump up, and a rare count mostly
stays at zero. So its paths resample the recording's own steps, from those that had a like prediction (the
nearest-neighbour bootstrap of Lall and Sharma 1996).
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import inner
from gkfa.data.history import RESTING
from gkfa.model.posterior import Posterior
from gkfa.stream import bank
from gkfa.stream.follower import Follower

SMALLEST = 5  # steps in a bin; the usual least for a cell of a table of counts
FEWEST = 20  # steps; with fewer, the fitted noise says more than they do
MOST = 2e7  # predictions that are kept, at 8 bytes each; beyond, only the latest rows are used


class Analogues(NamedTuple):
    """The recording's steps, in bins of like predictions under each draw. Values are in working units."""

    resampled: Array  # (node,): true for those that have bins
    starts: Array  # (node * draw + 1,): where each one's bins begin
    bounds: Array  # (2, bin): the least and the largest prediction in it
    cuts: Array  # (bin + 1,): where its steps begin in `rows`
    rows: Array  # (step,)
    outcomes: Array  # (2, row, node): the filtered state and the sample


_KNOWN: WeakKeyDictionary[Posterior, Analogues] = WeakKeyDictionary()


def analogues_of(posterior: Posterior) -> Analogues:
    if posterior not in _KNOWN:
        _KNOWN[posterior] = _found(posterior)
    return _KNOWN[posterior]


def _found(posterior: Posterior) -> Analogues:
    draws, count = posterior.draws.rate.shape
    nodes = np.flatnonzero(posterior.sensors.discrete & posterior.learned)
    predicted, outcomes = _steps(posterior, nodes)
    sizes, lengths, rows = np.zeros((count, draws), np.int64), [0], [np.zeros(0, np.int32)]
    bounds: list[Array] = [np.zeros((2, 0))]
    for place, node in enumerate(nodes.tolist()):
        usable = np.flatnonzero(~np.isnan(predicted[:, place, 0])).astype(np.int32)
        for d in range(draws if len(usable) >= FEWEST else 0):
            rows.append(usable[predicted[usable, place, d].argsort()])
            rising = predicted[rows[-1], place, d]
            cuts = _bins(rising)
            sizes[node, d] = len(cuts) - 1
            bounds.append(rising[np.array([cuts[:-1], cuts[1:] - 1])])
            lengths += np.diff(cuts).tolist()
    return Analogues(
        sizes[:, 0] > 0,
        np.r_[0, sizes.cumsum()],
        np.hstack(bounds),
        np.cumsum(lengths),
        np.concatenate(rows),
        outcomes,
    )


def _steps(posterior: Posterior, nodes: Array) -> tuple[Array, Array]:
    """Each draw's predictions (row, one of `nodes`, draw), NaN where no step was seen, and the outcomes."""
    draws, count = posterior.draws.rate.shape
    if not len(nodes):
        return np.zeros((0, 0, draws)), np.zeros((2, 0, count))
    history = posterior.levels.latest(int(MOST / draws / len(nodes)))
    history = history.take(history.episode != RESTING)
    follower, gaps = Follower(posterior), history.steps(posterior.interval)
    predicted = np.full((len(history), len(nodes), draws), np.nan, np.float32)
    outcomes = np.empty((2, len(history), count))
    for row, first in enumerate(history.first):
        if first:
            follower.new_episode(history.time[row])
        offset = follower.offset
        found = follower.step(history.values[row], gaps[row], str(history.intervention[row]))
        outcomes[:, row] = found[bank.STATE], (history.values[row] - posterior.centre) / posterior.scale
        outcomes[:, row] -= offset
        seen = ~np.isnan(found[bank.INNOVATION, nodes]) & (gaps[row] < 1.5)
        predicted[row, seen] = follower.bank.belief.bank[bank.PREDICTED, nodes[seen]]
    return predicted, outcomes


def _bins(rising: Array) -> Array:
    """Cuts, one of Silverman's (1986) bandwidths apart. Unlike windows, bins keep the long-run mean."""
    count, cuts = len(rising), [0]
    width = 1.06 * rising.std() * count**-0.2
    while cuts[-1] < count:
        end = max(int(np.searchsorted(rising, rising[cuts[-1]] + width, "right")), cuts[-1] + SMALLEST)
        cuts.append(end if end <= count - SMALLEST else count)
    return np.array(cuts)


@inner
def following(analogues: Analogues, d: int, i: int, predicted: float, pick: float) -> tuple[float, float]:
    """Node i's state and sample under draw d, by a `pick` from 0 to 1.

    As far as the prediction is beyond all that were recorded, so are they.
    """
    owner = i * ((len(analogues.starts) - 1) // len(analogues.resampled)) + d
    bounds, at, last = analogues.bounds, analogues.starts[owner], analogues.starts[owner + 1] - 1
    beyond = predicted - min(max(predicted, bounds[0, at]), bounds[1, last])
    while at < last and 2 * predicted > bounds[1, at] + bounds[0, at + 1]:
        at += 1
    row = analogues.rows[analogues.cuts[at] + int(pick * (analogues.cuts[at + 1] - analogues.cuts[at]))]
    return analogues.outcomes[0, row, i] + beyond, analogues.outcomes[1, row, i] + beyond
