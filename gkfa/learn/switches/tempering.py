"""Parallel tempering over one gene's promoter. Regulators join and leave by reversible jumps."""

import math
from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array, inner, kernel
from gkfa.learn.switches import promoter as p
from gkfa.learn.switches.promoter import CEILING, MODULES, SOURCE, activity, arrange, fit_of

CEILING_SCALE = 0.2  # of the Student prior on the ceiling's log
BURN_IN = 0.2  # share of the steps
THINNING = 8  # steps between draws
FIT, PRIOR, LEVEL = range(3)  # of a chain: its log likelihood, log prior and log mean activity


class Gene(NamedTuple):
    """One target's data and prior."""

    powers: Array  # as `activity` takes them
    resting: Array  # (row,), padded likewise: equal weights on the unperturbed rows
    probes: Array  # as `powers`: each source at its median level, then each along its grid of levels
    plans: Array  # (decay rate, row, 6), each as `fit_of` takes it
    constants: Array  # (decay rate,): what `fit_of` leaves out
    ends: Array  # (episode,): the row after its last
    samples: int
    pushed: float  # the chance of a perturbation, in each episode
    ceiling: float  # the log of a first guess
    log_odds: Array  # (sign, source)
    undriven: float  # added to the log prior if there is no regulator
    offers: Array  # sources to propose, the likelier ones repeated
    shares: Array  # (source,): the log of its share of the offers


@inner
def _below(count: int) -> int:
    return int(np.random.random() * count)


@inner
def _copy(source: Array, target: Array) -> None:
    for a in range(source.shape[0]):
        for b in range(source.shape[1]):
            target[a, b] = source[a, b]


@inner
def _propose(trial: Array, slots: int, offers: Array, shares: Array) -> float:
    """Change `trial` at random; return the log of the proposal's ratio, with that of the slots' labels."""
    move, slot, count, new = np.random.random(), _below(slots), 0, offers[_below(len(offers))]
    for s in range(slots):
        count += trial[s, SOURCE] >= 0
    while 0.4 <= move < 0.8 and count and trial[slot, SOURCE] < 0:
        slot = _below(slots)
    old = int(trial[slot, SOURCE])
    if move < 0.4 and old >= 0:  # a regulator leaves
        trial[slot, SOURCE] = -1
        return shares[old] + math.log(slots - count + 1)
    if move < 0.5:
        for s in range(slots):
            if trial[s, SOURCE] == new or (move >= 0.4 and old < 0):
                return -np.inf
        trial[slot, SOURCE], trial[slot, p.THRESHOLD] = new, np.random.random()
        if old < 0:  # one joins
            for field in range(1, SOURCE):
                trial[slot, field] = np.random.random()
            return -shares[new] - math.log(slots - count)
        if np.random.random() < 0.5:  # one takes another's place, perhaps with the opposite effect
            module = slots + int(MODULES * trial[slot, p.MODULE] ** 2)
            trial[module, p.ENHANCES] = 1 - trial[module, p.ENHANCES]
        return shares[old] - shares[new]
    if move < 0.8 and count:  # one binds differently
        trial[slot, p.THRESHOLD] = (trial[slot, p.THRESHOLD] + 0.9 + 0.2 * np.random.random()) % 1
        trial[slot, _below(SOURCE)] = np.random.random()
        if np.random.random() < 0.7:
            return 0.0
    if np.random.random() < 0.4:
        trial[slots + _below(MODULES), _below(3)] = np.random.random()
    elif np.random.random() < 0.25:
        trial[-1, CEILING] += 0.1 * (np.random.random() - 0.5)
    else:
        trial[-1, _below(CEILING)] = np.random.random()
    return 0.0


