"""Bring the checkpoints of earlier releases to today's layout. Each is known by the keys that it holds."""

import numpy as np

from gkfa.arrays import Array
from gkfa.koopman.graph.own_error import OwnError
from gkfa.model.archive import Tree


def upgraded(tree: Tree, own: OwnError) -> Tree:
    """A checkpoint as `Estimator.save` would write it now.

    Parameters
    ----------
    tree : dict
        As `archive.unpack` gives it. It is changed in place.
    own : OwnError
        That of a new estimator with the checkpoint's model and settings.
    """
    if "hint" in tree["prior"]:
        _from_matrices(tree)
    if "own_error" not in tree:
        _add_own_error(tree, own)
    return tree


def _add_own_error(tree: Tree, own: OwnError) -> None:
    """The new columns are zero in all earlier rows, so only later samples can show an error."""
    rows, statistics, belief = tree["rows"], tree["statistics"], tree["belief"]
    edges = rows["carry"].shape[-1]

    def widened(array: Array, axis: int = -1) -> Array:
        return np.ascontiguousarray(np.insert(array, np.full(own.columns, edges), 0.0, axis))

    for part, name in ((rows, "carry"), (rows, "push"), (statistics, "rows"), (belief, "deviations")):
        part[name] = widened(part[name])
    for name in ("sums", "marks"):
        statistics[name] = widened(widened(statistics[name]), -2)
    tree["own_error"] = {name: getattr(own, name) for name in own.STATE}


def _from_matrices(tree: Tree) -> None:
    """The first release held matrices of nodes by nodes, and had no gate."""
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
