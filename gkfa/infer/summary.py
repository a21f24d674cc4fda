"""What the chains have learned together, in working units, over the scene's targets and sources."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from gkfa.arrays import Array
from gkfa.infer.chain import Chain
from gkfa.infer.gibbs import NEVER
from gkfa.infer.promoters.sampling import Promoters
from gkfa.model import scalar
from gkfa.model.terms.same_time import SameTime
from gkfa.model.terms.term import Link

POINTS = 25  # on a response curve
DOUBT = 1e-3  # the most taken off a probability; less for a stronger edge, so that sure edges have an order
LINK_DOUBT = 0.1  # the same for a link, by its partial correlation; a weak one may be the trace of a misfit


@dataclass(frozen=True, eq=False)
class Summary:
    """Matrices are (target, source)."""

    chance: Array  # of an edge that acts over time
    link: Array  # of a link at the same time
    spread: Array  # the range of the chains' chances
    error: Array  # the standard error of `chance`
    grid: Array  # (source, point): levels of the source, or its differences from the target
    response: Array  # (target, source, point), given the edge: a shift of the resting level, or a step
    slope: Array  # the response's mean slope, given the edge
    delay: Array  # steps, given the edge
    prior: float  # the usual chance of an edge before the data
    smoothed: Array  # (2, target, row): mean and variance
    background: Array  # (target, row)
    noise: Array  # (target, 4), as `scalar.schedule` takes it
    settings: dict[str, Any]  # what the fit chose, fit for JSON

    def step_slope(self, relative: bool) -> Array:
        """What a unit of the source adds to the target in one step, given the edge."""
        return self.slope * (1.0 if relative else -np.expm1(-np.exp(self.noise[:, :1])))


def edge_chance(chain: Chain, sampled: Array | None = None) -> Array:
    """The sampled chance, and that of an edge which stayed silent because its source hardly moved."""
    chance = chain.mean["sign"].sum(-1, dtype=float) if sampled is None else sampled
    # Where an edge may have several columns, the estimate of a sure one scatters about 1 by a few hundredths.
    chance = np.minimum(chance + (chain.preset.further > NEVER) * np.maximum(chance - 0.94, 0), 1)
    flat = np.clip(1 - chain.states()[1][chain.scene.sources].var(1), 0, 1)
    silent = chain.preset.silent * flat * np.minimum(chain.mean["prior"], 0.5) * chain.hierarchy.free
    return chance + (1 - chance) * silent


def summarise(chains: list[Chain], promoters: list[Promoters | None], weight: float, grid: Array) -> Summary:
    """Chains count alike. Within one that has promoters, these have the given `weight`."""
    first, count = chains[0], len(chains)
    often = _how_often(first, grid)
    chances, links = [], []
    response = np.zeros((len(first.scene.targets), *grid.shape), np.float32)
    slope = delay = strength = 0.0
    for chain, found in zip(chains, promoters, strict=True):
        sampled, chance = chain.mean["sign"].sum(-1, dtype=float) + 1e-30, edge_chance(chain) + 1e-30
        share = (1 - weight * bool(found)) * chance / sampled / count
        response += _responses(chain, grid) * share.astype(np.float32)[..., None]
        if chain.preset.relative:
            near = np.tile([-0.01, 0.01], (len(grid), 1))
            slope = slope + np.diff(_responses(chain, near))[..., 0] / 0.02 * share
        if found:
            chance = (1 - weight) * chance + weight * found.chance
            response += weight / count * found.response
        delay = delay + chain.mean["delay"] / sampled * chance / count
        strength = strength + abs(chain.mean["weight"]) / sampled / chain.size / count
        chances.append(chance)
        links.append(_links(chain))
    chance = np.mean(chances, 0)
    response /= chance.astype(np.float32).clip(1e-30)[..., None]
    if first.preset.relative:
        slope = slope / chance
    else:
        away = grid - (often * grid).sum(1, keepdims=True)
        response -= np.einsum("tsp,sp->ts", response, often.astype(np.float32))[..., None]
        slope = np.einsum("tsp,sp->ts", response, (often * away).astype(np.float32)) / (often * away**2).sum(
            1
        )
    if count == 1:  # the two halves of one chain
        away = (1 - weight) * (edge_chance(first, first.halfway) - edge_chance(first))
        chances = [chance + away, chance - away]
    states, squares = (np.mean([chain.mean[name] for chain in chains], 0) for name in ("states", "squares"))
    return Summary(
        np.minimum(chance, 1) * (1 - DOUBT / (1 + strength)),
        np.mean(links, 0),
        np.minimum(np.ptp(chances, axis=0), 1),
        np.std(chances, 0, ddof=1) / np.sqrt(len(chances)),
        grid,
        response,
        np.asarray(slope),
        delay / chance,
        float(np.median(first.mean["prior"])),
        np.array([states[:, 2], states[:, 3] + np.maximum(squares - states[:, 2] ** 2, 0)]),
        np.mean([_background(chain) for chain in chains], 0),
        np.mean([chain.for_states(chain.mean["noise"]) for chain in chains], 0),
        _settings(chains) | {"switch_weight": round(weight * sum(map(bool, promoters)) / count, 3)},
    )


def resting_gain(chain: Chain) -> Array:
    """(target,): what a weight of 1 adds to the resting level, or to a step if links are relative."""
    rates = np.exp(chain.mean["noise"][:, 0])
    return np.ones_like(rates) if chain.preset.relative else 1 + chain.reach / rates


def _responses(chain: Chain, grid: Array) -> Array:
    """(target, source, point): the mean effect of a source that stays at each level, with all else at 0."""
    scene, effect = chain.scene, chain.mean["effect"]
    found = np.zeros((len(scene.targets), *grid.shape), np.float32)
    for term, at in chain.shared.layout:
        if not isinstance(term, Link):
            continue
        groups = np.arange(len(found))[:, None] if term.per_target else [np.arange(len(found))]
        for places in groups:
            basis = term.basis(int(scene.targets[places[0]]))
            assert basis is not None
            gain: Any = sum(tap.weight * (tap.signal == scene.sources[term.source]) for tap in basis.taps)
            shapes = basis.shaped(grid[term.source].T * gain).astype(np.float32).transpose(2, 0, 1)
            weights = effect[places, at].reshape(len(places), len(term.source), -1)
            for given, source in enumerate(term.source.tolist()):
                found[places, source] += weights[:, given] @ shapes[given]
    return found * resting_gain(chain).astype(np.float32)[:, None, None]


def _how_often(chain: Chain, grid: Array) -> Array:
    """(source, point): the share of its time that each source spent nearest to each level."""
    pairs = zip(chain.states()[1][chain.scene.sources], grid, strict=True)
    often = np.array(
        [np.bincount(np.searchsorted((at[1:] + at[:-1]) / 2, x), minlength=len(at)) for x, at in pairs]
    )
    return (often + 0.01) / (often + 0.01).sum(1, keepdims=True)


def _links(chain: Chain) -> Array:
    """Each of two nodes judges their link. Where both can, it has the geometric mean of their chances."""
    found = np.zeros(chain.hierarchy.free.shape)
    for term, chance in chain.by_term().items():
        if isinstance(term, SameTime):
            rows, columns = (
                np.searchsorted(each, term.partners) for each in (chain.scene.targets, chain.scene.sources)
            )
            found[:, columns] = np.minimum(chance, 1)
            both = found[np.ix_(rows, columns)]
            size = abs(chain.mean["effect"][:, chain.shared.layout.driving :][rows])
            order = 1 - LINK_DOUBT * np.exp(-4 * np.sqrt(size * size.T))
            found[np.ix_(rows, columns)] = np.sqrt(both * both.T) * order * (1 - np.eye(len(rows)))
    return found


def _background(chain: Chain) -> Array:
    """The drive of the background and the unrecorded drivers, passed through each target's own decay."""
    found, plan = np.zeros_like(chain.mean["background"]), np.empty((6, len(chain.series.gap)))
    out = np.empty((4, plan.shape[1]))
    for place in np.flatnonzero(chain.mean["background"].any(1)):
        data = chain.scaled[place].copy()
        data[scalar.SAMPLE], data[scalar.BASAL], data[scalar.HELD] = np.nan, 0, 0 * data[scalar.HELD]
        scalar.schedule(
            data, np.r_[chain.mean["noise"][place, :3], not chain.preset.relative], chain.reach, plan
        )
        scalar.smooth(data[scalar.SAMPLE], chain.mean["background"][place], plan, out)
        found[place] = out[0]
    return found


def _settings(chains: list[Chain]) -> dict[str, Any]:
    first = chains[0]
    used = np.sum([chain.mean["shape"].sum((0, 1), dtype=float) for chain in chains], 0)
    return {
        "link": "difference" if first.preset.relative else "level",
        "shapes": dict(
            zip(first.first.shapes, (used / max(used.sum(), 1e-300)).round(3).tolist(), strict=True)
        ),
        "start_at_rest": bool(np.mean([chain.mean["noise"][:, 3] for chain in chains]) > 0.5),
        "noise_power": first.power,
        "tail_freedom": None if first.volatility.freedom == np.inf else first.volatility.freedom,
        "spell_length": first.volatility.memory * first.series.interval or None,
        "time_constant": None if first.preset.relative else first.series.interval / first.rate,
        "sources_per_target": float(np.mean([chain.mean["sign"].sum((1, 2)) for chain in chains])),
        "temper": float(np.median(first.temper * first.recent["unlinked"])),
        "rounds": len(first.draws),
        "chains": len(chains),
        "kinds": dict(Counter(chain.preset.name for chain in chains)),
    }
