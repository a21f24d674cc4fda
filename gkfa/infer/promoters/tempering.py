"""Parallel tempering over one gene's promoter. Regulators join and leave by reversible jumps."""

import math
from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import inner, uncounted
from gkfa.infer.promoters import promoter as p
from gkfa.infer.promoters.promoter import CEILING, MODULES, SOURCE, activity, arrange, fit_of

CEILING_SCALE = 0.2  # of the Student prior on the ceiling's log
BURN_IN = 0.25  # steps that are dropped, for each that is kept
THINNING = 8  # steps between draws
FIT, PRIOR, LEVEL = range(3)  # of a chain: its log likelihood, log prior and log mean activity
Scratch = tuple[Array, Array, Array, Array]  # a trial promoter, and what `arrange` and `activity` fill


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
def _move(gene: Gene, promoter: Array, known: Array, temper: float, work: Scratch) -> None:
    """One Metropolis step. A chain whose `known[FIT]` is NaN is only scored."""
    trial, bound, modules, active = work
    hurdle, started = -np.inf, not math.isnan(known[FIT])
    _copy(promoter, trial)
    if started:
        ratio = _propose(trial, len(bound), gene.offers, gene.shares)
        if ratio == -np.inf:
            return
        hurdle = math.log(np.random.random()) - ratio + known[PRIOR]
    basal = arrange(trial, bound, modules)
    activity(trial, bound, modules, basal, gene.powers, active)
    level = math.log(p.mean_activity(active, gene.resting) + 0.01)
    if started and np.random.random() < 0.75:  # the data pin the mean level, so keep to it
        trial[-1, CEILING] += known[LEVEL] - level
    away = (trial[-1, CEILING] - gene.ceiling) / CEILING_SCALE
    prior, undriven = -2.5 * math.log(1 + away * away / 4), gene.undriven
    for s in range(len(bound)):
        if trial[s, SOURCE] >= 0:
            prior += gene.log_odds[p.side(bound, modules, s), int(trial[s, SOURCE])]
            undriven = 0.0
    prior += undriven
    rate, noise = int(trial[-1, p.RATE] * len(gene.plans)), trial[-1, p.NOISE] - 0.5
    constant = gene.constants[rate] - 0.5 * gene.samples * noise
    least = known[FIT] + (hurdle - prior) / temper - constant if started else -np.inf
    ceiling, precision = math.exp(trial[-1, CEILING]), math.exp(-noise)
    fit = fit_of(active, basal, ceiling, precision, gene.plans[rate], gene.ends, gene.pushed, least)
    if fit >= least:
        _copy(trial, promoter)
        known[FIT], known[PRIOR], known[LEVEL] = fit + constant, prior, level


@inner
def _record(gene: Gene, promoter: Array, work: Scratch, chance: Array, curves: Array) -> None:
    """Count one draw: its regulators, and the resting level as each moves while the others stay put."""
    _, bound, modules, active = work
    basal, ceiling = arrange(promoter, bound, modules), math.exp(promoter[-1, CEILING])
    for s in range(len(bound)):
        source = int(promoter[s, SOURCE])
        if source >= 0:
            promoter[s, SOURCE] = source + len(chance)
            activity(promoter, bound, modules, basal, gene.probes, active)
            promoter[s, SOURCE] = source
            chance[source] += 1
            for point in range(curves.shape[1]):
                curves[source, point] += ceiling * min(max(active[point], 0.0), 1.0)


@uncounted
def _temper(
    gene: Gene,
    promoters: Array,
    temper: Array,
    draws: int,
    seed: int,
    known: Array,
    order: Array,
    work: Scratch,
    chance: Array,
    curves: Array,
    kept: Array,
) -> float:
    np.random.seed(seed)  # numba's own stream, one for each thread
    fit = 0.0
    for step in range(-int(BURN_IN * draws) * THINNING, draws * THINNING):
        for rank in range(len(order)):
            _move(gene, promoters[order[rank]], known[order[rank]], temper[rank], work)
        rank = step % (len(order) - 1)
        cold, hot = order[rank], order[rank + 1]
        gain = (temper[rank] - temper[rank + 1]) * (known[hot, FIT] - known[cold, FIT])
        if math.log(np.random.random()) < gain:
            order[rank], order[rank + 1] = hot, cold
        if step >= 0 and step % THINNING == 0:
            fit += known[order[0], FIT]
            _record(gene, promoters[order[0]], work, chance, curves)
            keep = kept[step // THINNING * len(kept) // draws]  # the last draw of each stretch stays
            _copy(promoters[order[0]], keep)
            _copy(work[1], keep[:, SOURCE + 1 :])
            _copy(work[2], keep[len(work[1]) :, SOURCE + 1 :])
            keep[-1, -1] = arrange(promoters[order[0]], work[1], work[2])
    return fit


def sample_promoter(
    gene: Gene, promoters: Array, temper: Array, steps: int, seed: int, keep: int = 1
) -> tuple[Array, Array, float, Array]:
    """Move each of the `promoters` with the likelihood to the power `temper`, and report on the first.

    Returns each regulator's chance (source,), that times its response (source, point of the probes), the
    mean log likelihood, and `keep` draws (draw, row, 9). A draw is a promoter, beside what `arrange` makes of
    its slots and modules; its last entry is the basal rate.
    """
    chains, rows, _ = promoters.shape
    points, draws = gene.probes.shape[3], int(steps / THINNING / (1 + BURN_IN))
    active = np.empty(4 * max(len(gene.resting), points), np.float32)
    work = np.empty_like(promoters[0]), np.empty((rows - MODULES - 1, 3)), np.empty((MODULES, 3)), active
    chance, curves = np.zeros(len(gene.shares)), np.zeros((len(gene.shares), points))
    known, order = np.full((chains, 3), np.nan), np.arange(chains)
    kept = np.zeros((keep, rows, 9))
    fit = _temper(gene, promoters, temper, draws, seed, known, order, work, chance, curves, kept)
    return chance / draws, curves / draws, fit / draws, kept
