"""Whether the samplers' independent runs agree."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.infer.members import Member, pooled_chance

MATTERS = 0.25  # the probability from which an edge is looked at
# Runs agree on an edge if they differ by less than half of what single draws of an even chance do. That is a
# potential scale reduction of 1.15 (Gelman and Rubin 1992).
AGREEING = 0.25
SHARE = 0.9  # of those edges, on which the runs must agree


class Agreement(NamedTuple):
    spread: Array  # (target, source): the range of the runs' chances, with each model at its weight
    converged: bool


def agreement(members: list[Member]) -> Agreement:
    """Runs are compared within each model, since models may rightly differ. A lone run is cut in halves.

    The standard deviation between runs does not shrink as runs are added, so many can fail as well as one.
    """
    models: dict[tuple[str, int], list[Member]] = defaultdict(list)
    for member in members:
        models[member.name, int(member.chain.hierarchy.free.sum())].append(member)
    spread, deviation = np.zeros((2, *members[0].chain.hierarchy.free.shape))
    for same in models.values():
        runs, weight = np.concatenate([each.runs for each in same]), sum(each.weight for each in same)
        runs = runs if len(runs) > 1 else same[0].halves
        spread += weight * np.ptp(runs, axis=0)
        deviation += weight * np.std(runs, 0, ddof=1)
    matter = deviation[pooled_chance(members) > MATTERS]
    return Agreement(spread.clip(0, 1), bool(not matter.size or np.mean(matter < AGREEING) >= SHARE))
