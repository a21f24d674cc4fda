"""From the model's chances to the reported probabilities: what the checks leave, and what links add."""

from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.checks.decoys import Decoys, try_decoys
from gkfa.checks.inflation import inflation, t_scores
from gkfa.checks.knockouts import confirmation
from gkfa.infer.chain import Chain
from gkfa.infer.summary import Summary
from gkfa.model.terms.term import Scene

UNTRUSTED = 0.45  # the factor on the chance of an edge that the table's own structure could have made
# A node that leads its partner, or may alone be a source, gets up to this share of their link. Unequal noise
# or a common cause can also make one lead, so it is never sure.
ORIENTED = 0.85
LIKELY = (0.3, 0.6)  # the chances between which a lagged edge comes to count against a link
# In standard errors: where a lead starts to count, and the scale on which it grows.
LEAD, CLEAR_LEAD = 3.0, 6.0


class Verdict(NamedTuple):
    """Matrices are (target, source), over the scene's."""

    probability: Array
    acting: Array  # of an edge that acts over time, without the share of a same-time link
    decoys: Decoys
    shrinkage: float  # what the decoys left of the probabilities
    inflation: float

    @property
    def decoy_probability(self) -> Array:
        return self.shrinkage * np.minimum(self.decoys.chance, 1)


def judge(chains: list[Chain], summary: Summary, doubtful: Array) -> Verdict:
    """`doubtful` (node,) is true where the table's structure could pass for edges into the node."""
    chain, scene = chains[0], chains[0].scene
    free, required, both = chain.hierarchy.free, chain.hierarchy.required, chain.hierarchy.both
    factor, ceiling = 1.0, np.ones(free.shape)
    if not chain.preset.relative and scene.width == 1:
        factor, ceiling = inflation(scene, summary.chance, summary.delay, summary.link, free, summary.prior)
    decoys = try_decoys(chains)
    shrinkage = decoys.shrinkage(summary.chance[free])
    acting = np.where(required, 1, np.minimum(summary.chance, ceiling) * free * confirmation(chain, summary))
    share = _shares(scene, summary.link, free, both)
    direct = np.mean([each.preset.direct for each in chains])
    # Unequal noise makes faint lagged edges beside any link, so only a likely one may orient it.
    likely = acting * np.clip((acting - LIKELY[0]) / np.ptp(LIKELY), 0, 1)
    # A doubtful link counts for little: with few samples, any misfit that two nodes share makes one.
    linked = direct * summary.link**3 * share * _unexplained(scene, likely, both)
    # The two ways to an edge add up, but no further than the link's direction is known.
    ahead = likely.copy()
    ahead[both] -= likely[both].T
    known = np.maximum(share * summary.link, np.minimum(share, 0.45)) + np.maximum(ahead - 0.1, 0)
    faint = likely + (acting - likely) * (1 - summary.link)
    either = np.maximum(acting, np.minimum(faint + (1 - faint) * linked, known))
    trust = shrinkage * np.where(doubtful[scene.targets, None], UNTRUSTED, 1) * free
    return Verdict(
        np.where(required, 1, either * trust),
        np.where(required, 1, acting * trust),
        decoys,
        shrinkage,
        factor,
    )


def _shares(scene: Scene, link: Array, free: Array, both: tuple[Array, ...]) -> Array:
    """Each direction's share of a link. Unless it is instant, one node predicts the other better."""
    series, reverse = scene.series, np.zeros(free.shape, bool)
    reverse[both] = free[both].T
    share, rows = np.where(reverse, 0.5, ORIENTED), np.flatnonzero(series.elapsed >= 2)
    earlier = [series.earlier(lag)[rows] for lag in (1, 2)]
    for target, source in np.argwhere(reverse & (link > 0.2)) if len(rows) > 10 else ():
        pair = series.filled[[scene.sources[source], scene.targets[target]]]
        past = np.concatenate([pair[:, each] for each in earlier])
        sign = np.sign(np.diff(pair[0]) @ np.diff(pair[1]))
        lead = sign * (t_scores(past, pair[1, rows])[0] - t_scores(past, pair[0, rows])[1])
        share[target, source] += (
            (ORIENTED - 0.5) * np.sign(lead) * np.tanh(max(abs(lead) - LEAD, 0) / CLEAR_LEAD)
        )
    return share


def _unexplained(scene: Scene, sure: Array, both: tuple[Array, ...]) -> Array:
    """The chance that no reverse edge, common source or path through a third node makes a link."""
    rows, columns = (each.ravel() for each in both)
    around = sure @ sure[rows].T + sure[:, columns] @ sure[rows][:, columns]  # (target, node that is both)
    around[rows] += (sure[rows][:, columns] @ sure[rows][:, columns]).T
    left = np.ones(sure.shape)
    left[:, columns] = np.exp(-2 * around)
    left[both] *= 1 - sure[both].T
    return left
