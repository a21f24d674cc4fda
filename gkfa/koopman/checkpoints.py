"""Bring the first release's checkpoints, which held matrices of nodes by nodes, to today's layout."""

import numpy as np

from gkfa.model.archive import Tree


def upgraded(tree: Tree) -> Tree:
    """A checkpoint as `Estimator.save` would write it now.

    Parameters
    ----------
    tree : dict
        As `archive.unpack` gives it. It is changed in place.
    """
    if "hint" not in tree.get("prior", {}):
        return tree
    prior, local, screen = tree["prior"], tree["filter"], tree.get("screen")
    nodes = len(prior["hint"])
    every = np.tile(np.arange(nodes), (nodes, 1))
    prior |= {"weighed": every, "reciprocity": prior.pop("hint").T.astype(float), "unreciprocated": 0.0}
    channels = tree["tally"]["surprises"].shape[2]
    tree["gate"] = {"memory": np.zeros((3, nodes, channels)), "set_aside": np.zeros(nodes, np.int64)}
    if "neighbours" in local:
        node = np.repeat(np.arange(nodes), np.diff(local["starts"]))
        local["neighbours"] = local["neighbours"][np.lexsort(((local["neighbours"] - node) % nodes, node))]
        local["entries"] = local.pop("covariance")[node, local["neighbours"]]
    if screen:
        history = np.ascontiguousarray(screen["history"].transpose(2, 1, 0))
        screen |= {"history": history, "origin": 0, "shortlist": every}
    return tree
