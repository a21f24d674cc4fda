"""The filter of a fitted model: for each node, a scalar Kalman filter under each posterior draw.

All draws read their sources from the bank's mean, as the fit's targets did. The spread between them is the
doubt about the graph. An episode's unknown input is estimated beside the state, by a regression of the
innovations on its effect (Friedland 1969, "Treatment of bias in recursive filtering").
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np
from numba import typeof

from gkfa.arrays import Array, wrap
from gkfa.compiled import inner, uncounted
from gkfa.data.faults import LONE_GAP
from gkfa.model import network
from gkfa.model.network import ADDED, GAIN, KEEP, Memory, Transition
from gkfa.model.posterior import Draws, NoiseLaw, Posterior

# Of `Belief.bank`: the state's mean and variance were there no unknown input; that input's effect on the
# error; the information and the score on it; its posterior mean and variance; and the predicted mean.
MEAN, VARIANCE, CARRY, INFORMATION, SCORE, PUSH, PUSH_VARIANCE, PREDICTED = range(8)
# Of `Belief.nodes`: the factor on the noise in this spell; wild samples in a row, and the last of them; steps
# since the node was seen; wild samples in all.
SPELL, STRIKES, LAST_WILD, UNSEEN, SET_ASIDE = range(5)
# Of a step's result: the state's mean and variance, the share of that which is doubt about the graph, the
# innovation (NaN if there was none) and its variance, the share of an error that is kept, and 1 if wild.
STATE, STATE_VARIANCE, DOUBT, INNOVATION, EXPECTED, KEPT, WILD = range(7)
SAMPLE, SENSOR, PRODUCTION, HELD = range(4)  # of what a step is given
# Rows of the limits: on a sample; on a prediction; 1 for an angle; and 1 if a sample's error is tested.
LOWEST, HIGHEST, FLOOR, CEILING, ANGLE, TESTED = range(6)
WILD_SCORE = 7.0  # standard errors: once in 10^11 samples of a Gaussian
# Standard deviations of the node, beyond the range of the fitted recording: where a new recording's samples
# are doubted and its predictions stopped; and where those of the fitted recording itself are stopped.
FAR, NEAR = 10.0, 1.0
PUSHED_SCORE, FARTHEST_PUSH = 3.0, 100.0  # in a perturbation, errors between these two are followed at once
PERSISTENT = 5  # far samples in a row, all different, that make a real change of level
UNSHARED = 0.25  # of a locked phase's error, the part that its sources do not share, and so can pull back
ABSENT = 20.0  # steps without a sample, after which a vehicle has left


class Belief(NamedTuple):
    bank: Array  # (8, node, draw)
    nodes: Array  # (5, node)
    drivers: Array  # (derived,): the variance of each unrecorded driver
    values: Array  # (column,): scratch


class Sums(NamedTuple):
    """The entries of the draws that have no promoter, laid out so that all inputs take one flat loop."""

    place: Array  # (entry,): node * draws + draw. Neighbours differ, so no addition waits for the last
    column: Array
    weight: Array
    constant: Array  # (node * draw,)
    total: Array  # (node * draw,): scratch
    plain: Array  # (node,): true if no draw has a promoter
    sensor: Array  # (node, draw)
    instant: Array  # (node,): the variance that sources add within a step, until their own samples are read

    @classmethod
    def of(cls, draws: Draws) -> "Sums":
        count, nodes = draws.rate.shape
        draw, node = np.divmod(np.repeat(np.arange(count * nodes), np.diff(draws.starts)), nodes)
        kept = np.flatnonzero(draws.ceiling[draw, node] == 0)
        kept = kept[np.lexsort((draws.column[kept], node[kept]))]
        return cls(
            (node * count + draw)[kept].astype(np.uint32),
            draws.column[kept].astype(np.uint32),
            draws.weight[kept],
            draws.constant.T.flatten(),
            np.empty(count * nodes),
            abs(draws.ceiling).max(0) == 0,
            draws.sensor.T.copy(),
            network.instant_chains(draws)[1],
        )


class Bank:
    """Values here are in working units. `parts` names what a checkpoint must hold."""

    def __init__(self, posterior: Posterior, guarded: bool = True) -> None:
        """Unless `guarded`, the recording is the fitted one, and every sample is believed."""
        self.posterior, self.draws, draws = posterior, posterior.draws, posterior.draws
        count, nodes = draws.rate.shape
        self.memory, self._sums = Memory.empty(draws), Sums.of(draws)
        self.belief = Belief(
            np.zeros((8, nodes, count)),
            np.zeros((5, nodes)),
            np.ones(len(draws.share)),
            np.zeros(len(draws.column_shift)),
        )
        self.belief.nodes[SPELL] = 1
        self.angles = posterior.circular & ~posterior.inputs
        sides = np.array([[-1], [1]])
        bounded = posterior.learned & ~self.angles
        rare = posterior.sensors.discrete  # whose jumps are events, unless they are as far off as a code
        far = np.where(rare, LONE_GAP * np.maximum(np.ptp(posterior.extent, axis=0), 1), FAR)
        self._limits = np.array(
            [
                *posterior.extent + sides * np.where(posterior.learned & guarded, far, 1e100),
                *posterior.extent + sides * np.where(bounded, FAR if guarded else NEAR, 1e100),
                self.angles,
                posterior.learned & ~posterior.inputs & ~rare & guarded,
            ],
            float,
        )
        self._limits[:FLOOR, self.angles] = 1e3 * sides
        self._transition = Transition.over(draws, 1.0)
        self._compiled: Any = None
        self._follows = posterior.relative and not posterior.circular

    def parts(self) -> dict[str, Array]:
        return self.memory._asdict() | self.belief._asdict()

    def start(self, given: Array, clock: float) -> Array:
        """Take an episode's first sample. `given` is (4, node), and the result (7, node)."""
        bank, (mean, variance), y = self.belief.bank, self.posterior.start, given[SAMPLE]
        wild = (y < self._limits[LOWEST]) | (y > self._limits[HIGHEST])
        error = np.where(wild, np.nan, np.where(self.angles, wrap(y - mean), y - mean))
        seen, held = ~np.isnan(error), ~np.isnan(given[HELD])
        # A start unlike those of the fit must not be pulled to them.
        variance = np.maximum(variance, np.nan_to_num(error) ** 2 / 4) + 1e3 * (self.angles & seen)
        level = np.where(seen, mean + np.nan_to_num(error), mean)
        sensor = self.draws.sensor.mean(0) * given[SENSOR] * self.posterior.level_factors(level)
        kept = np.where(held, 0, np.where(seen, sensor / (variance + sensor), 1))
        state = np.where(held, given[HELD], mean + (1 - kept) * np.nan_to_num(error))
        bank[:], self.belief.drivers[:] = 0, 1
        bank[MEAN], bank[VARIANCE] = state[:, None], (variance * kept)[:, None] + 1e-12
        self.belief.nodes[STRIKES], self.belief.nodes[UNSEEN] = 0, np.where(seen | held, 0, np.inf)
        self.belief.nodes[SET_ASIDE] += wild
        self.memory.start(self.draws, state, clock)
        return np.array(
            [state, bank[VARIANCE, :, 0], 0 * state, np.nan * state, variance + sensor, kept, wild]
        )

    def step(self, given: Array, gap: float, pushed: float) -> Array:
        """Take a sample `gap` steps after the last. An unknown input acted for the share `pushed` of them."""
        if gap != self._transition.gap:
            self._transition = Transition.over(self.draws, gap)
        found = np.empty((7, given.shape[1]))
        arguments = (
            self.draws,
            self._sums,
            self.posterior.noise,
            self._transition,
            self.memory,
            self.belief,
            self._limits,
            self._follows,
            np.ascontiguousarray(given, float),
            float(pushed),
            found,
        )
        if self._compiled is None:  # called directly, it spares each step the look-up of some fifty types
            self._compiled = cast(Any, _step).compile(tuple(map(typeof, arguments))) or _step
        self._compiled(*arguments)
        return found

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}

    def new_push(self) -> None:
        """What follows is another unknown input. The last one's effect so far becomes part of the state."""
        bank = self.belief.bank
        bank[MEAN] += bank[CARRY] * bank[PUSH]
        bank[VARIANCE] += bank[CARRY] ** 2 * bank[PUSH_VARIANCE]
        bank[CARRY:PREDICTED] = 0


