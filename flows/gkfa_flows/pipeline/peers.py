"""Other tools' methods, for comparison. They get the recording that gkfa gets, and are tuned on it alone.

None estimates states, and none gives probabilities. So `edge_probability` holds a rank: above 0.9 for the
edges that the method selects, and below 0.5 for the others.
"""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from gkfa.arrays import Array
from gkfa.data import clock

MOST_LAGS = 12  # PCMCI+ takes minutes beyond this
PENALTIES = np.logspace(-1, 4, 11)  # on standardised nodes: from next to none, to no fit at all
FOLDS = 5  # the usual number. They are stretches of time, since neighbouring rows are alike
FDR = 0.05  # the convention, where a study gives no `fdr`
LEVEL = 0.01  # tigramite's default for PCMCI+
_FLOOR = 1e-6  # dynGENIE3's least height above the lowest level, since 0 has no logarithm
_GAP = 1e30  # tigramite wants a number for a missing value


class Graph(NamedTuple):
    """Each (source, target)."""

    strength: Array  # larger for a likelier edge
    weight: Array
    selected: Array | None  # None if the method only ranks
    tuning: str


def estimate(method: str, recording: xr.Dataset, values: dict[str, Any], seed: int) -> xr.Dataset:
    """The method's graph, under the keys of a study."""
    if recording.observation.ndim != 3:
        raise ValueError(
            f"`{method}` needs one number for each node and time, and this recording has several."
        )
    allowed, required = _known_edges([str(name) for name in recording.node.values], values)
    episodes, times = episodes_of(recording)
    whole = pd.DataFrame(recording.observation.values.reshape(-1, len(allowed)))
    varies = (whole.max() > whole.min()).to_numpy()
    if varies.sum() < 2 or sum(len(each) - 1 for each in episodes) < FOLDS:
        raise ValueError(f"`{method}` needs two nodes that vary, and {FOLDS} pairs of consecutive samples.")
    # dynGENIE3 takes a constant node like any other. The tests of the other two divide by a node's spread.
    kept = (whole.count() > 0).to_numpy() if method == "trees" else varies
    episodes = [each[:, kept] for each in episodes]
    if method != "trees":
        episodes = on_a_grid(episodes, times)
    lags = values["lags"] or (1 if method == "trees" else longest_lag(episodes))
    if sum(max(len(each) - lags, 0) for each in episodes) < FOLDS:
        raise ValueError(f"The episodes are too short for {lags} lags. Give fewer `lags`.")
    possible = allowed | required
    if method == "ridge_var":
        graph = ridge_var(episodes, lags, best_penalty(episodes, lags), values["fdr"] or FDR)
    elif method == "trees":
        graph = trees(
            episodes, lags, values["tree_count"], seed, times, np.count_nonzero(possible[kept], 1) > 0
        )
    else:
        graph = pcmci_plus(episodes, lags, possible[np.ix_(kept, kept)])
    return _labelled(graph, recording, kept, allowed, required)


def episodes_of(recording: xr.Dataset) -> tuple[list[Array], list[Array]]:
    """The samples (time, node) and the times of each episode that has a step, without its padding."""
    samples, times = recording.observation.values, recording.sample_time.values
    taken = np.isfinite(times)
    stepping = np.flatnonzero(taken.sum(1) > 1)
    return [samples[at, taken[at]] for at in stepping], [times[at, taken[at]] for at in stepping]


def on_a_grid(episodes: list[Array], times: list[Array]) -> list[Array]:
    """With a row of missing values for each sample that an even clock skipped, for methods that count rows.

    Samples that lie on no grid stay as they are.
    """
    gaps = np.concatenate([np.diff(each) for each in times])
    steps = clock.in_steps(gaps, clock.usual_step(gaps))
    if (steps == steps.round()).mean() < 0.95:
        return episodes
    widths = np.clip(steps.round(), 1, 2 * MOST_LAGS + 1).astype(int)  # no test reaches across a longer gap
    ends = np.cumsum([len(each) - 1 for each in episodes])
    spaced = []
    for each, apart in zip(episodes, np.split(widths, ends[:-1]), strict=True):
        spaced.append(np.full((apart.sum() + 1, each.shape[1]), np.nan))
        spaced[-1][np.r_[0, apart.cumsum()]] = each
    return spaced


