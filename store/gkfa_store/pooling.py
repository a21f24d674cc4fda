"""What many recordings agree on, and where groups of them differ.

A recording counts for a pair only if it has both nodes. Its seeds are averaged first, since they repeat
the computation and not the experiment.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse, special

from gkfa_store.export import edge_table
from gkfa_store.group import FINISHED
from gkfa_store.reading import current, read_run, select

EDGE_VARIABLES = ("edge_probability", "edge_selected", "adjacency")
PERMUTATIONS = 1999  # a p-value near 0.05 is then known to about 0.005
_BLOCK = 1024  # pairs that are permuted at once, in 16 MB
_PAIR = ["source", "target"]
_Z = 1.96  # of a 95% interval


class Votes:
    """Each recording's probability, weight and selection of its own pairs."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._tables: dict[str, pd.DataFrame] = {}

    def __len__(self) -> int:
        return len(self._tables)

    def add(self, recording: str, seeds: Iterable[pd.DataFrame]) -> None:
        """`seeds` holds the `edge_table` of each of its runs."""
        table = pd.concat(seeds).dropna(subset="probability")
        for end in _PAIR:  # as numbers, which take a tenth of the memory of names
            names = {name: self._codes.setdefault(name, len(self._codes)) for name in table[end].unique()}
            table[end] = table[end].map(names).astype(np.int32)
        self._tables[recording] = table.groupby(_PAIR).mean()

    def consensus(self) -> pd.DataFrame:
        table = _pooled(list(self._tables.values()))
        mean, variance = table.pop("share"), table.pop("variance")
        size = mean * (1 - mean) / variance - 1  # of the beta distribution with these moments
        low, high = (special.betaincinv(mean * size, (1 - mean) * size, level) for level in (0.025, 0.975))
        table.insert(1, "low", np.minimum(low, table.probability))
        table.insert(2, "high", np.maximum(high, table.probability))
        return self._named(table.sort_values(["low", "probability"], ascending=False, kind="stable"))

    def differences(self, groups: Mapping[str, str]) -> pd.DataFrame:
        members: dict[str, list[pd.DataFrame]] = {}
        for recording, table in self._tables.items():
            if recording in groups:
                members.setdefault(str(groups[recording]), []).append(table)
        if len(members) < 2:
            raise ValueError(
                f"Differences need finished recordings in two groups, and they are in {[*members]}."
            )
        parts = [_compared(members, *names) for names in itertools.combinations(sorted(members), 2)]
        table = pd.concat(parts)
        return self._named(table.iloc[np.lexsort((-table.difference.abs(), table.adjusted_p_value))])

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        names, table = np.array(list(self._codes), object), table.reset_index()
        return table.assign(**{end: names[table[end]] for end in _PAIR})


def consensus(experiment: xr.Dataset, /, **labels: Any) -> pd.DataFrame:
    """The network that the recordings of a folder share.

    Parameters
    ----------
    experiment : xarray.Dataset
        From `open_study`, with a dimension `recording`.
    **labels
        The method, and a value of each swept key. A list of recordings or seeds narrows them.

    Returns
    -------
    pandas.DataFrame
        A row for each pair, surest first. `probability` is the mean over the `recordings` that have both
        nodes, and so the expected share with the edge; `low` and `high` are a 95% interval for that share.
        `selected_in` counts those that select it. `weight` and `weight_std` are over the recordings.
    """
    return _votes(experiment, labels).consensus()


def differences(
    experiment: xr.Dataset, /, groups: Mapping[str, str] | None = None, **labels: Any
) -> pd.DataFrame:
    """The edges that differ between each two groups of recordings.

    Parameters
    ----------
    experiment, **labels
        As for `consensus`.
    groups : mapping, optional
        The group of each recording. By default it is the subfolder.

    Returns
    -------
    pandas.DataFrame
        A row for each pair and each two groups, clearest first. `difference` is group b's mean probability
        less group a's, with a 95% interval. `p_value` comes from shuffling the recordings between the two
        groups, and `adjusted_p_value` allows for all pairs having been tested (Westfall and Young 1993).
    """
    votes = _votes(experiment, labels)
    recordings = current(experiment).recording.values.tolist()
    return votes.differences(subfolders(recordings) if groups is None else groups)


def subfolders(recordings: list[str]) -> dict[str, str]:
    """Each recording's folder, at the first level where their folders differ. Some may have none."""
    folders = {name: name.split("/")[:-1] for name in recordings if "/" in name}
    for level in range(max(map(len, folders.values()), default=0)):
        groups = {name: "/".join(parts[: level + 1]) for name, parts in folders.items()}
        if len(set(groups.values())) > 1:
            return groups
    return {}