@uncounted
def _step(
    draws: Draws,
    sums: Sums,
    law: NoiseLaw,
    transition: Transition,
    memory: Memory,
    belief: Belief,
    limits: Array,
    follows: bool,
    given: Array,
    pushed: float,
    found: Array,
) -> None:
    nodes = len(draws.zero)
    network.begin(draws, memory, transition.gap)
    now = memory.past[memory.back[0]]
    for i in range(nodes):
        memory.present[i] = not follows or belief.nodes[UNSEEN, i] <= ABSENT
    for k in range(len(draws.persistence)):
        belief.drivers[k] = 1 - max(draws.persistence[k], 0.0) ** (2 * transition.gap) * (
            1 - belief.drivers[k]
        )
    # A first pass guesses the step's end, on which the hidden stages and the drivers depend.
    for remaining in range(transition.passes - 1, -1, -1):
        network.feel(draws, memory, transition)
        for c in range(len(belief.values)):
            belief.values[c] = network.column_value(draws, memory, c)
        _add_up(sums, belief.values)
        for i in range(nodes):
            if limits[ANGLE, i] and not remaining:
                # A phase's error grows where its sources push it away, and shrinks where they pull.
                slope = network.own_slope(draws, memory, i)
                growth = math.exp(transition.gap * max(slope, UNSHARED * slope))
                for d in range(belief.bank.shape[2]):
                    belief.bank[VARIANCE, i, d] *= growth * growth
            _predict(draws, sums, law, transition, belief, limits, given, pushed, i, found)
            if remaining == transition.passes - 1:
                found[STATE_VARIANCE, i] += sums.instant[i] * transition.gap
                found[EXPECTED, i] += sums.instant[i] * transition.gap
                _judge(draws, law, belief, limits, given[SAMPLE, i], pushed, i, found)
            error = np.nan if found[WILD, i] == 1 else given[SAMPLE, i] - found[STATE, i]
            found[INNOVATION, i] = error - limits[ANGLE, i] * 2 * np.pi * np.floor(error / (2 * np.pi) + 0.5)
        if remaining:
            _update_drivers(draws, transition, belief, now, found)
        for i in range(nodes):
            if given[HELD, i] == given[HELD, i]:
                _hold(belief, given[HELD, i], i, found)
            elif not remaining:
                _update(sums.sensor[i], law, transition, belief, given[SENSOR, i], pushed, i, found)
            elif found[INNOVATION, i] == found[INNOVATION, i]:
                found[STATE, i] += found[STATE_VARIANCE, i] / found[EXPECTED, i] * found[INNOVATION, i]
            now[i] = found[STATE, i]
    network.close(draws, memory, transition)


