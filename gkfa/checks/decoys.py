"""Decoys: the sources again, from another episode or another stretch of time. Any edge from one is false."""

from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.data.series import Series
from gkfa.infer.chain import Chain
from gkfa.infer.gibbs import Slab, sample_columns
from gkfa.infer.target import Round, Target, prior, regression, slots_of
from gkfa.model import scalar

SWEEPS = 10
PAIRS = 1500  # decoy pairs that are enough to show a false share of a tenth, at one edge for each node
MOST_SETS = 8
BENEFIT = 4.0  # imagined edges that are as true as claimed; one doubtful edge then cannot shrink all others
MOST_TARGETS = 60  # of a large network; its other targets would tell the same


class Decoys(NamedTuple):
    chance: Array  # of each decoy pair that was tried
    pairs: int  # real pairs that could be edges

    def expected_false(self, least: float) -> float:
        """The real pairs that would pass this probability with no edge, less one standard error."""
        count = np.count_nonzero(self.chance > least)
        return max(count - np.sqrt(count), 0) * self.pairs / max(len(self.chance), 1)

    def shrinkage(self, probability: Array) -> float:
        """The factor that brings the probabilities' own count of false edges up to that of the decoys."""
        factor = 1.0
        for least in (0.5, 0.9):
            if (called := probability[probability > least]).size:
                true = max(len(called) - self.expected_false(least), 0)
                factor = min(factor, (true + BENEFIT) / (called.sum() + BENEFIT))
        return max(factor, 0.05)


def try_decoys(chains: list[Chain]) -> Decoys:
    """Let decoys compete with the real sources, from where each chain stands."""
    free = chains[0].hierarchy.free
    places = np.arange(0, len(free), -(-len(free) // MOST_TARGETS))
    sets = int(np.clip(PAIRS // max(free[places].sum() * len(chains), 1), 1, MOST_SETS))
    found = []
    for chain in chains:
        targets = chain.targets()
        jobs = [(targets[place], _shuffle(chain.series, chain.rng)) for _ in range(sets) for place in places]
        found += chain.workers.map(_compete, chain.shared, jobs)
    return Decoys(np.array(found)[np.tile(free[places], (sets * len(chains), 1))], int(free.sum()))


def _shuffle(series: Series, rng: np.random.Generator) -> Array:
    """The row that stands in for each. Episodes of one length are swapped, which keeps what they share."""
    order = np.arange(len(series.gap))
    timed, lengths = order[~series.resting], np.diff(np.r_[series.starts, (~series.resting).sum()])
    if len(lengths) > 2 and np.ptp(lengths) == 0:
        shift = lengths[0] * rng.integers(1, len(lengths))
    else:
        shift = int(rng.uniform(0.2, 0.8) * len(timed))
    return np.r_[np.roll(timed, shift), rng.permutation(order[series.resting])]


def _compete(shared: Round, job: tuple[Target, Array]) -> Array:
    """(source,): the chance of an edge from each source's decoy."""
    (target, order), layout = job, shared.layout
    rng = np.random.default_rng([*shared.seed, target.node, order[0]])
    blocks, paths, plan = layout.blocks(target.node), layout.paths, np.empty((6, len(order)))
    scalar.schedule(target.data, target.noise, shared.reach, plan)
    white_y, white = regression(layout, blocks, target, plan)
    for index, term in enumerate(layout.terms):
        if term.role == "edge" and term.per_target:  # its columns hold the target's own past too, which stays
            others = np.flatnonzero(
                np.arange(len(paths.series.values)) // term.scene.width != target.node // term.scene.width
            )
            blocks[index] = term.columns(
                paths.replaced(others, paths.filtered[others][:, order]), target.node
            )
        elif term.role == "edge":
            blocks[index] = blocks[index][order]
    edges = layout.edges
    white = np.concatenate([white, regression(layout, blocks, target, plan)[1][:, edges]], 1)
    slab = Slab(
        *(
            np.ascontiguousarray(np.concatenate([each, each[..., edges]], -1))
            for each in prior(layout, target)
        )
    )
    slab.group[layout.width :] += layout.group.max() + 1
    np.minimum(slab.log_odds[:, layout.width :], 0, out=slab.log_odds[:, layout.width :])  # none is required
    slots, signs = slots_of(target, layout.capacity)
    chance = sample_columns(
        white_y, np.ascontiguousarray(white), slab, slots, signs, rng.random((SWEEPS, len(slots)))
    )[0]
    return np.bincount(layout.source[edges], chance[:, layout.width :].sum(0), layout.sources)
