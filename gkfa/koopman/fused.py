"""The commonest step of a local filter as one compiled call.

Below a hundred nodes, Python's calls between the kernels cost as much as the kernels. This runs the same
kernels in the same order as `Schedule.step`, on the same arrays, so the two can alternate freely.
"""

from typing import Any, cast

import numpy as np
from numba import typeof, types
from numba.experimental import structref

from gkfa.arrays import Array
from gkfa.compiled import kernel
from gkfa.koopman.bound import Tally, accumulate, probe
from gkfa.koopman.filters.gate import Gate, diverged, judge
from gkfa.koopman.filters.kalman import Kalman
from gkfa.koopman.filters.local import LocalKalman, along_candidates, predict, update
from gkfa.koopman.filters.tables import lift, link_input
from gkfa.koopman.graph.network import Topology
from gkfa.koopman.graph.own_error import correct
from gkfa.koopman.graph.rows import anticipate, record
from gkfa.koopman.surprise import note


@structref.register
class _HeldType(types.StructRef):
    """Numba's type of `_Held`."""


class _Held(structref.StructRefProxy):
    """A tuple in numba's own layout. It spares each call the conversion of some forty arrays."""

    arrays: Any


structref.define_proxy(_Held, _HeldType, ["arrays"])


class FusedStep:
    """Steps an estimator's parts in place. Make one with `FusedStep.of`."""

    def __init__(self, local: LocalKalman, topology: Topology, tally: Tally, gate: Gate) -> None:
        self._filter, self._topology, self._tally, self._gate = local, topology, tally, gate
        self._mean: Array | None = None
        self._compiled: Any = None

    @classmethod
    def of(cls, chosen: Kalman, topology: Topology, tally: Tally, gate: Gate) -> "FusedStep | None":
        """None unless the states are seen directly, in the user's units, with no inputs and no screening."""
        model = chosen.model
        extras = model.measure, model.measure_truncation, model.centre, model.input_gain, topology.screen
        plain = not model.root and all(each is None for each in extras)
        return cls(chosen, topology, tally, gate) if plain and isinstance(chosen, LocalKalman) else None

    def __call__(self, seen: Array) -> Array | None:
        """Take a sample that is not an episode's first.

        Parameters
        ----------
        seen : (node, 1) array of float64, contiguous
            NaN is missing.

        Returns
        -------
        (2, node) array, or None
            The states and their deviations. None if the prediction diverged: the sample was not taken.
        """
        local, topology, tally = self._filter, self._topology, self._tally
        # Arrays are replaced only by a solve, a new episode or a plain step, and each replaces one of these.
        if local.graph is not topology.belief.probability or local.mean is not self._mean:
            self._prepare()
        found, probing = np.empty((2, len(seen))), tally.wants_jacobian()
        if not self._compiled(topology.statistics.waiting, probing, seen, found, self._arrays):
            return None
        tally.steps += 1
        tally.probes += probing
        topology.advance()
        return found

    def __getstate__(self) -> dict[str, Any]:
        """A copy gathers its own arrays."""
        return vars(self) | {"_arrays": None, "_mean": None, "_compiled": None}

    def _prepare(self) -> None:
        self._arrays, self._mean = _hold(self._gather()), self._filter.mean
        if self._compiled is None:  # called directly, it spares each step the look-up of its arguments' types
            matrix, step = types.float64[:, ::1], cast(Any, _step)
            signature = types.int64, types.boolean, matrix, matrix, typeof(self._arrays)
            self._compiled = step.compile(signature) or step

    def _gather(self) -> tuple[Any, ...]:
        local, topology, tally, gate = self._filter, self._topology, self._tally, self._gate
        belief, rows, lifter = topology.belief, topology.rows, local.lifter
        local.follow(belief.sources, belief.probability)
        sensor_noise = np.ascontiguousarray(local.model.noise_variance, float)
        return (
            *(lifter.own, lifter.link, *lifter.form, lifter.spread),
            (local.mean, local.entries, local.parts, local.starts, local.neighbours),
            (rows.carry, rows.offset, rows.memory, rows.misfit, rows.ever_seen),
            (belief.sources, belief.weights, local.slots, belief.own.basis, belief.own.weights),
            (*topology.errors(), rows.process, sensor_noise, local.most),
            (gate.memory, gate.set_aside, gate.spread, gate.centre),
            (tally.sums, tally.surprises, tally.jacobian, tally.sensors),
            topology.statistics.rows,
        )


@kernel
def _hold(arrays: tuple[Any, ...]) -> _Held:
    return _Held(arrays)


@kernel
def _step(at: int, probing: bool, seen: Array, found: Array, held: _Held) -> bool:
    own, link, relative, circular, spread, belief, memory, graph, noises, gate, tally, rows = held.arrays
    x, entries, shares, starts, neighbours = belief
    carry, offset, persistence, misfit, ever_seen = memory
    columns = carry, offset, persistence, misfit, ever_seen
    sources, weights, slots, basis, own_errors = graph
    errors, truncation, process, sensor_noise, most = noises
    runs, set_aside, usual, centre = gate
    sums, surprises, jacobian, sensors = tally
    nodes = len(x)
    before, shared = along_candidates(entries, starts, slots, sources.shape[1])
    mean, drive, diagonal, across, rest, links = lift(
        own, link, relative, circular, spread, x, before, shared, sources, weights
    )
    features, _ = correct(basis, own_errors, x, mean, drive, links)
    noise = anticipate(*columns, diagonal, features, drive, rest, errors, process, truncation)
    predict(entries, shares, starts, neighbours, slots, diagonal, across, sources, noise)
    innovation, slope, exact = np.empty((nodes, 1)), np.empty((nodes, 1, 1)), np.empty((nodes, 1))
    blocks = np.empty((nodes, 1, 1))
    for i in range(nodes):
        x[i, 0], slope[i, 0, 0], exact[i, 0], blocks[i, 0, 0] = mean[i, 0], 1.0, 0.0, entries[starts[i]]
        innovation[i, 0] = link_input(seen[i, 0], x[i, 0], circular)
    if diverged(x, blocks, centre, usual):
        return False
    jump = judge(runs, set_aside, usual, seen, innovation, slope, sensor_noise, blocks, circular)
    for i in range(nodes):
        entries[starts[i]] += jump[i, 0]
    surprise, kept = update(
        x, entries, shares, starts, neighbours, innovation, slope, sensor_noise, exact, most
    )
    note(surprises, innovation, surprise)
    if probing:
        probe(jacobian, sensors, diagonal, across, sources, innovation, slope)
    record(*columns, innovation, surprise, slope, kept, rows, at)
    variance, split = np.empty((nodes, 1)), np.empty((2, nodes))
    for i in range(nodes):
        variance[i, 0] = total = entries[starts[i]]
        split[0, i], split[1, i] = shares[0, i] * total, shares[1, i] * total
        found[0, i], found[1, i] = link_input(x[i, 0], 0.0, circular), np.sqrt(total)
    accumulate(sums, variance, variance, split, kept, True)
    return True
