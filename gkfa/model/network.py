"""A fitted network's equations, a step at a time: what the stream and the simulator share."""

import math
from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import inner
from gkfa.model.noise import BACKGROUND, FROM_SOURCES
from gkfa.model.posterior import Draws

# Rows of `Memory.taps`: the level of each tap's stage, and its input, both as the last step left them; then
# what is felt in this step, and the same two as it would leave them.
LEVEL, INPUT, FELT, NEXT_LEVEL, NEXT_INPUT = range(5)
KEEP, GAIN, ADDED = range(3)  # of `Transition.nodes`
FINEST = 8  # samples to a step, at which the longest delay is still remembered in full


class Memory(NamedTuple):
    """What the columns need of one path's past."""

    past: Array  # (row, signal), a ring; the last signal is the time since the episode began
    back: Array  # (lag,): the row at each lag; the first is the present
    taps: Array  # (5, tap)
    present: Array  # (signal,): false for a node that is not there to be followed

    @classmethod
    def empty(cls, draws: Draws) -> "Memory":
        signals, longest = len(draws.zero) + len(draws.persistence) + 2, int(draws.tap_lag.max())
        rows = 2 + FINEST * max(longest - 1, 0)
        return cls(
            np.zeros((rows, signals)),
            np.zeros(max(longest, 1) + 1, np.int64),
            np.zeros((5, len(draws.tap_lag))),
            np.ones(signals, bool),
        )

    def start(self, draws: Draws, states: Array, clock: float) -> None:
        """Begin an episode, whose first states stand for all that came before."""
        self.past[:] = np.r_[states, draws.mixing @ states, clock, 0]
        self.back[:] = 0
        self.taps[:] = self.past[0, draws.tap_signal]


class Transition(NamedTuple):
    """What depends on the length of a step alone."""

    gap: float
    nodes: Array  # (3, node, draw): the share of the state kept, the gain on the input, the variance added
    fade: Array  # (tap,): the share of its level that each stage keeps
    passes: int  # 2 if the input depends on the step's own end

    @classmethod
    def over(cls, draws: Draws, gap: float) -> "Transition":
        lost = -np.expm1(-draws.rate * gap)
        added = draws.process * np.expm1(-2 * draws.rate * gap) / np.expm1(-2 * draws.rate)
        nodes = np.ascontiguousarray(np.array([1 - lost, lost / draws.rate, added]).swapaxes(1, 2))
        implicit = (
            (draws.tap_lag == 0) & (draws.tap_signal < len(draws.zero) + len(draws.persistence))
        ).any()
        return cls(float(gap), nodes, np.exp(-gap / np.maximum(draws.tap_stage, 1e-9)), 1 + int(implicit))


def instant_chains(draws: Draws) -> tuple[int, Array]:
    """The most edges that act at once in a row, and the variance (node,) that they bring to a node's step."""
    count, nodes = draws.rate.shape
    at_once = (draws.tap_lag == 0) & (draws.tap_stage == 0) & (draws.tap_signal < nodes)
    entry, summand = np.nonzero((at_once[draws.column_taps] * draws.column_weights)[draws.column])
    target, column = np.searchsorted(draws.starts, entry, "right") - 1, draws.column[entry]
    source, rate = (
        target - target % nodes + draws.tap_signal[draws.column_taps[column, summand]],
        draws.rate.flat[target],
    )
    slope = draws.weight[entry] * draws.column_weights[column, summand] * -np.expm1(-rate) / rate
    own, total, longest = (draws.process + draws.sensor).ravel(), np.zeros(count * nodes), 0
    passed = own
    while longest < nodes and (passed := np.bincount(target, slope**2 * passed[source], len(own))).any():
        total, longest = total + passed, longest + 1
    return longest, total.reshape(count, nodes).mean(0)


@inner
def begin(draws: Draws, memory: Memory, gap: float) -> None:
    """Open the next row, as a copy of the last with the clocks moved on and the drivers faded."""
    past, back, nodes = memory.past, memory.back, len(draws.zero)
    last = back[0]
    now = back[0] = (last + 1) % len(past)
    for s in range(past.shape[1]):
        past[now, s] = past[last, s]
    past[now, -1] += gap
    past[now, -2] += gap
    for k in range(len(draws.persistence)):
        past[now, nodes + k] *= draws.persistence[k] ** gap if draws.persistence[k] >= 0 else 1.0
    row = back[1] = last
    for lag in range(2, len(back)):  # the latest row that is `lag - 1` steps before the last, to the nearest
        while past[row, -1] > max(past[last, -1] - (lag - 1.5), 0.0) and (row - 1) % len(past) != now:
            row = (row - 1) % len(past)
        back[lag] = row


