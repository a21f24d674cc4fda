"""One gene's promoter: how active it is, given its regulators, and how well that explains its samples.

Regulators bind by Hill functions, in modules. A module is on when its activators alone are bound, and then
enhances or represses. Activity is the basal rate plus the modules' effects, cut off at 0 and 1, and the gene
relaxes towards its activity times its ceiling.

A promoter is an array (row, 6): a row for each slot that may hold a regulator, one for each module, and one
for the gene. Entries are quantiles of their priors, but for `SOURCE` (-1 if empty) and `CEILING` (a log).
"""

import math

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import inner
from gkfa.infer.promoters.lanes import WIDTH, full, greater, largest, lesser, load, store, total

MODULES = 3
THRESHOLD, STEEPNESS, DELAY, MODULE, BLOCKS, SOURCE = range(6)  # of a slot
ENHANCES, EFFECT, COMPLEX = range(3)  # of a module
LEAK, MIDDLE, RATE, NOISE, CEILING = range(5)  # of the gene
KEEP, DRIVE, WEIGHT, SAMPLE, PULSE, PUSHED = range(6)  # of a row of a plan
HILL = np.array([1.3, 1.8, 2.4, 3.1, 3.9, 5.3])  # equally likely coefficients
BLOCKING = 0.35  # the chance that a module's further regulator switches it off
STEP = 1 / (WIDTH - 1)  # between the basal rates that a perturbation may set
# Lane 0 is unperturbed. Rows: whether a lane is perturbed, and its basal rate if so.
PERTURBATIONS = np.array([np.arange(WIDTH) > 0, np.r_[0, np.arange(WIDTH - 1) + 0.5] * STEP], np.float32)


@inner
def arrange(promoter: Array, bound: Array, modules: Array) -> float:
    """Work out what the quantiles mean; return the basal rate.

    `bound` (slot, 3) gets each regulator's module, whether it blocks, and the factor on its power.
    `modules` (module, 3) gets each one's effect, its number of regulators, and whether any blocks.
    Between them, the modules can take the gene from nearly off to fully on.
    """
    slots, gene = len(bound), len(promoter) - 1
    for m in range(MODULES):
        modules[m, 0] = modules[m, 1] = modules[m, 2] = 0
    for s in range(slots):
        bound[s, 0] = -1
        if promoter[s, SOURCE] >= 0:
            m = int(MODULES * promoter[s, MODULE] ** 2)
            blocks = modules[m, 1] > 0 and promoter[s, BLOCKS] < BLOCKING
            bound[s, 0], bound[s, 1] = m, blocks
            bound[s, 2] = (0.01 + 0.99 * promoter[s, THRESHOLD]) ** -HILL[
                int(promoter[s, STEEPNESS] * len(HILL))
            ]
            modules[m, 1] += 1
            modules[m, 2] = max(modules[m, 2], bound[s, 1])
    up, down = 0.0, 0.0
    for m in range(MODULES):
        if modules[m, 1] > 0:
            size = 0.4 + 0.45 * promoter[slots + m, EFFECT]
            modules[m, 0] = size if promoter[slots + m, ENHANCES] > 0.5 else -size
            up, down = up + max(modules[m, 0], 0.0), down + max(-modules[m, 0], 0.0)
    leak = 0.04 * promoter[gene, LEAK] / (1.35 - promoter[gene, LEAK])
    basal = 1.0 if up == 0 else leak if down == 0 else 0.35 + 0.3 * promoter[gene, MIDDLE]
    for m in range(MODULES):
        if modules[m, 0] > 0:
            modules[m, 0] *= max(1.0, (1 - basal) / up)
        elif modules[m, 0] < 0 and basal - down > 0.25:
            modules[m, 0] *= (basal - leak) / down
    return basal


@inner
def side(bound: Array, modules: Array, slot: int) -> int:
    """1 if the regulator lowers the gene's activity, and 0 if it raises it."""
    return int((modules[int(bound[slot, 0]), 0] < 0) != (bound[slot, 1] > 0))