@inner
def _add_up(sums: Sums, values: Array) -> None:
    total = sums.total
    for k in range(len(total)):
        total[k] = sums.constant[k]
    for e in range(len(sums.place)):
        total[sums.place[e]] += sums.weight[e] * values[sums.column[e]]


@inner
def _predict(
    draws: Draws,
    sums: Sums,
    law: NoiseLaw,
    transition: Transition,
    belief: Belief,
    limits: Array,
    given: Array,
    pushed: float,
    i: int,
    found: Array,
) -> None:
    """Each draw's predicted mean, and the mean and variances of their mixture."""
    bank, count = belief.bank, belief.bank.shape[2]
    first, second, variance, added, sensor, origin = 0.0, 0.0, 0.0, 0.0, 0.0, bank[MEAN, i, 0]
    unknown = law.push_chance * law.push_variance[i]
    inputs, production = sums.total[i * count :], given[PRODUCTION, i]
    for d in range(0 if sums.plain[i] and production == 1 else count):
        if draws.ceiling[d, i] != 0 or production != 1:
            inputs[d] = network.node_input(draws, belief.values, d, i, production)
    # Equations that predict one step well can still explode when no sample corrects them, and the variance
    # here knows nothing of their feedback. So a prediction that runs away is stopped, and may be anywhere.
    floor, ceiling = limits[FLOOR, i], limits[CEILING, i]
    anywhere = (ceiling - floor) ** 2 / 4
    for d in range(count):
        last = bank[MEAN, i, d]
        free = transition.nodes[KEEP, i, d] * last + transition.nodes[GAIN, i, d] * inputs[d]
        bank[PREDICTED, i, d] = stopped = min(max(free, min(last, floor)), max(last, ceiling))
        bank[VARIANCE, i, d] = bank[VARIANCE, i, d] if stopped == free else anywhere
    for d in range(count):
        keep = transition.nodes[KEEP, i, d]
        carry = keep * bank[CARRY, i, d] + transition.nodes[GAIN, i, d] * pushed
        mean = bank[PREDICTED, i, d] + carry * bank[PUSH, i, d] - origin
        known = bank[PUSH_VARIANCE, i, d]
        doubt = known if bank[INFORMATION, i, d] > 0 else unknown
        first, second = first + mean, second + mean * mean
        variance += keep * keep * bank[VARIANCE, i, d] + carry * carry * doubt
        added, sensor = added + transition.nodes[ADDED, i, d], sensor + sums.sensor[i, d]
    found[STATE, i] = origin + first / count
    # The factor on the noise waits here for the update.
    found[KEPT, i] = factor = belief.nodes[SPELL, i] * network.level_factor(
        found[STATE, i], draws.zero[i], law.power[i]
    )
    found[STATE_VARIANCE, i] = (variance + factor * added + max(second - first * first / count, 0.0)) / count
    found[EXPECTED, i] = found[STATE_VARIANCE, i] + factor * given[SENSOR, i] * sensor / count


