"""Paths of a fitted network, each under one draw of its posterior. Values are in working units."""

import math

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import uncounted
from gkfa.model import network
from gkfa.model.network import ADDED, GAIN, KEEP, Memory, Transition
from gkfa.model.posterior import Draws, Posterior
from gkfa.stream import bank
from gkfa.stream.follower import Follower

HELD, PRODUCTION, PUSH, SHOCK = range(4)  # of what drives a path, each (step, node)
RUNAWAY = 1e3  # standard deviations, at which a path that explodes is stopped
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
    transition, values = Transition.over(draws, 1.0), np.zeros(len(draws.column_shift))
    acting = (
        np.clip(follower.push_steps - follower.elapsed - np.arange(steps), 0, 1)
        if "?" not in follower.in_force
        else np.ones(steps)
    )
    calming = np.exp(-np.arange(steps)[:, None] / (4 * law.spell)) if law.spell else np.zeros((steps, 1))
    spell = 1 + (belief.nodes[bank.SPELL] - 1) * calming
    held = held - follower.offset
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
        for path in range(repeats):
            memory = Memory(*(each.copy() for each in follower.bank.memory))
            memory.present[:nodes] |= ~np.isnan(held).all(0)
            now = memory.past[memory.back[0]]
            now[:nodes] = start[path]
            now[nodes:-2] += (
                (draws.persistence >= 0) * np.sqrt(belief.drivers) * rng.normal(size=len(belief.drivers))
            )
            drive = np.array([held, production, np.outer(acting, push[path]), shocks[path] * np.sqrt(spell)])
            _run(
                draws,
                d,
                law.power,
                _runaway(posterior),
                transition,
                memory,
                drive,
                rng.normal(size=(steps, len(belief.drivers))),
                values,
                out[0, d, path],
            )
        variance = draws.sensor[d] * spell * posterior.level_factors(out[0, d])
        out[1, d] = out[0, d] + np.sqrt(variance) * rng.normal(size=variance.shape)
    return out.reshape(2, -1, steps, nodes) + follower.offset


def at_rest(
    posterior: Posterior, held: Array, production: Array, among: Array, start: Array | None = None
) -> tuple[Array, Array]:
    """Without noise, under the draws `among`: levels (draw, node), and how far each still moves.

    Paths begin at `start` (draw, node), or else at the recording's mean levels.
    """
    draws, nodes = posterior.draws, len(posterior.names)
    transition = Transition.over(draws, 1.0)
    values = np.zeros(len(draws.column_shift))
    memory = Memory.empty(draws)
    drive, calm = np.zeros((4, BLOCK, nodes)), np.zeros((BLOCK, len(draws.persistence)))
    drive[HELD], drive[PRODUCTION] = held, production
    clock = (posterior.history.time.max() - posterior.origin) / posterior.interval
    level = np.zeros((len(among), nodes))
    moving = np.zeros((len(among), nodes))
    paths = np.zeros((MOST_BLOCKS, BLOCK, nodes))
    for place, d in enumerate(among.tolist()):
        memory.start(
            draws, np.where(np.isnan(held), level[place] if start is None else start[place], held), clock
        )
        for path in paths:
            _run(draws, d, 0.0, _runaway(posterior), transition, memory, drive, calm, values, path)
            level[place], moving[place] = path[-1], np.ptp(path, axis=0)
            if moving[place].max() < SETTLED:
                break
        else:
            late = paths[MOST_BLOCKS // 2 :].reshape(-1, nodes)
            level[place], moving[place] = late.mean(0), np.ptp(late, axis=0) + (abs(late[-1]) >= RUNAWAY)
    return level, moving


def _runaway(posterior: Posterior) -> float:
    """Phases go round for ever, and their bounded pulls cannot make them explode."""
    return np.inf if posterior.circular else RUNAWAY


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
    power: float,
    runaway: float,
    transition: Transition,
    memory: Memory,
    drive: Array,
    driver_shocks: Array,
    values: Array,
    out: Array,
) -> None:
    nodes = len(draws.zero)
    for t in range(len(out)):
        last = memory.past[memory.back[0]]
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
                x += drive[SHOCK, t, i] * math.sqrt(
                    transition.nodes[ADDED, i, d] * network.level_factor(x, draws.zero[i], power)
                )
                x = min(max(x, min(last[i], -runaway)), max(last[i], runaway))
                out[t, i] = now[i] = drive[HELD, t, i] if drive[HELD, t, i] == drive[HELD, t, i] else x
        network.close(draws, memory, transition)