def _votes(experiment: xr.Dataset, labels: dict[str, Any]) -> Votes:
    if "recording" not in experiment.dims:
        raise ValueError("This experiment has no dimension `recording`. Give a study over a folder.")
    status = select(current(experiment[["status"]]), **labels).status.load()
    for axis in set(status.dims) - {"recording", "seed"}:
        if status.sizes[axis] > 1:
            raise ValueError(f"Choose a `{axis}` too, from {status[axis].values.tolist()[:8]}.")
    runs: dict[str, list[dict[str, Any]]] = {}
    for index in np.argwhere(status.values == FINISHED):
        run = {str(axis): each.item() for axis, each in status[tuple(index)].coords.items()}
        runs.setdefault(run["recording"], []).append({axis: run[axis] for axis in experiment.status.dims})
    if not runs:
        raise ValueError(f"No run with {labels} has finished.")
    votes = Votes()
    for recording, seeds in runs.items():
        votes.add(recording, (edge_table(read_run(experiment, each, EDGE_VARIABLES)) for each in seeds))
    return votes


def _pooled(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """By pair. `share` and `variance` are the posterior moments of the share of recordings with the edge.

    Each recording has the edge with its own probability. Given how many do, Jeffreys' prior makes the share
    Beta(k + 1/2, n - k + 1/2). The law of total variance adds the doubt about k.
    """
    whole = pd.concat(tables)
    by_pair = whole.assign(doubt=whole.probability * (1 - whole.probability)).groupby(_PAIR)
    count, doubt = by_pair.size(), by_pair.doubt.sum()
    share = (by_pair.probability.sum() + 0.5) / (count + 1)
    columns = {
        "probability": by_pair.probability.mean(),
        "weight": by_pair.weight.mean(),
        "weight_std": by_pair.weight.std(),
        "recordings": count,
        "selected_in": by_pair.selected.sum(),
        "share": share,
        "variance": (share * (1 - share) + doubt / (count + 1)) / (count + 2),
    }
    return pd.DataFrame(columns)


def _compared(members: dict[str, list[pd.DataFrame]], first: str, second: str) -> pd.DataFrame:
    a, b = _pooled(members[first]).align(_pooled(members[second]), join="inner", axis=0)
    difference, middle = b.probability - a.probability, b.share - a.share
    margin = _Z * np.sqrt(a.variance + b.variance)
    p_value, adjusted = _shuffled(members[first], members[second], a.index)
    columns = {
        "group_a": first,
        "group_b": second,
        "difference": difference,
        "low": np.minimum(middle - margin, difference).clip(-1),
        "high": np.maximum(middle + margin, difference).clip(upper=1),
        "p_value": p_value,
        "adjusted_p_value": adjusted,
    }
    for name in ("probability", "weight", "recordings"):
        columns |= {f"{name}_a": a[name], f"{name}_b": b[name]}
    return pd.DataFrame(columns, a.index)


def _shuffled(
    first: list[pd.DataFrame], second: list[pd.DataFrame], pairs: pd.Index
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's p-value by itself, and against the largest statistic of any pair."""
    tables = first + second
    columns = [pairs.get_indexer(table.index) for table in tables]
    rows = np.repeat(range(len(tables)), [len(each) for each in columns])
    column, values = np.concatenate(columns), np.concatenate([table.probability for table in tables])
    kept = column >= 0
    present, probability = (
        sparse.csc_array((each[kept], (rows[kept], column[kept])), (len(tables), len(pairs)))
        for each in (np.ones(len(values)), values)
    )
    splits = _splits(len(first), len(tables))
    observed, p_value, largest = np.zeros(len(pairs)), np.zeros(len(pairs)), np.zeros(len(splits))
    for start in range(0, len(pairs), _BLOCK):
        block = slice(start, start + _BLOCK)
        seen, value = present[:, block].toarray(), probability[:, block].toarray()
        size, count = seen.sum(0), splits @ seen
        # The difference of the two means, times sqrt(n_a n_b / n).
        excess = abs(splits @ value - count * value.sum(0) / size)
        statistic = excess / np.sqrt(np.maximum(count * (size - count) / size, 0.5))
        observed[block] = statistic[0] - 1e-9  # so that rounding breaks no tie
        p_value[block] = (statistic >= observed[block]).mean(0)
        largest = np.maximum(largest, statistic.max(1))
    return p_value, 1 - np.searchsorted(np.sort(largest), observed) / len(splits)


def _splits(size: int, total: int) -> np.ndarray:
    """(split, recording): 1 in the first group. The true split is first. All are listed if they are few."""
    if math.comb(total, size) <= PERMUTATIONS + 1:
        chosen = itertools.combinations(range(total), size)
        return np.array([np.isin(range(total), each) for each in chosen], float)
    true = (np.arange(total) < size).astype(float)
    return np.vstack([true, np.random.default_rng(0).permuted(np.tile(true, (PERMUTATIONS, 1)), axis=1)])
