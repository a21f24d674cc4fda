"""Scores against the truth. Nothing that estimates may import this module."""

import numpy as np
import xarray as xr

from gkfa.arrays import Array, wrap


def ranking_scores(ranked: Array) -> dict[str, float]:
    """`auroc` and DREAM's `aupr` of a list of pairs, best first, each true if it is an edge."""
    return _areas(np.asarray(ranked, float))


def graph_scores(probability: Array, truth: Array) -> dict[str, float]:
    """`auroc`, `aupr` and `f1` over distinct nodes. A NaN in `truth` leaves that pair out.

    Tied pairs share their edges equally, so the order of the nodes cannot earn a score.
    """
    value, edge = _pairs(probability, truth)
    _, tie, size = np.unique(-value, return_inverse=True, return_counts=True)
    return _areas(np.repeat(np.bincount(tie, edge) / size, size)) | {"f1": _f1(value, edge)}


def _pairs(probability: Array, truth: Array) -> tuple[Array, Array]:
    scored = ~np.eye(len(truth), dtype=bool) & ~np.isnan(truth)
    return probability[scored], truth[scored] != 0


def _f1(probability: Array, edge: Array) -> float:
    called = probability > 0.5
    return float(2 * (called & edge).sum() / (called.sum() + edge.sum())) if edge.any() else np.nan


def _areas(hit: Array) -> dict[str, float]:
    edges, gaps = hit.sum(), (1 - hit).sum()
    if edges < 0.5 or gaps < 0.5:
        return {"auroc": np.nan, "aupr": np.nan}
    false_before = np.cumsum(1 - hit) - (1 - hit)
    auroc = 1 - hit @ (false_before + (1 - hit) / 2) / (edges * gaps)
    rank = np.arange(1, len(hit) + 1)
    precision = 1 - false_before * np.log(rank / np.maximum(rank - 1, 1))
    return {"auroc": float(auroc), "aupr": float(hit @ precision / edges)}


def score(result: xr.Dataset, truth: xr.Dataset) -> xr.Dataset:
    """Every score that `truth` allows, over the nodes that were seen at least once.

    `truth` holds `true_state`, `true_adjacency` or both. Its attributes say whether states are angles
    (`circular`), whether observations are of the states themselves (`direct`), and whether the
    adjacency holds weights (`weighted`) or only marks edges.
    """
    seen = result.observation.notnull()
    seen = seen.any([axis for axis in seen.dims if axis != "node"])
    if not seen.any() and "edge_learnable" in result:  # a fit of resting levels alone
        seen = result.edge_learnable.any("source").rename(target="node")
    scores: dict[str, object] = {}
    if "true_state" in truth:
        scores |= _state_scores(result, truth, seen)
    if "true_adjacency" in truth:
        scores |= _edge_scores(result, truth, seen.values)
    return xr.Dataset(scores)


def square(variable: xr.DataArray) -> Array:
    """(source, target), with 0 from the nodes that a large result does not list as sources."""
    if variable.sizes["source"] < variable.sizes["target"]:
        variable = variable.reindex(source=variable.target.values, fill_value=0)
    return variable.transpose("source", "target").values


def _state_scores(result: xr.Dataset, truth: xr.Dataset, seen: xr.DataArray) -> dict[str, object]:
    def error(estimate: xr.DataArray) -> xr.DataArray:
        miss = estimate - truth.true_state
        return miss.copy(data=wrap(miss.values)) if truth.attrs.get("circular") else miss

    miss = error(result.state)
    covered = (abs(miss) <= 1.96 * result.state_std).where(miss.notnull())
    scores: dict[str, object] = {
        "rmse": np.sqrt((miss**2).where(seen).mean()),
        "coverage": covered.where(seen).mean(),
        "node_mse": (miss**2).mean([axis for axis in miss.dims if axis != "node"]),
    }
    if truth.attrs.get("direct", True):
        scores["raw_rmse"] = np.sqrt((error(result.observation) ** 2).mean())
    return scores


def _edge_scores(result: xr.Dataset, truth: xr.Dataset, seen: Array) -> dict[str, object]:
    among = np.ix_(seen, seen)

    def matrix(variable: xr.DataArray) -> Array:
        return square(variable)[among]

    true = matrix(truth.true_adjacency)
    scores: dict[str, object] = dict(graph_scores(matrix(result.edge_probability), true))
    if truth.attrs.get("weighted") and true.any():
        scores["frobenius_error"] = np.linalg.norm(matrix(result.adjacency) - true) / np.linalg.norm(true)
    if "adjacency_history" in result:
        # A graph that changes is scored against what it was at each snapshot.
        f1, errors = [], []
        for index, share in enumerate(result.snapshot.values):
            then = matrix(truth.earlier_adjacency) if share <= truth.attrs.get("rewire_at", 0) else true
            f1.append(_f1(*_pairs(matrix(result.probability_history[index]), then)))
            if "frobenius_error" in scores:
                errors.append(
                    np.linalg.norm(matrix(result.adjacency_history[index]) - then) / np.linalg.norm(then)
                )
        scores["f1_history"] = ("snapshot", f1)
        if errors:
            scores["frobenius_history"] = ("snapshot", errors)
    return scores