@inner
def feel(draws: Draws, memory: Memory, transition: Transition) -> None:
    """What each tap feels over this step, given the present row. The formula is `columns.low_pass`'s."""
    past, taps, now, nodes = memory.past, memory.taps, memory.back[0], len(draws.zero)
    for k in range(len(draws.persistence)):
        if draws.persistence[k] < 0:
            total = 0.0
            for i in range(nodes):
                total += draws.mixing[k, i] * past[now, i]
            past[now, nodes + k] = total
    for k in range(taps.shape[1]):
        x = taps[NEXT_INPUT, k] = taps[FELT, k] = past[memory.back[draws.tap_lag[k]], draws.tap_signal[k]]
        if draws.tap_stage[k] > 0:
            ratio, before, level = draws.tap_stage[k] / transition.gap, taps[INPUT, k], taps[LEVEL, k]
            trail = ratio * (x - before)
            after = taps[NEXT_LEVEL, k] = x - trail + transition.fade[k] * (level - before + trail)
            taps[FELT, k] = 0.5 * (x + before) - ratio * (after - level)


@inner
def close(draws: Draws, memory: Memory, transition: Transition) -> None:
    """End the step, with the present row as it stands."""
    feel(draws, memory, transition)
    taps = memory.taps
    for k in range(taps.shape[1]):
        taps[LEVEL, k], taps[INPUT, k] = taps[NEXT_LEVEL, k], taps[NEXT_INPUT, k]


@inner
def column_value(draws: Draws, memory: Memory, c: int) -> float:
    if draws.column_source[c] >= 0 and not memory.present[draws.column_source[c]]:
        return 0.0
    u, curve, cells = draws.column_shift[c], np.uint64(draws.column_curve[c]), draws.curves.shape[1] - 1
    for k in range(draws.column_taps.shape[1]):
        u += draws.column_weights[c, k] * memory.taps[FELT, np.uint64(draws.column_taps[c, k])]
    at = (u - draws.ranges[curve, 0]) * draws.ranges[curve, 1]
    if draws.ranges[curve, 2]:
        at -= cells * np.floor(at / cells)
    cell = np.uint64(min(at, cells - 1.0) if at > 0 else 0.0)
    left = draws.curves[curve, cell]
    value = left + (at - cell) * (draws.curves[curve, cell + np.uint64(1)] - left)
    return value if draws.column_factor[c] < 0 else value * memory.taps[FELT, draws.column_factor[c]]


@inner
def own_slope(draws: Draws, memory: Memory, i: int) -> float:
    """How node i's input answers to its own last state, through its edges in the first draw."""
    slope, nudge = 0.0, 1e-2
    for e in range(draws.starts[i], draws.starts[i + 1]):
        c = draws.column[e]
        for k in range(draws.column_taps.shape[1] if draws.column_source[c] >= 0 else 0):
            tap = draws.column_taps[c, k]
            if draws.tap_signal[tap] == i and draws.column_weights[c, k] != 0:
                felt, value = memory.taps[FELT, tap], column_value(draws, memory, c)
                memory.taps[FELT, tap] = felt + nudge
                slope += draws.weight[e] * (column_value(draws, memory, c) - value) / nudge
                memory.taps[FELT, tap] = felt
    return slope


@inner
def node_input(draws: Draws, values: Array, d: int, i: int, production: float) -> float:
    """Node i's input in draw d, from the columns' `values`, with its production scaled."""
    owner = d * len(draws.zero) + i
    first, end = np.uint64(draws.starts[owner]), np.uint64(draws.starts[owner + 1])
    total, floor = draws.constant[d, i], draws.rate[d, i] * draws.zero[i]
    if draws.ceiling[d, i] == 0:
        for e in range(first, end):
            total += draws.weight[e] * values[np.uint32(draws.column[e])]
        return total if production == 1 else production * (total + floor) - floor
    wanted, blocked, states, blocking = 1.0, 1.0, 1.0, 0.0
    for e in range(first, end):  # the plain twin of `promoter.activity`
        ratio = min(draws.weight[e] * values[np.uint32(draws.column[e])], 1e4) + 1e-4
        module = draws.role[e] >> 1
        states *= ratio + 1
        if draws.role[e] & 1:
            blocked, blocking = blocked * ratio, 1.0
        else:
            wanted *= ratio
        if e + np.uint64(1) == end or draws.role[e + np.uint64(1)] >> 1 != module:
            every = wanted * (blocking * blocked + 1) + 1 if draws.modules[d, i, module, 1] else states
            total += draws.modules[d, i, module, 0] * min(wanted / every, 1.0)
            wanted, blocked, states, blocking = 1.0, 1.0, 1.0, 0.0
    return production * draws.rate[d, i] * draws.ceiling[d, i] * min(max(total, 0.0), 1.0) - floor


@inner
def level_factor(state: float, zero: float, power: float) -> float:
    """`noise.by_level`, of a state in working units."""
    if power == 0 or zero <= 0:
        return 1.0
    return FROM_SOURCES + (1 - FROM_SOURCES) * math.pow(
        (max(1 + state / zero, 0.0) + BACKGROUND) / (1 + BACKGROUND), power
    )
