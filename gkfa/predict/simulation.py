"""Paths of a fitted network, each under one draw of its posterior. Values are in working units."""

import math

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import uncounted
from gkfa.model import network
from gkfa.model.network import ADDED, GAIN, KEEP, Memory, Transition
from gkfa.model.posterior import Draws, Posterior
from gkfa.predict import ranges
from gkfa.predict.analogues import Analogues, analogues_of, following
from gkfa.predict.ranges import FELT, STOPPED
from gkfa.stream import bank
from gkfa.stream.follower import Follower

HELD, PRODUCTION, PUSH, SHOCK, PICK = range(5)  # of what drives a path, each (step, node)
BLOCK, MOST_BLOCKS = 50, 30  # steps, between looks at whether a path has settled
SETTLED = 0.01  # standard deviations: the most that a node may still move in a block


def onward(
    follower: Follower, held: Array, production: Array, repeats: int, rng: np.random.Generator
) -> Array:
    """True states and samples (2, path, step, node), from where the follower stands.

    Each of the posterior's draws gives `repeats` paths, which differ in their start and their noise.
    """
    posterior, belief = follower.posterior, follower.bank.belief
    draws, law, (steps, nodes) = posterior.draws, posterior.noise, held.shape
    transition, values = _whole_step(draws), np.zeros(len(draws.column_shift))
    acting = (
        np.clip(follower.push_steps - follower.elapsed - np.arange(steps), 0, 1)
        if "?" not in follower.in_force
        else np.ones(steps)
    )
    calming = np.exp(-np.arange(steps)[:, None] / (4 * law.spell)) if law.spell else np.zeros((steps, 1))
    spell = 1 + (belief.nodes[bank.SPELL] - 1) * calming
    held = held - follower.offset
    # A history may end beyond the fitted range, and its paths then need room as those of an intervention do.
    here = follower.bank.memory.past[follower.bank.memory.back[0], :nodes]
    beyond = abs(here) * ranges.is_outside(
        posterior, (here + follower.offset) * posterior.scale + posterior.centre
    )
    moved = np.maximum(ranges.displacement(posterior, held, production), beyond)
    limits = ranges.limits(posterior, moved, np.arange(1, steps + 1))
    analogues = analogues_of(posterior)
    out = np.empty((2, len(draws.rate), repeats, steps, nodes))
    for d in range(len(draws.rate)):
        mine, shape = belief.bank[:, :, d], (repeats, nodes)
        push = _pushes(mine, law.push_chance, law.push_variance, rng, shape)
        start = (
            mine[bank.MEAN] + mine[bank.CARRY] * push + np.sqrt(mine[bank.VARIANCE]) * rng.normal(size=shape)
        )
        shocks = (
            rng.normal(size=(repeats, steps, nodes))
            if law.freedom == np.inf
            else rng.standard_t(law.freedom, (repeats, steps, nodes))
        )
        picks = rng.random(shocks.shape) if analogues.resampled.any() else np.zeros(shocks.shape)
        for path in range(repeats):
            memory = Memory(*(each.copy() for each in follower.bank.memory))
            memory.present[:nodes] |= ~np.isnan(held).all(0)
            now = memory.past[memory.back[0]]
            now[:nodes] = start[path]
            now[nodes:-2] += (
                (draws.persistence >= 0) * np.sqrt(belief.drivers) * rng.normal(size=len(belief.drivers))
            )
            pushes = np.outer(acting, push[path])
            drive = np.array([held, production, pushes, shocks[path] * np.sqrt(spell), picks[path]])
            _run(
                draws,
                d,
                law.power,
                limits,
                analogues,
                transition,
                memory,
                start[path],
                drive,
                rng.normal(size=(steps, len(belief.drivers))),
                values,
                out[0, d, path],
                out[1, d, path],
            )
        variance = draws.sensor[d] * spell * posterior.level_factors(out[0, d])
        noisy = out[0, d] + np.sqrt(variance) * rng.normal(size=variance.shape)
        out[1, d] = np.where(np.isnan(out[1, d]), noisy, out[1, d])
    return out.reshape(2, -1, steps, nodes) + follower.offset