def longest_lag(episodes: list[Array]) -> int:
    """The longest at which forward selection finds one node to predict another, at Bonferroni's level.

    The error of a full VAR would not do: it pays for every pair's lags, and so misses a few long delays.
    """
    # The longest leaves three quarters of a typical episode.
    most = int(np.clip(np.median([*map(len, episodes)]) // 4, 1, MOST_LAGS))
    past, present = rows(standardised(episodes), most)
    nodes, longest = present.shape[1], 1
    needed = stats.chi2.isf(FDR / (most * nodes**2), 1)
    for target, wanted in enumerate(present.T):
        seen = np.isfinite(wanted)
        design, residual = past[seen].reshape(seen.sum(), most * nodes), wanted[seen]
        for taken in range(min(len(residual) // 4, most * nodes)):
            norms = np.maximum((design**2).sum(0), 1e-9)
            gain = (residual @ design) ** 2 / norms
            best = int(gain.argmax())
            if gain[best] * (len(residual) - taken) <= needed * (residual @ residual - gain[best]) + 1e-9:
                break
            longest = max(longest, best // nodes + 1 if best % nodes != target else 1)
            column = design[:, best] / np.sqrt(norms[best])
            residual, design = (
                residual - column * (column @ residual),
                design - np.outer(column, column @ design),
            )
    return longest


def best_penalty(episodes: list[Array], lags: int) -> float:
    """That with which a ridge VAR best predicts stretches that it was not fitted to."""
    past, present = rows(standardised(episodes), lags)
    design, errors = past.reshape(len(past), -1), np.zeros(len(PENALTIES))
    for held in np.array_split(np.arange(len(design)), FOLDS):
        left, singular, right = np.linalg.svd(np.delete(design, held, 0), full_matrices=False)
        projected, rotated = left.T @ np.nan_to_num(np.delete(present, held, 0)), design[held] @ right.T
        for at, penalty in enumerate(PENALTIES):
            predicted = rotated * (singular / (singular**2 + penalty)) @ projected
            errors[at] += np.nansum((present[held] - predicted) ** 2)
    return float(PENALTIES[errors.argmin()])


def ridge_var(episodes: list[Array], lags: int, penalty: float, fdr: float = FDR) -> Graph:
    """Granger's test in a ridge VAR: a Wald statistic over each source's lags, then Benjamini-Hochberg."""
    past, present = rows(standardised(episodes), lags)
    nodes = present.shape[1]
    wald, weight = np.zeros((2, nodes, nodes))
    patterns, pattern_of = np.unique(np.isfinite(present).T, axis=0, return_inverse=True)
    for index, seen in enumerate(patterns):  # targets with the same gaps share one inverse
        targets = np.flatnonzero(pattern_of.ravel() == index)
        design, wanted = past[seen].reshape(seen.sum(), lags * nodes), present[seen][:, targets]
        gram = design.T @ design
        inverse = np.linalg.inv(gram + penalty * np.eye(len(gram)))
        coefficients = inverse @ design.T @ wanted
        freedom = max(seen.sum() - np.trace(inverse @ gram), 1)
        variance = np.maximum(((wanted - design @ coefficients) ** 2).sum(0) / freedom, 1e-12)
        # The estimate's own covariance, by source: (source, lag, lag).
        blocks = np.einsum("asbs->sab", (inverse @ gram @ inverse).reshape(lags, nodes, lags, nodes))
        coefficients = coefficients.reshape(lags, nodes, -1)
        precision = np.linalg.pinv(blocks, hermitian=True)
        wald[:, targets] = np.einsum("ast,sab,bst->st", coefficients, precision, coefficients) / variance
        weight[:, targets] = coefficients.sum(0)
    pairs, selected = ~np.eye(nodes, dtype=bool), np.zeros((nodes, nodes), bool)
    selected[pairs] = stats.false_discovery_control(stats.chi2.sf(wald[pairs], lags)) <= fdr
    return Graph(
        wald, weight, selected, f"Cross-validation chose a penalty of {penalty:.3g}, with lags = {lags}."
    )


def trees(
    episodes: list[Array],
    lags: int = 1,
    count: int = 1000,
    seed: int = 0,
    times: list[Array] | None = None,
    regulators: Array | None = None,
) -> Graph:
    """dynGENIE3 (Huynh-Thu and Geurts 2018): a random forest for each node's `dx/dt + decay x`.

    Without `times`, samples are one unit apart. `regulators` marks the nodes that a forest may split on.
    Its authors have one lag, and no missing values.
    """
    from sklearn.ensemble import RandomForestRegressor

    nodes = episodes[0].shape[1]
    times = times or [np.arange(len(each), dtype=float) for each in episodes]
    sources = np.arange(nodes) if regulators is None else np.flatnonzero(regulators)
    past, _ = rows(episodes, lags)
    rates = decay(episodes, times)
    made = np.concatenate(
        [production(*each, rates)[lags - 1 :] for each in zip(episodes, times, strict=True)]
    )
    importance = np.zeros((nodes, nodes))
    for target, wanted in enumerate(made.T):
        if len(sources) and (seen := np.isfinite(wanted)).any():
            forest = RandomForestRegressor(count, max_features="sqrt", random_state=seed)
            forest.fit(past[seen][..., sources].reshape(seen.sum(), -1), wanted[seen])
            # The variance that each source explains. `feature_importances_` would scale each tree's to 1.
            explained = sum(tree.tree_.compute_feature_importances(normalize=False) for tree in forest)
            importance[sources, target] = np.reshape(explained, (lags, -1)).sum(0)
    np.fill_diagonal(importance, 0)
    total = importance.sum(0)
    importance /= np.where(total > 0, total, 1)
    return Graph(importance, importance, None, f"It grew {count} trees for each node, with lags = {lags}.")


def decay(episodes: list[Array], times: list[Array]) -> Array:
    """dynGENIE3's rate for each node, per unit of time.

    It is that of an exponential between an episode's highest and lowest sample, which tends to the least
    value of the whole recording. The episode with the fastest rate counts.
    """
    least = np.nanmin(np.concatenate(episodes))
    rates = np.zeros(episodes[0].shape[1])
    for each, time in zip(episodes, times, strict=True):
        height = np.log(np.maximum(each - least, _FLOOR))
        for node in np.flatnonzero(np.isfinite(each).any(0)):
            top, bottom = np.nanargmax(each[:, node]), np.nanargmin(each[:, node])
            if top != bottom:
                fall = height[top, node] - height[bottom, node]
                rates[node] = max(rates[node], fall / abs(time[top] - time[bottom]))
    return rates


def production(episode: Array, time: Array, rates: Array) -> Array:
    """`dx/dt + rate x` at each sample but the last. The slope is that to the node's next value."""
    made = np.full((len(episode) - 1, len(rates)), np.nan)
    for node, levels in enumerate(episode.T):
        seen = np.flatnonzero(np.isfinite(levels))
        made[seen[:-1], node] = np.diff(levels[seen]) / np.diff(time[seen]) + rates[node] * levels[seen[:-1]]
    return made


def pcmci_plus(episodes: list[Array], lags: int, possible: Array | None = None) -> Graph:
    """PCMCI+ (Runge 2020) with partial correlations. A same-time link is selected only if it is oriented.

    Only the pairs (source, target) that are `possible` are tested; by default, all.
    """
    try:
        from tigramite.data_processing import DataFrame
        from tigramite.independence_tests.parcorr import ParCorr
        from tigramite.pcmci import PCMCI
    except ImportError as error:
        raise ValueError(
            f"`pcmci_plus` needs tigramite where the workers run ({error}). Install gkfa with its extra "
            "`pcmci`, as in `uv sync --extra pcmci`, and run the study again."
        ) from error
    # tigramite drops the first 2 * lags samples of each episode.
    series = [np.nan_to_num(each, nan=_GAP) for each in standardised(episodes) if len(each) > 2 * lags]
    if not series:
        raise ValueError(f"PCMCI+ needs episodes of more than {2 * lags} samples.")
    with warnings.catch_warnings(action="ignore"):
        frame = DataFrame(dict(enumerate(series)), missing_flag=_GAP, analysis_mode="multiple")
        assumed = None if possible is None else _assumed_links(possible, lags)
        try:
            found = PCMCI(frame, ParCorr()).run_pcmciplus(
                link_assumptions=assumed, tau_min=0, tau_max=lags, pc_alpha=LEVEL
            )
        except ValueError as error:
            if not any(np.isnan(each).any() for each in episodes):
                raise
            raise ValueError(
                f"PCMCI+ tests only samples in which no value is missing, and too few are left ({error}). "
                "Give fewer `lags`, or leave out the nodes that are seldom seen."
            ) from error
    links, correlation = found["graph"], np.nan_to_num(found["val_matrix"])
    correlation = np.where(links == "<--", 0, correlation)
    strongest = np.take_along_axis(correlation, abs(correlation).argmax(-1)[..., None], -1)[..., 0]
    tuning = f"It tested at a level of {LEVEL}, with lags = {lags}."
    return Graph(abs(strongest), strongest, (links == "-->").any(-1), tuning)


def _assumed_links(possible: Array, lags: int) -> dict[int, dict[tuple[int, int], str]]:
    """In tigramite's notation: for each target, the (source, lag) that may be linked to it."""
    links: dict[int, dict[tuple[int, int], str]] = {target: {} for target in range(len(possible))}
    for target, source, lag in np.ndindex(len(possible), len(possible), lags + 1):
        if lag and (source == target or possible[source, target]):
            links[target][source, -lag] = "-?>"
        elif not lag and source != target and (possible[source, target] or possible[target, source]):
            links[target][source, 0] = "o?o"
    return links


def standardised(episodes: list[Array]) -> list[Array]:
    whole = pd.DataFrame(np.concatenate(episodes))
    mean, spread = whole.mean().to_numpy(), whole.std(ddof=0).replace(0, 1).to_numpy()
    return [(each - mean) / spread for each in episodes]


def filled(episodes: list[Array]) -> list[Array]:
    """A gap takes the last value before it: a line across it would leak the sample that is predicted."""
    mean = pd.DataFrame(np.concatenate(episodes)).mean().fillna(0)
    return [pd.DataFrame(each).ffill().fillna(mean).to_numpy() for each in episodes]


def rows(episodes: list[Array], lags: int) -> tuple[Array, Array]:
    """The samples before each row (row, lag, node), with no gaps, and the row itself (row, node)."""
    past = [each[np.arange(lags, len(each))[:, None] - np.arange(1, lags + 1)] for each in filled(episodes)]
    return np.concatenate(past), np.concatenate([each[lags:] for each in episodes])


def _labelled(
    graph: Graph, recording: xr.Dataset, kept: Array, allowed: Array, required: Array
) -> xr.Dataset:
    names = recording.node.values
    strength, weight, selected = np.zeros((3, len(names), len(names)))
    among = np.ix_(kept, kept)
    strength[among], weight[among] = graph.strength, graph.weight
    selected[among] = 0 if graph.selected is None else graph.selected
    chosen = (selected > 0) & allowed | required
    rank = stats.rankdata(strength).reshape(strength.shape) / (strength.size + 1)
    score = np.where(required, 1, np.where(chosen, 0.9 + 0.1 * rank, 0.5 * rank * allowed))
    advice = f"{graph.tuning} Its `edge_probability` is a rank, and no probability"
    advice += "; it selects no edges." if graph.selected is None else ": above 0.9 if the edge is selected."
    pair = ("source", "target")
    edges = {"edge_probability": score, "adjacency": weight * allowed, "edge_selected": chosen}
    result = recording[["observation"]].assign({name: (pair, each) for name, each in edges.items()})
    attributes = {"advice": advice, "only_ranks": graph.selected is None}
    return result.assign_coords(source=names, target=names).assign_attrs(attributes)


def _known_edges(names: list[str], values: dict[str, Any]) -> tuple[Array, Array]:
    """The pairs that may be edges, and those that are, by what the study also tells `gkfa.fit`."""

    def at(given: Iterable[Any]) -> list[int]:
        for name in set(map(str, given)) - set(names):
            raise ValueError(f"The recording has no node {name!r}. It has {', '.join(names[:10])}.")
        return [names.index(str(name)) for name in given]

    allowed, required = ~np.eye(len(names), dtype=bool), np.zeros((len(names),) * 2, bool)
    allowed[:, at(values["inputs"])] = False
    if values["regulators"] is not None:
        allowed[~np.isin(range(len(names)), at([*values["regulators"], *values["inputs"]]))] = False
    for matrix, key, value in ((allowed, "forbidden", False), (required, "required", True)):
        for pair in values[key]:
            matrix[tuple(at(pair))] = value
    return allowed, required
