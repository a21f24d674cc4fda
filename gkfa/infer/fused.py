"""The commonest step of a local filter as one compiled call.

Below a hundred nodes, Python's calls between the kernels cost as much as the kernels. This runs the same
kernels in the same order as `Estimator.step`, on the same arrays, so the two can alternate freely.
"""

import numpy as np

from gkfa.arrays import Array
from gkfa.checks import Tally
from gkfa.checks.bound import accumulate
from gkfa.checks.surprise import note
from gkfa.compiled import kernel
from gkfa.filters.kalman import Kalman
from gkfa.filters.local import LocalKalman, predict, update
from gkfa.filters.tables import Table, TableLifter, lift, link_input
from gkfa.graph.network import Topology
from gkfa.graph.rows import anticipate, record


class FusedStep:
    def __init__(self, local: LocalKalman, lifter: TableLifter, topology: Topology, tally: Tally) -> None:
        self._filter, self._topology, self._tally = local, topology, tally
        self._lifting = (lifter.own, lifter.link, *lifter.form, lifter.spread)
        self._noise = np.ascontiguousarray(local.model.noise_variance, float)

    @classmethod
    def of(cls, chosen: Kalman, topology: Topology, tally: Tally) -> "FusedStep | None":
        """None unless the states are seen directly, in the user's units, with no inputs and no screening."""
        model, lifter = chosen.model, chosen.lifter
        extras = model.measure, model.measure_truncation, model.centre, model.input_gain, topology.screen
        plain = not model.root and all(each is None for each in extras)
        if plain and isinstance(chosen, LocalKalman) and isinstance(lifter, TableLifter):
            return cls(chosen, lifter, topology, tally)
        return None

    def __call__(self, seen: Array) -> Array:
        """Take a sample that is not an episode's first. Returns the states and their deviations."""
        local, topology = self._filter, self._topology
        belief, rows, statistics = topology.belief, topology.rows, topology.statistics
        local.follow(belief.sources, belief.probability)
        found = np.empty((2, len(seen)))
        _step(
            *self._lifting,
            (local.mean, local.covariance, local.parts, local.starts, local.neighbours),
            (rows.carry, rows.offset, rows.memory, rows.misfit, rows.ever_seen),
            (belief.sources, belief.weights, belief.deviations),
            (rows.process, topology.truncation(), self._noise, local.most),
            statistics.rows,
            statistics.waiting,
            self._tally.sums,
            self._tally.surprises,
            seen,
            found,
        )
        self._tally.steps += 1
        topology.advance()
        return found


@kernel
def _step(
    own: Table,
    link: Table,
    relative: bool,
    circular: bool,
    spread: float,
    belief: tuple[Array, Array, Array, Array, Array],
    memory: tuple[Array, Array, Array, Array, Array],
    graph: tuple[Array, Array, Array],
    noises: tuple[Array, Array, Array, float],
    rows: Array,
    at: int,
    sums: Array,
    surprises: Array,
    seen: Array,
    found: Array,
) -> None:
    x, covariance, shares, starts, neighbours = belief
    sources, weights, deviations = graph
    process, truncation, sensor_noise, most = noises
    nodes = len(x)
    mean, drive, diagonal, across, rest, features = lift(
        own, link, relative, circular, spread, x, covariance, sources, weights
    )
    noise = anticipate(*memory, diagonal, features, drive, rest, deviations, process, truncation)
    predict(covariance, shares, starts, neighbours, diagonal, across, sources, noise)
    innovation, slope, exact = np.empty((nodes, 1)), np.empty((nodes, 1, 1)), np.empty((nodes, 1))
    for i in range(nodes):
        x[i, 0], slope[i, 0, 0], exact[i, 0] = mean[i, 0], 1.0, 0.0
        innovation[i, 0] = link_input(seen[i, 0], x[i, 0], circular)
    surprise, kept = update(*belief, innovation, slope, sensor_noise, exact, most)
    note(surprises, innovation, surprise)
    record(*memory, innovation, surprise, slope, kept, rows, at)
    variance, split = np.empty((nodes, 1)), np.empty((2, nodes))
    for i in range(nodes):
        variance[i, 0] = total = covariance[i, i]
        split[0, i], split[1, i] = shares[0, i] * total, shares[1, i] * total
        found[0, i], found[1, i] = link_input(x[i, 0], 0.0, circular), np.sqrt(total)
    accumulate(sums, variance, variance, split, kept, True)