def at_rest(
    posterior: Posterior, held: Array, production: Array, among: Array, start: Array | None = None
) -> tuple[Array, Array]:
    """Without noise, under the draws `among`: levels (draw, node), and how far each still moves.

    Paths begin at `start` (draw, node), or else at the recording's mean levels. Counts and switches never
    rest, so they are first run for a long time, and then held at their means.
    """
    draws, nodes, analogues = posterior.draws, len(posterior.names), analogues_of(posterior)
    transition, memory = _whole_step(draws), Memory.empty(draws)
    values, samples = np.zeros(len(draws.column_shift)), np.empty((BLOCK, nodes))
    drive, calm = np.zeros((5, BLOCK, nodes)), np.zeros((BLOCK, len(draws.persistence)))
    drive[PRODUCTION] = production
    clock = (posterior.history.time.max() - posterior.origin) / posterior.interval
    level, moving = np.zeros((2, len(among), nodes))
    paths = np.zeros((MOST_BLOCKS, BLOCK, nodes))
    late = paths[MOST_BLOCKS // 2 :].reshape(-1, nodes)
    # A trend has room to go on for as long again as it was recorded.
    span = np.full(BLOCK, np.ptp(posterior.history.time) / posterior.interval)
    limits = ranges.limits(posterior, ranges.displacement(posterior, held[None], production[None]), span)

    def go_on(d: int, state: Array, path: Array) -> None:
        _run(
            draws,
            d,
            0 * draws.zero,
            limits,
            analogues,
            transition,
            memory,
            state,
            drive,
            calm,
            values,
            path,
            samples,
        )
        state[:] = path[-1]

    for place, d in enumerate(among.tolist()):
        drive[HELD], level[place] = held, np.where(np.isnan(held), 0 if start is None else start[place], held)
        memory.start(draws, level[place], clock)
        if (restless := analogues.resampled & np.isnan(held) & (production == 1)).any():
            rng = np.random.default_rng(d)  # the same picks under every intervention, so that they cancel
            for path in paths:
                drive[PICK] = rng.random(path.shape)
                go_on(d, level[place], path)
            drive[HELD] = np.where(restless, late.mean(0), held)
        for path in paths:
            go_on(d, level[place], path)
            moving[place] = np.ptp(path, axis=0)
            if moving[place].max() < SETTLED:
                break
        else:
            level[place], moving[place] = late.mean(0), np.ptp(late, axis=0)
        moving[place] += (level[place] <= limits[STOPPED, 0, 0]) | (level[place] >= limits[STOPPED, 1, 0])
    return level, moving


def _whole_step(draws: Draws) -> Transition:
    """With passes enough for a change to travel along all the edges that act at once."""
    transition = Transition.over(draws, 1.0)
    return transition._replace(passes=max(transition.passes, 1 + network.instant_chains(draws)[0]))


def _pushes(
    belief: Array, chance: float, variance: Array, rng: np.random.Generator, shape: tuple[int, int]
) -> Array:
    """Draws of the episode's unknown input, given its information and score so far."""
    variance = np.maximum(variance, 1e-30)
    spread = 1 / (belief[bank.INFORMATION] + 1 / variance)
    against = np.exp(-0.5 * spread * belief[bank.SCORE] ** 2) * np.sqrt(variance / spread)
    present = rng.random(shape) < chance / (chance + (1 - chance) * against)
    return present * (spread * belief[bank.SCORE] + np.sqrt(spread) * rng.normal(size=shape))


@uncounted
def _run(
    draws: Draws,
    d: int,
    power: Array,
    limits: Array,
    analogues: Analogues,
    transition: Transition,
    memory: Memory,
    start: Array,
    drive: Array,
    driver_shocks: Array,
    values: Array,
    out: Array,
    samples: Array,
) -> None:
    """The states go to `out`. The memory, which the columns read, holds them as they are felt.

    `samples` gets those that were resampled from the `analogues`, and NaN for the others.
    """
    nodes = len(draws.zero)
    for t in range(len(out)):
        last = out[t - 1] if t else start
        network.begin(draws, memory, 1.0)
        now = memory.past[memory.back[0]]
        for k in range(len(draws.persistence)):
            if draws.persistence[k] >= 0:
                now[nodes + k] += math.sqrt(1 - draws.persistence[k] ** 2) * driver_shocks[t, k]
        for _ in range(transition.passes):
            network.feel(draws, memory, transition)
            for e in range(draws.starts[d * nodes], draws.starts[(d + 1) * nodes]):
                values[draws.column[e]] = network.column_value(draws, memory, draws.column[e])
            for i in range(nodes):
                total = network.node_input(draws, values, d, i, drive[PRODUCTION, t, i]) + drive[PUSH, t, i]
                x = transition.nodes[KEEP, i, d] * last[i] + transition.nodes[GAIN, i, d] * total
                free = math.isnan(drive[HELD, t, i]) and drive[PRODUCTION, t, i] == 1
                if free and analogues.resampled[i]:
                    x, samples[t, i] = following(analogues, d, i, x, drive[PICK, t, i])
                else:
                    added = transition.nodes[ADDED, i, d] * network.level_factor(x, draws.zero[i], power[i])
                    x, samples[t, i] = x + drive[SHOCK, t, i] * math.sqrt(added), np.nan
                x = min(max(x, limits[STOPPED, 0, t, i]), limits[STOPPED, 1, t, i])
                out[t, i] = x = drive[HELD, t, i] if drive[HELD, t, i] == drive[HELD, t, i] else x
                now[i] = min(max(x, limits[FELT, 0, t, i]), limits[FELT, 1, t, i])
        network.close(draws, memory, transition)
