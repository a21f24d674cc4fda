"""What reaches many nodes at once: the knockout of a hub, and a driver that was not recorded."""

from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.data import interventions
from gkfa.model.posterior import Posterior
from gkfa.predict import simulation
from gkfa.predict.experiments import default_intervention
from gkfa.predict.resting import MOVING

# For each knockout. Its shift is then known to a half, or a quarter, of its doubt.
FEWEST_DRAWS, MOST_DRAWS = 4, 16
WORK = 1.5e8  # terms that may be evaluated in all, which takes a few seconds
USUAL_BLOCKS = 4  # of steps, in which a network that settles does so
ALIKE = 0.7  # the cosine above which two chains' drivers are taken for one


class Knockout(NamedTuple):
    intervention: str
    shift: Array  # (node,): the move of each resting level, in the recording's units
    shift_std: Array  # over the draws
    settled: float  # the share of the draws that come to rest


def knockouts(posterior: Posterior, nodes: list[int], work: float = WORK) -> dict[int, Knockout]:
    """Where the network would rest after each node's `default_intervention`.

    Each draw is compared with its own rest, so a few draws give the shift better than `steady_state` twice.

    Parameters
    ----------
    posterior : Posterior
    nodes : list of int
        Places in `posterior.names`, the most wanted first.
    work : float
        Bounds the cost. Where it is short, fewer draws are used, and then the last nodes are left out.

    Returns
    -------
    dict
        A `Knockout` for each node that was simulated.
    """
    draws, count = posterior.draws, len(posterior.names)
    affordable = np.clip(work / rest_cost(posterior) / (len(nodes) + 1), FEWEST_DRAWS, MOST_DRAWS)
    among = np.unique(np.linspace(0, len(draws.rate) - 1, int(affordable)).astype(int))
    places = {name: index for index, name in enumerate(posterior.names)}
    rest, found = simulation.at_rest(posterior, np.full(count, np.nan), np.ones(count), among)[0], {}
    for node in nodes:
        if work <= 0:
            break
        text = default_intervention(posterior, node)
        held, production = interventions.as_arrays([interventions.parse(text, places, "A knockout")], count)
        held, production = posterior.working(held[0]), posterior.sensors.factor(production[0])
        level, moving = simulation.at_rest(posterior, held, production, among, rest)
        both = np.array([rest, level]) * posterior.scale + posterior.centre
        before, after = posterior.sensors.resting(both, ~np.isnan(held))
        shift, settled = after - before, float((moving.max(1) <= MOVING).mean())
        found[node] = Knockout(text, shift.mean(0), shift.std(0, ddof=1), settled)
        work -= _cost(posterior, moving)
    return found


def rest_cost(posterior: Posterior) -> float:
    """The terms that are evaluated to find where one draw rests, in the units of `WORK`."""
    free = np.ones(len(posterior.names))
    return _cost(posterior, simulation.at_rest(posterior, np.nan * free, free, np.arange(1))[1])


def _cost(posterior: Posterior, moving: Array) -> float:
    draws = posterior.draws
    step = len(draws.column) / len(draws.rate) + len(draws.tap_lag) + len(posterior.names)
    blocks = np.where(moving.max(1) < simulation.SETTLED, USUAL_BLOCKS, simulation.MOST_BLOCKS)
    blocks += simulation.MOST_BLOCKS * posterior.sensors.discrete.any()
    return float(blocks.sum() * simulation.BLOCK * step)


def drivers(posterior: Posterior) -> tuple[Array, Array]:
    """The unrecorded drivers, strongest first. Those that several chains found, up to the sign, are merged.

    Parameters
    ----------
    posterior : Posterior

    Returns
    -------
    loading : array (driver, node)
        The correlation of the driver with what else is new in a sample of the node.
    persistence : array (driver,)
        The driver's correlation over one step.
    """
    draws = posterior.draws
    moves = draws.loading * (-np.expm1(-draws.rate) / draws.rate).mean(0)
    loading = moves / np.sqrt(moves**2 + (draws.process + draws.sensor).mean(0))
    size = np.linalg.norm(loading, axis=1)
    left = (draws.persistence >= 0) & (draws.share > 0) & (size > 0)
    merged, persistence = [], []
    while left.any():
        strongest = np.argmax(size * left)
        cosine = loading @ loading[strongest] / np.maximum(size * size[strongest], 1e-300)
        same = left & (abs(cosine) > ALIKE)
        mean = np.average(loading[same] * np.sign(cosine[same, None]), 0, draws.share[same])
        merged.append(mean * (-1 if mean.sum() < 0 else 1))
        persistence.append(np.average(draws.persistence[same], 0, draws.share[same]))
        left &= ~same
    return np.reshape(merged, (-1, len(posterior.names))), np.array(persistence)
