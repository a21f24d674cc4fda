"""What a fit found besides edges, and what its checks against the recording showed, in plain words."""

import numpy as np

from gkfa.infer.learning import Learned
from gkfa.words import listing, plural

NOISELESS = 0.01  # measurement over process variance
AGREEING = 0.1  # the standard error of a probability, between chains
TRUSTED = 0.8  # of the probabilities, what the decoys must leave


def converged(learned: Learned) -> bool:
    """The chains agree on nine in ten of the edges that matter."""
    errors = learned.summary.error[learned.summary.chance > 0.25]
    return bool(not errors.size or np.quantile(errors, 0.9) < 2 * AGREEING)


def trusted(learned: Learned) -> bool:
    """Nothing in the table or among the decoys speaks against the probabilities."""
    return learned.verdict.shrinkage >= TRUSTED and not learned.cleaned.doubtful.any()


def sentences(learned: Learned) -> list[str]:
    found, chain, summary = list(learned.cleaned.notes), learned.chains[0], learned.summary
    names = np.array(chain.scene.names)
    if chain.series.levelled:
        found.append(
            "Each episode has a level of its own. The edges are those within episodes; see `background`."
        )
    for term, chance in chain.by_term().items():
        carriers = chain.scene.targets[chance.max(1, initial=0) > 0.5]
        if len(carriers) and term.describe():
            found.append(
                f"{listing(names[carriers])} {'show' if len(carriers) > 1 else 'shows'} {term.describe()}. "
                "The fit set that apart from the edges; see `background`."
            )
    linked = np.argwhere((summary.link > 0.5) & (chain.scene.targets[:, None] < chain.scene.sources))
    if len(linked):
        pairs = [
            f"{names[chain.scene.targets[target]]} with {names[chain.scene.sources[source]]}"
            for target, source in linked
        ]
        found.append(
            f"{plural(len(pairs), 'pair')} of nodes ({listing(pairs, 3)}) "
            f"{'move' if pairs[1:] else 'moves'} together within one sample, so the direction is in doubt; "
            "see `link_probability`. Sample faster, or intervene."
        )
    if learned.verdict.shrinkage < TRUSTED:
        found.append(
            "Decoys, which are sources shifted in time, passed for edges too often, so the model misses "
            "something in this recording. The probabilities were multiplied by "
            f"{learned.verdict.shrinkage:.2f}; read them as a ranking."
        )
    if learned.verdict.inflation > 1:
        found.append(
            "The nodes move together so much that most pairs seem to drive one another a little. "
            "Only edges that stand out from that bulk were kept."
        )
    if not converged(learned):
        found.append("The sampler's chains disagree on some edges; `chain_spread` says which.")
    if np.median(summary.noise[:, 2] - summary.noise[:, 1]) < np.log(NOISELESS):
        found.append(
            "The samples show almost no noise, as if already smoothed. The states just repeat them, and the "
            "bound leaves out any error that smoothing has hidden."
        )
    return found