@inner
def activity(promoter: Array, bound: Array, modules: Array, basal: float, powers: Array, out: Array) -> None:
    """Fill the first quarter of `out` (4 * row,) with the activity before it is cut off; the rest is scratch.

    `powers` (source, delay, steepness, row) holds each regulator's level to each Hill coefficient.
    Its rows are padded to a multiple of `WIDTH`.
    """
    _, delays, steps, rows = powers.shape
    for t in range(0, rows, WIDTH):
        store(out, t, full(basal))
    wanted, blocked, states = rows, 2 * rows, 3 * rows  # where each product starts in `out`
    for m in range(MODULES):
        if modules[m, 1] == 0:
            continue
        for t in range(0, rows, WIDTH):
            store(out, wanted + t, full(1))
            store(out, blocked + t, full(modules[m, 2]))
            store(out, states + t, full(1))
        for s in range(len(bound)):
            if bound[s, 0] == m:
                at = int(promoter[s, SOURCE]) * delays + int(promoter[s, DELAY] * delays)
                at = (at * steps + int(promoter[s, STEEPNESS] * steps)) * rows
                role, factor = blocked if bound[s, 1] else wanted, full(bound[s, 2])
                for t in range(0, rows, WIDTH):
                    ratio = lesser(load(powers, at + t) * factor, 1e4) + 1e-4
                    store(out, role + t, load(out, role + t) * ratio)
                    store(out, states + t, load(out, states + t) * (ratio + 1))
        together = promoter[len(bound) + m, COMPLEX] > 0.5  # its regulators bind as one, or not at all
        for t in range(0, rows, WIDTH):
            on = load(out, wanted + t)
            every = on * (load(out, blocked + t) + 1) + 1 if together else load(out, states + t)
            store(out, t, load(out, t) + modules[m, 0] * lesser(on / every, 1))


@inner
def mean_activity(active: Array, weights: Array) -> float:
    mean = full(0)
    for t in range(0, len(weights), WIDTH):
        mean = mean + load(weights, t) * lesser(greater(load(active, t), 0), 1)
    return total(mean)


@inner
def fit_of(
    active: Array,
    basal: float,
    ceiling: float,
    precision: float,
    plan: Array,
    ends: Array,
    pushed: float,
    least: float,
) -> float:
    """The log likelihood, but for its constant, or any value below `least` as soon as that is certain.

    `precision` divides both noise variances. `plan` (row, 6) holds the scalar filter's coefficients, the
    whitened samples and pulse, and the share of each row that was perturbed.

    In each episode, with chance `pushed`, the basal rate was reset to any value. Each lane tries one value,
    and a normal spread about it, which is integrated out, fills the gaps between the lanes.
    """
    perturbed = load(PERTURBATIONS, 0)
    shift = load(PERTURBATIONS, WIDTH) - perturbed * basal
    fit, mass, start, top = 0.0, 1.0, 0, np.float32(ceiling)
    for end in ends:
        carry, squares, along, energy = full(0), full(0), full(0), np.float32(0)
        for t in range(np.uint64(start), np.uint64(end)):  # unsigned, so that no index is checked for a sign
            drive = lesser(greater(shift * plan[t, PUSHED] + active[t], 0), 1) * (plan[t, DRIVE] * top)
            carry = carry * plan[t, KEEP] + drive
            error = plan[t, SAMPLE] - carry * plan[t, WEIGHT]
            squares, along = squares + error * error, along + error * plan[t, PULSE]
            energy += plan[t, PULSE] * plan[t, PULSE]
        spread = precision * (0.5 * STEP * ceiling) ** 2
        narrowed = 1 / (1 + spread * energy)
        score = (perturbed * along * along * (spread * narrowed) - squares) * (0.5 * precision)
        best = largest(score)
        share = greater((score - best) * (1 / 256) + 1, 0)
        for _ in range(8):  # the exponential, as a power
            share = greater(share * share, 1e-15)
        prior = perturbed * (pushed * STEP * math.sqrt(narrowed)) + (1 - perturbed) * (1 - pushed)
        fit, mass, start = fit + best, mass * total(share * prior), end
        if fit < least:
            return fit
        if mass < 1e-200:
            fit, mass = fit + math.log(mass), 1.0
    return fit + math.log(mass)
