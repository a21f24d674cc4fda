"""An order of the nodes in which sources come first, as far as loops allow."""

import numpy as np

from gkfa.arrays import Array
from gkfa.model.terms.term import Scene


def ranks(scene: Scene, edges: Array, at_once: Array, rng: np.random.Generator) -> Array:
    """(node,): each one's place. No edge of `at_once` points backwards, and few of the other `edges` do.

    Both are (target, source). The next node is drawn from those that wait for the fewest sources.
    """
    nodes = len(scene.names)
    waits, rank = rng.random(nodes), np.full(nodes, nodes)
    pulls = (edges + nodes * at_once) * ~scene.inputs[scene.sources]
    waits[scene.targets] += pulls.sum(1)
    left = np.arange(len(scene.sources))  # a node that drives none comes last
    for place in range(len(left)):
        source = left[waits[scene.sources[left]].argmin()]
        rank[scene.sources[source]], left = place, left[left != source]
        waits[scene.targets] -= pulls[:, source]
    return rank
