"""Whether what moves many nodes at the same time is better put down to unrecorded drivers than to edges."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from gkfa.arrays import Array
from gkfa.model.noise import NOTABLE
from gkfa.model.terms.drivers import broad_axes, factor_analysis

MOST_NODES = 100  # on which the two are compared


def driven_axes(innovation: Array) -> Array:
    """(node, axis): the broad axes of `innovation` (node, row); none if a tree of edges explains it as well.

    The best tree is that of Chow and Liu 1968. Both have about one number for each node.
    """
    innovation = innovation / np.sqrt(np.mean(innovation**2, 1, keepdims=True) + 1e-12)
    axes, some = broad_axes(innovation), innovation[:: -(-len(innovation) // MOST_NODES)]
    if not axes.size:
        return axes
    correlation = some @ some.T / some.shape[1]
    np.fill_diagonal(correlation, 1)
    loading, own = factor_analysis(some, axes.shape[1])
    covariance = loading @ loading.T + np.diag(own)
    # Each is a row's log likelihood, above that of independent nodes.
    drivers = (
        len(some) - np.linalg.slogdet(covariance)[1] - np.trace(np.linalg.solve(covariance, correlation))
    ) / 2
    tree = -minimum_spanning_tree(np.log1p(-(np.triu(correlation, 1) ** 2).clip(0, 1 - 1e-9)) / 2).sum()
    return axes if drivers - tree > NOTABLE * len(some) else axes[:, :0]
