"""The levels that the model was learned from: how far a path may leave them, and when a prediction does."""

import numpy as np
import xarray as xr

from gkfa.arrays import Array
from gkfa.data.history import RESTING
from gkfa.model.posterior import Posterior
from gkfa.words import listing

MARGIN = 0.1  # of the range that a node covered
UNSEEN = 4.0  # standard deviations that a node is taken to cover if it was not learned; 1 in 16,000 is beyond
# Standard deviations by which a target may move for one of a source that is held. A fast source's swings are
# averaged away in the recording: over 20 steps, to about a third.
GAIN = 3.0
FELT, STOPPED = range(2)  # of `limits`


def limits(posterior: Posterior, moved: Array, steps: Array) -> Array:
    """(2, 2, step, node): the least and largest levels that are felt, and those at which a path is stopped.

    The recording says nothing of a response beyond its range, so a node's effects saturate there, and
    equations that fit it cannot explode. The range goes on widening for `steps` (step,) as it did in the
    recording. It also makes room downstream of nodes that are `moved` (node,) this far from their means.
    Everything is in working units.
    """
    low, high = np.where(posterior.learned, posterior.extent, [[-UNSEEN], [UNSEEN]])
    reach = _downstream(posterior, GAIN * moved)
    pace = _pace(posterior)[:, None] * steps[:, None]
    ends = np.array([np.minimum(low, -reach) - pace[0], np.maximum(high, reach) + pace[1]])
    room = np.array([-1, 1])[:, None, None] * (ends[1] - ends[0])
    found = np.array([ends + MARGIN * room, ends + room])
    if posterior.relative:  # links act on differences, which a limit on the levels would distort
        found[FELT] = np.inf * np.sign(room)
    if posterior.circular:  # phases go round for ever, and their bounded pulls cannot make them explode
        found[STOPPED] = np.inf * np.sign(room)
    return found


def displacement(posterior: Posterior, held: Array, production: Array) -> Array:
    """(node,): how far an intervention (step, node) puts the nodes that it acts on from their means."""
    return np.fmax(abs(held), abs((production - 1) * posterior.draws.zero)).max(0)


def _downstream(posterior: Posterior, reach: Array) -> Array:
    """Each node's reach, or its sources' times the chance of their edges if that is more."""
    for _ in range(len(reach) * bool(reach.any())):
        further = np.maximum(reach, (posterior.probability * reach[posterior.sources]).max(1, initial=0))
        if (further <= reach * (1 + MARGIN)).all():
            break
        reach = further
    return reach


def _pace(posterior: Posterior) -> Array:
    """(2, node): how fast the lowest and the highest level so far moved outwards, for each step.

    It is the slower of the recording's last two quarters, since a record set once is no trend.
    """
    history = posterior.levels.take(posterior.levels.episode != RESTING)
    if not len(history) or not np.ptp(history.time):
        return np.zeros((2, len(posterior.names)))
    cuts = history.time.min() + np.ptp(history.time) * np.array([0.5, 0.75, 1.01])
    so_far = (history.values[history.time <= cut] for cut in cuts)
    records = np.array([[np.fmax.reduce(-each), np.fmax.reduce(each)] for each in so_far])
    quarter = np.ptp(history.time) / 4 / posterior.interval
    return np.nan_to_num(np.diff(records, axis=0).min(0)) / posterior.scale / quarter


def is_outside(posterior: Posterior | None, levels: Array) -> Array:
    """True for each of `levels` (..., node) that the recording did not cover."""
    if posterior is None or posterior.circular:
        return np.zeros(levels.shape, bool)
    low, high = posterior.extent * posterior.scale + posterior.centre
    margin = MARGIN * (high - low) + 1e-3 * posterior.scale
    return (levels < low - margin) | (levels > high + margin)


def with_range(result: xr.Dataset, name: str, beyond: Array) -> xr.Dataset:
    """Add `beyond` as `outside_range`, shaped as the variable `name`, and a sentence to the advice."""
    advice = [result.attrs.get("advice", "")]
    outside = xr.zeros_like(result[name], bool).copy(data=beyond.reshape(result[name].shape))
    if outside.any():
        nodes = result.node.values[outside.any([axis for axis in outside.dims if axis != "node"]).values]
        advice.append(
            f"The prediction takes {listing(nodes)} outside the range that the recording covered. "
            "The responses are guesses there, and the intervals may be too narrow."
        )
    return result.assign(outside_range=outside).assign_attrs(advice=" ".join(filter(None, advice)))