@inner
def _judge(
    draws: Draws, law: NoiseLaw, belief: Belief, limits: Array, y: float, pushed: float, i: int, found: Array
) -> None:
    """Mark a wild sample with 1. A second one that may be real is marked -1, and followed."""
    state, expected = belief.nodes, found[EXPECTED, i]
    for k in range(len(draws.share)):
        expected += draws.share[k] * draws.loading[k, i] ** 2 * belief.drivers[k]
    error, far = abs(y - found[STATE, i]), y < limits[LOWEST, i] or y > limits[HIGHEST, i]
    # With heavy tails, shocks are expected. An error within the node's own spread does little harm.
    tested = limits[TESTED, i] > 0 and not limits[ANGLE, i] and law.freedom > 1e3
    odd = tested and error > max(WILD_SCORE * math.sqrt(expected), 1.0)
    found[WILD, i] = 0
    if tested and pushed > 0 and law.push_steps < np.inf and error < FARTHEST_PUSH:
        # A node that the fit never saw perturbed can now move far more than it ever did.
        found[WILD, i], state[STRIKES, i] = -1 if error > PUSHED_SCORE * math.sqrt(expected) else 0, 0
    elif far or odd:
        real = state[STRIKES, i] >= PERSISTENT - 1 and abs(y) < 1e6 if far else state[STRIKES, i] > 0
        state[STRIKES, i] = state[STRIKES, i] + 1 if y != state[LAST_WILD, i] or not far else 1
        found[WILD, i], state[LAST_WILD, i] = -1 if real else 1, y
        state[SET_ASIDE, i] += not real
    elif y == y:
        state[STRIKES, i] = 0


@inner
def _update_drivers(draws: Draws, transition: Transition, belief: Belief, now: Array, found: Array) -> None:
    nodes = len(draws.zero)
    for k in range(len(draws.persistence)):
        information, score = 1 / belief.drivers[k], 0.0
        for i in range(nodes):
            if found[INNOVATION, i] == found[INNOVATION, i]:
                slope = draws.loading[k, i] * transition.nodes[GAIN, i, 0]
                information += slope * slope / found[EXPECTED, i]
                score += slope * found[INNOVATION, i] / found[EXPECTED, i]
        now[nodes + k] += score / information
        belief.drivers[k] = 1 / information


