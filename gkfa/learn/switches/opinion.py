"""The switch model's edges, from the states, noise levels and priors that the additive chain has settled."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from gkfa.arrays import Array
from gkfa.learn import episodes, kernels
from gkfa.learn.chain import Chain
from gkfa.learn.switches.lanes import WIDTH
from gkfa.learn.switches.promoter import CEILING, HILL, MODULES, SOURCE
from gkfa.learn.switches.tempering import Gene, sample_promoter

DELAYS = (0.1, 0.5, 0.75, 1.05)  # of the protein, in units of the usual time constant of a gene
RATES = (-0.45, -0.25, -0.1, 0.0, 0.1, 0.25, 0.5)  # equally likely logs of a decay rate, about a first guess
HEAT = 0.8 * np.array([1, 0.6, 0.35, 0.2, 0.1, 0.04])  # even the coldest is below 1: regulators are noisy too
SLOTS = 6  # regulators of a gene at once, besides required ones
STEPS = (2000, 20000)  # the fewest and most
WORK = 4e7  # steps times genes times rows: a smaller job gets more steps
PUSHED = 0.3  # the chance that a gene is perturbed in an episode
UNDRIVEN = -2.0  # log factor on the odds of a gene with no regulator
DEGREE = 1.5  # regulators of a gene, before any data
HUB_DOUBT = 15  # with this many targets, the additive chain's view of the hubs counts half
FIRM = 1e9  # log odds of what the user has required or ruled out
MOST_TRUST = 0.9


class Opinion(NamedTuple):
    chance: Array  # (target, source), over the chain's targets and sources
    response: Array  # (target, source, point): the chance times the response, on the links' grid
    slope: Array  # (target, source): the chance times the response's mean slope
    trust: float  # its weight, against the additive model's


def second_opinion(chain: Chain, mean: dict[str, Array], first: Array) -> Opinion | None:
    """Given the `mean` that `chain.run` gave and its edge probabilities. None unless levels are positive."""
    series = chain.series
    if not chain.kind.switches or (series.centre[chain.fitted] <= 0).any() or not chain.priors.free.any():
        return None
    switches = Switches(chain, mean, first)
    list(chain.spread(switches.sample, np.flatnonzero(switches.open).tolist()))
    # Neither figure is a marginal likelihood, so the scale of this weight is set on simulations.
    lead = np.mean(switches.fits - mean["evidence"], where=switches.open)
    most = MOST_TRUST * switches.steps / (switches.steps + STEPS[0])  # a short chain is itself in doubt
    return Opinion(switches.chance, *switches.responses(), min(float(expit((lead - 2) / 3)), most))


def _powers(levels: Array) -> Array:
    """Levels (source, delay, row), over their ceilings, as `activity` takes them."""
    levels = np.pad(levels, ((0, 0), (0, 0), (0, -levels.shape[2] % WIDTH))).clip(1e-3, 10)
    return np.power(levels[:, :, None], HILL[:, None], dtype=np.float32, order="C")


def _edge_prior(learned: Array, free: Array) -> Array:
    """(source,): between one chance for all, and the additive chain's prior (target, source)."""
    even = min(DEGREE / max(free.sum(1).max(), 1), 0.15)
    weight = len(learned) / (len(learned) + HUB_DOUBT)
    return np.minimum(1.2 * np.median(learned, 0), 0.7) ** weight * even ** (1 - weight)


