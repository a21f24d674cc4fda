"""What the chains have learned together, in working units, over the scene's targets and sources."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gkfa.arrays import Array
from gkfa.infer.chain import Chain
from gkfa.infer.members import Member
from gkfa.model import scalar
from gkfa.model.terms.term import POINTS, Link


@dataclass(frozen=True, eq=False)
class Summary:
    """Matrices are (target, source)."""

    chain: Chain  # one of the kind that has the most weight
    chance: Array  # of an edge
    at_once: Array  # of one that acts within a step
    grid: Array  # (source, point): levels of the source, or its differences from the target
    response: Array  # (target, source, point), given the edge: a shift of the resting level, or a step
    slope: Array  # the response's mean slope, given the edge
    delay: Array  # steps, given the edge
    prior: float  # the usual chance of an edge before the data
    smoothed: Array  # (2, target, row): mean and variance
    background: Array  # (target, row)
    noise: Array  # (target, 4), as `scalar.schedule` takes it

    @property
    def link(self) -> Array:
        """The chance that either of two nodes acts on the other within a step."""
        link, both = self.at_once.copy(), self.chain.hierarchy.both
        link[both] += link[both].T
        return link.clip(0, 1)

    def step_slope(self, relative: bool) -> Array:
        """What a unit of the source adds to the target in one step, given the edge."""
        return self.slope * (1.0 if relative else -np.expm1(-np.exp(self.noise[:, :1])))


def summarise(members: list[Member], chance: Array) -> Summary:
    """The equations that the `members` drew, for edges of this `chance`."""
    chains, weights = [each.chain for each in members], np.array([each.weight for each in members])
    kinds = np.array([chain.preset.name for chain in chains])
    first = chains[int(np.argmax((kinds[:, None] == kinds) @ weights))]
    grid, relative = first.first.grid(POINTS), first.preset.relative
    # Sums over the members of what each says of an edge, times its weight and its chance of that edge.
    response, (slope, delay, at_once, total) = (
        np.zeros((*chance.shape, POINTS), np.float32),
        np.zeros((4, *chance.shape)),
    )
    for member in members:
        chain, sampled = member.chain, member.chain.mean["sign"].sum(-1, dtype=float)
        mass = member.weight * member.chance * (sampled > 0)
        share = mass / (sampled + 1e-30)
        own = _responses(chain, grid) * share.astype(np.float32)[..., None]
        if member.promoters:
            own[member.promoters.places] = member.weight * member.promoters.response
        if relative:
            slope += np.diff(_responses(chain, np.tile([-0.01, 0.01], (len(grid), 1))))[..., 0] / 0.02 * share
        response += own
        delay, total = delay + chain.mean["delay"] * share, total + mass
        at_once += np.minimum(chain.mean["at_once"] * share, mass) * (not member.promoters)
    total = total.clip(1e-30)
    response /= total.astype(np.float32)[..., None]
    if relative:
        slope /= total
    else:
        often = _how_often(first, grid)
        away = grid - (often * grid).sum(1, keepdims=True)
        response -= np.einsum("tsp,sp->ts", response, often.astype(np.float32))[..., None]
        slope = np.einsum("tsp,sp->ts", response, (often * away).astype(np.float32)) / (often * away**2).sum(
            1
        )

    def mean(of: Callable[[Chain], Array]) -> Array:
        return np.sum([weight * of(chain) for weight, chain in zip(weights, chains, strict=True)], 0)

    states, squares = mean(lambda chain: chain.mean["states"]), mean(lambda chain: chain.mean["squares"])
    return Summary(
        first,
        chance,
        chance * at_once / total,
        grid,
        response,
        slope,
        delay / total,
        float(np.median(first.mean["prior"])) if first.guide is None else first.hierarchy.density,
        np.array([states[:, 2], states[:, 3] + np.maximum(squares - states[:, 2] ** 2, 0)]),
        mean(_background),
        mean(lambda chain: chain.for_states(chain.mean["noise"])),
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