@inner
def _hold(belief: Belief, level: float, i: int, found: Array) -> None:
    for d in range(belief.bank.shape[2]):
        belief.bank[MEAN, i, d], belief.bank[VARIANCE, i, d], belief.bank[CARRY, i, d] = level, 1e-12, 0.0
    found[STATE, i], found[STATE_VARIANCE, i], found[DOUBT, i], found[KEPT, i] = level, 1e-12, 0.0, 0.0
    found[INNOVATION, i], belief.nodes[UNSEEN, i] = np.nan, 0.0


@inner
def _update(
    sensors: Array,
    law: NoiseLaw,
    transition: Transition,
    belief: Belief,
    sensor: float,
    pushed: float,
    i: int,
    found: Array,
) -> None:
    bank, count, factor, innovation = belief.bank, belief.bank.shape[2], found[KEPT, i], found[INNOVATION, i]
    seen, origin = innovation == innovation, found[STATE, i]
    surprise = innovation * innovation / found[EXPECTED, i] if seen else 1.0
    shock = (
        max((surprise - 1) / (law.freedom + 1), 0.0)
        if found[WILD, i] == 0
        else surprise * (found[WILD, i] < 0)
    )
    shock, y = shock * found[EXPECTED, i], origin + innovation if seen else 0.0
    first, second, variance, kept = 0.0, 0.0, 0.0, 0.0
    for d in range(count):
        keep, noise = transition.nodes[KEEP, i, d], factor * sensor * sensors[d]
        prior = keep * keep * bank[VARIANCE, i, d] + factor * transition.nodes[ADDED, i, d] + shock
        carry = keep * bank[CARRY, i, d] + transition.nodes[GAIN, i, d] * pushed
        precision, error = seen / (prior + noise), y - bank[PREDICTED, i, d]
        left = 1 - prior * precision
        bank[MEAN, i, d] = bank[PREDICTED, i, d] + prior * precision * error
        bank[VARIANCE, i, d] = prior * left
        bank[INFORMATION, i, d] += carry * carry * precision
        bank[SCORE, i, d] += carry * error * precision
        bank[CARRY, i, d], kept = carry * left, kept + keep * left
    for d in range(count if abs(bank[CARRY, i, 0]) > 1e-4 and law.push_variance[i] > 0 else 0):
        spread = 1 / (bank[INFORMATION, i, d] + 1 / law.push_variance[i])  # given that there is an input
        mean = bank[SCORE, i, d] * spread
        against = math.exp(-0.5 * mean * bank[SCORE, i, d]) * math.sqrt(law.push_variance[i] / spread)
        chance = law.push_chance / (law.push_chance + (1 - law.push_chance) * against)
        bank[PUSH, i, d] = chance * mean
        bank[PUSH_VARIANCE, i, d] = chance * (spread + (1 - chance) * mean * mean)
    for d in range(count):
        mean = bank[MEAN, i, d] + bank[CARRY, i, d] * bank[PUSH, i, d] - origin
        first, second = first + mean, second + mean * mean
        variance += bank[VARIANCE, i, d] + bank[CARRY, i, d] ** 2 * bank[PUSH_VARIANCE, i, d]
    between = max(second - first * first / count, 0.0)
    found[STATE, i], found[STATE_VARIANCE, i] = origin + first / count, (variance + between) / count
    found[DOUBT, i], found[KEPT, i], found[WILD, i] = (
        between / (variance + between),
        kept / count,
        max(found[WILD, i], 0.0),
    )
    belief.nodes[UNSEEN, i] = 0.0 if seen else belief.nodes[UNSEEN, i] + transition.gap
    if law.spell > 0 and seen:  # a shock counts as three standard errors at most
        spell = belief.nodes[SPELL, i] * (1 + (min(surprise, 9.0) - 1) / (2 * law.spell))
        belief.nodes[SPELL, i] = min(max(spell, 1e-4), 1e4)