class Switches:
    """Levels are in each node's standard deviations, counted from its true zero."""

    def __init__(self, chain: Chain, mean: dict[str, Array], first: Array) -> None:
        self.chain, self.first = chain, first
        self.prior = _edge_prior(mean["prior"], chain.priors.free)
        series, sources, rows = chain.series, chain.links.sources, len(chain.series.gap)
        self.zero = series.centre / series.scale
        self.zero = np.where(chain.known.inputs, np.maximum(self.zero, -series.filled.min(1)), self.zero)
        levels = chain.states[:, 2] + self.zero[:, None]
        self.ceiling = np.maximum(levels.max(1), 1e-3)
        self.ceiling[chain.fitted] = self._ceilings(levels[chain.fitted])
        self.pulse = np.zeros(rows) if chain.until is None else episodes.pulse(series, chain.until)
        self.resting = np.pad((1 - self.pulse) / (1 - self.pulse).sum(), (0, -rows % WIDTH)).astype(
            np.float32
        )
        relative = np.ascontiguousarray((levels / self.ceiling[:, None])[sources].T)
        felt = np.empty((len(DELAYS), *relative.shape))
        for delay, out in zip(DELAYS, felt, strict=True):
            kernels.low_pass(relative, series.gap, min(delay / chain.rate, series.span / 4), out)
        self.powers = _powers(felt.transpose(2, 0, 1))
        self.grid = chain.links.curves()[0]
        along = (self.grid + self.zero[sources, None]) / self.ceiling[sources, None]
        probes = np.concatenate([np.broadcast_to(np.median(relative, 0)[:, None], along.shape), along])
        self.probes = _powers(np.repeat(probes[:, None], len(DELAYS), 1))
        self.open = chain.priors.free.any(1)  # targets with an edge in doubt
        self.steps = int(np.clip(WORK / (len(first) * rows), *STEPS))
        self.chance, self.fits = np.zeros(first.shape), np.zeros(len(first))
        self.curves = np.zeros((*first.shape, self.grid.shape[1]), np.float32)

    def _ceilings(self, levels: Array) -> Array:
        """A guess at each gene's level when fully on, in any units.

        Noise grows more slowly than the level, so a gene that is noisy for its level is far below its
        ceiling. The quarter of genes that look nearest to theirs are taken to have reached it.
        """
        chain, power = self.chain, min(self.chain.power, 1)
        zero = self.zero[chain.fitted]
        variance = np.array(
            [np.exp(target.noise[1:]).sum() * target.level.mean() for target in chain.targets]
        )
        size = (variance / zero**power) ** (1 / (2 - power))
        peak = np.maximum(np.quantile(levels, 0.9, axis=1), zero)
        return np.maximum(size * np.quantile(peak / size, 0.75), 0.9 * peak)

    def sample(self, place: int) -> None:
        priors, rng = self.chain.priors, self.chain.targets[place].rng
        required = np.flatnonzero(priors.required[place])
        likely = np.flatnonzero(priors.free[place] & (self.first[place] > 0.5))
        gene, slots = self._gene(place), SLOTS + len(required)
        promoters = rng.random((len(HEAT), slots + MODULES + 1, 6))
        promoters[:, :slots, SOURCE], promoters[:, -1, CEILING] = -1, gene.ceiling
        start = np.r_[required, likely[np.argsort(-self.first[place, likely])[:3]]]
        promoters[:, : len(start), SOURCE] = start
        seed = int(rng.integers(2**31))
        self.chance[place], curves, self.fits[place] = sample_promoter(
            gene, promoters, HEAT, self.steps, seed
        )
        self.curves[place] = curves[:, : self.grid.shape[1]]

    def responses(self) -> tuple[Array, Array]:
        """The curves about their means, and their slopes, both over the levels that each source took."""
        states = self.chain.states[self.chain.links.sources, 2]
        often = np.array(
            [
                np.bincount(abs(x[:, None] - grid).argmin(1), minlength=len(grid))
                for x, grid in zip(states, self.grid, strict=True)
            ]
        )
        often = (often + 0.01) / (often + 0.01).sum(1, keepdims=True)
        away = self.grid - (often * self.grid).sum(1, keepdims=True)
        curves = self.curves - np.einsum("tsp,sp->ts", self.curves, often)[..., None]
        return curves, np.einsum("tsp,sp->ts", curves, often * away) / (often * away**2).sum(1)

    def _gene(self, place: int) -> Gene:
        chain, node = self.chain, self.chain.fitted[place]
        allowed = chain.priors.signs[place].T
        edge = np.where(chain.priors.required[place], FIRM / 1e3, logit(self.prior))
        wanted = np.sqrt(self.first[place] + 1e-4) * allowed.any(0)
        counts = np.ceil(wanted / wanted.sum() * 8 * len(wanted)).astype(int)
        return Gene(
            self.powers,
            self.resting,
            self.probes,
            *self._plans(place),
            ends=np.r_[np.flatnonzero(chain.series.gap == 0)[1:], len(self.pulse)],
            samples=int(np.isfinite(chain.targets[place].y).sum()),
            pushed=PUSHED * (chain.until is not None),
            ceiling=float(np.log(self.ceiling[node])),
            log_odds=np.ascontiguousarray(np.where(allowed, edge, -FIRM)),
            undriven=UNDRIVEN,
            offers=np.repeat(np.arange(len(counts)), counts),
            shares=np.log(np.maximum(counts, 1) / counts.sum()),
        )

    def _plans(self, place: int) -> tuple[Array, Array]:
        """The target's scalar filter at each decay rate, and the constants of its likelihood."""
        chain, target, rows = self.chain, self.chain.targets[place], len(self.pulse)
        y, pulse = target.y + self.zero[chain.fitted[place]], self.pulse[:, None].astype(np.float32)
        plans, constants = np.empty((len(RATES), rows, 6), np.float32), np.empty(len(RATES))
        plan, white_y, white = np.empty((5, rows)), np.empty(rows), np.empty_like(pulse)
        usual = (target.noise[0] + np.log(chain.rate)) / 2
        for index, away in enumerate(RATES):
            noise = np.array([usual + away, *target.noise[1:]])
            constants[index] = kernels.schedule(y, chain.design.gap, target.level, noise, 0.0, plan)
            kernels.whiten(y, pulse, plan, white_y, white, 0)
            plan[kernels.KEEP, 1:] *= 1 - plan[kernels.GAIN, :-1]
            plans[index].T[:] = (
                *plan[[kernels.KEEP, kernels.DRIVE, kernels.WEIGHT]],
                white_y,
                white[:, 0],
                self.pulse,
            )
        return plans, constants