@inner
def _record(
    promoter: Array,
    bound: Array,
    modules: Array,
    gene: Gene,
    probed: Array,
    share: float,
    chance: Array,
    curves: Array,
) -> None:
    """Count one draw: its regulators, and the resting level as each moves while the others stay put."""
    basal, ceiling = arrange(promoter, bound, modules), math.exp(promoter[-1, CEILING])
    for s in range(len(bound)):
        source = int(promoter[s, SOURCE])
        if source >= 0:
            promoter[s, SOURCE] = source + len(chance)
            activity(promoter, bound, modules, basal, gene.probes, probed)
            promoter[s, SOURCE] = source
            chance[source] += share
            for point in range(curves.shape[1]):
                curves[source, point] += share * ceiling * min(max(probed[point], 0.0), 1.0)


@kernel
def sample_promoter(
    gene: Gene, promoters: Array, heat: Array, steps: int, seed: int, chance: Array, curves: Array
) -> float:
    """Move each of the `promoters` under the likelihood to the power of its `heat`; the first is reported.

    Adds each regulator's probability to `chance` (source,), and that times its response to `curves`
    (source, point). Returns the mean log likelihood.
    """
    np.random.seed(seed)  # numba's own stream, one for each thread
    chains, rows, fields = promoters.shape
    probed = np.empty(gene.probes.shape[3], np.float32)
    slots, draws = rows - MODULES - 1, int((1 - BURN_IN) * steps / THINNING)
    trial, bound, modules = np.empty((rows, fields)), np.empty((slots, 3)), np.empty((MODULES, 3))
    active, known = np.empty(len(gene.resting), np.float32), np.empty((chains, 3))
    order, mean_fit = np.empty(chains, np.int64), 0.0
    for c in range(chains):
        order[c] = c
    for step in range(-1, steps):  # the first pass only scores the promoters as they are
        for rank in range(chains):
            c, hurdle = order[rank], -np.inf
            _copy(promoters[c], trial)
            if step >= 0:
                ratio = _propose(trial, slots, gene.offers, gene.shares)
                if ratio == -np.inf:
                    continue
                hurdle = math.log(np.random.random()) - ratio + known[c, PRIOR]
            basal = arrange(trial, bound, modules)
            activity(trial, bound, modules, basal, gene.powers, active)
            level = math.log(p.mean_activity(active, gene.resting) + 0.01)
            if step >= 0 and np.random.random() < 0.75:  # the data pin the mean level, so keep to it
                trial[-1, CEILING] += known[c, LEVEL] - level
            away, count = (trial[-1, CEILING] - gene.ceiling) / CEILING_SCALE, 0
            prior = -2.5 * math.log(1 + away * away / 4)
            for s in range(slots):
                if trial[s, SOURCE] >= 0:
                    prior, count = (
                        prior + gene.log_odds[p.side(bound, modules, s), int(trial[s, SOURCE])],
                        count + 1,
                    )
            prior += gene.undriven * (count == 0)
            rate, noise = int(trial[-1, p.RATE] * len(gene.plans)), trial[-1, p.NOISE] - 0.5
            constant = gene.constants[rate] - 0.5 * gene.samples * noise
            least = known[c, FIT] + (hurdle - prior) / heat[rank] - constant if step >= 0 else -np.inf
            ceiling, precision = math.exp(trial[-1, CEILING]), math.exp(-noise)
            fit = fit_of(active, basal, ceiling, precision, gene.plans[rate], gene.ends, gene.pushed, least)
            if fit >= least:
                _copy(trial, promoters[c])
                known[c, FIT], known[c, PRIOR], known[c, LEVEL] = fit + constant, prior, level
        rank = step % (chains - 1)
        cold, hot = order[rank], order[rank + 1]
        if math.log(np.random.random()) < (heat[rank] - heat[rank + 1]) * (
            known[hot, FIT] - known[cold, FIT]
        ):
            order[rank], order[rank + 1] = hot, cold
        if step % THINNING == 0 and step >= steps - draws * THINNING:
            mean_fit += known[order[0], FIT] / draws
            _record(promoters[order[0]], bound, modules, gene, probed, 1 / draws, chance, curves)
    return mean_fit
