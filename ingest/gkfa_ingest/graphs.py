"""Gold standards and ranked edges, from edge lists and adjacency matrices."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gkfa_ingest import cells, numerals
from gkfa_ingest.errors import InputError, about, listing
from gkfa_ingest.numerals import is_number, is_word
from gkfa_ingest.options import Options
from gkfa_ingest.table import key

_ROLES = {
    "source": {"source", "from", "regulator", "regulatorygene", "tf", "gene1", "node1", "parent", "leader"},
    "target": {"target", "to", "targetgene", "regulated", "gene2", "node2", "child", "follower"},
}
_VALUES = ["probability", "score", "confidence", "edge", "value", "sign", "type", "effect", "weight"]
_WORDS = dict.fromkeys(["+", "+-", "true", "yes", "activation", "activates", "activator"], 1.0)
_WORDS |= dict.fromkeys(
    ["-", "\u2212", "repression", "represses", "repressor", "inhibition", "inhibits"], -1.0
)
_WORDS |= {"false": 0.0, "no": 0.0}


def read_edges(path: str | os.PathLike[str]) -> pd.DataFrame:
    """`source`, `target` and `value` of each pair in an edge list or a matrix, in the file's order.

    A list of bare pairs has the value 1. In a matrix, rows are sources.
    """
    with about(path):
        grid = cells.load(Path(path).expanduser(), Options())
        used = (grid.cells != "").any(0)
        rows = [[cells.label(cell) for cell in row] for row in grid.cells[:, used].tolist()]
        filled = (grid.cells != "").sum(1)
        width = int(np.median(filled[len(rows) // 2 :]))
        first = _first_row(rows, filled, width)
        kept = [at for at in range(first, len(rows)) if at == first or not rows[at][0].startswith("# ")]
        rows, lines = [rows[at] for at in kept], grid.lines[kept]
        edges = _matrix(rows, lines)
        edges = _edge_list(rows, lines) if edges is None else edges
        distinct = edges.drop_duplicates(["source", "target", "value"])
        for _, edge in distinct[distinct.duplicated(["source", "target"])].head(1).iterrows():
            raise InputError(
                f"Line {edge.line} gives {edge.source} -> {edge.target} a second value. Keep one."
            )
        return distinct.drop(columns="line").reset_index(drop=True)


def read_gold(path: str | os.PathLike[str], nodes: Iterable[Any] | None = None) -> xr.DataArray:
    """The true graph (source, target): 0 for no edge, else the file's value or sign.

    A file that lists only edges says that all other pairs are not edges. One that also lists zeros
    says nothing of the pairs that it leaves out, which are NaN. With `nodes`, the graph is over those.
    """
    edges = read_edges(path)
    found = list(dict.fromkeys(edges[["source", "target"]].to_numpy().ravel()))
    names = found if nodes is None else [str(node) for node in np.asarray(list(nodes))]
    if edges.attrs.get("unnamed") and nodes is not None and len(names) == len(found):
        spelling = dict(zip(found, names, strict=True))
    else:
        lower = {name.lower(): name for name in names}
        exact = set(names)
        spelling = {name: name if name in exact else lower.get(name.lower(), name) for name in found}
    if not set(spelling.values()) & set(names):
        raise InputError(
            f"{path}: Its nodes ({listing(found, 4)}) are none of {listing(names, 4)}. Use the same names in both."
        )
    index = pd.Index(names)
    source, target = (index.get_indexer(edges[end].map(spelling)) for end in ("source", "target"))
    known = (source >= 0) & (target >= 0)
    matrix = np.full((len(names), len(names)), np.nan if (edges.value == 0).any() else 0.0)
    np.fill_diagonal(matrix, 0)
    matrix[source[known], target[known]] = edges.value[known]
    return _labelled(matrix, names)


def leader_matrix(names: Sequence[str], leaders: dict[str, str]) -> xr.DataArray:
    """1 from each leader to its follower. A vehicle whose leader is not among `names` has a NaN column."""
    matrix = np.full((len(names), len(names)), np.nan)
    for target, name in enumerate(names):
        if leaders.get(name) in names:
            matrix[:, target] = [other == leaders[name] for other in names]
    return _labelled(matrix, names)


def _labelled(matrix: np.ndarray, names: Sequence[str]) -> xr.DataArray:
    labels = np.array(names, object)
    return xr.DataArray(matrix, {"source": labels, "target": labels}, ("source", "target"), "true_adjacency")


def _first_row(rows: list[list[str]], filled: np.ndarray, width: int) -> int:
    """The row below any title."""
    for at, row in enumerate(rows[:50]):
        if all(names & set(map(key, row)) for names in _ROLES.values()):
            return at
    below = {cell for row in rows[len(rows) // 2 :] for cell in row[:2]}
    for at, row in enumerate(rows[:50]):
        if not row[0].startswith("# ") and (filled[at] >= width or below & set(row) - {""}):
            return at
    return 0


def _values(texts: Sequence[str], lines: Sequence[int]) -> np.ndarray:
    distinct = set(texts)
    mark = numerals.decimal_mark(distinct)
    parsed = {text: _WORDS.get(text.lower(), numerals.number(text, mark)) for text in distinct}
    values = np.array([parsed[text] for text in texts], float)
    for at in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"Line {lines[at]} has {texts[at]!r} for an edge's value. Give a number, + or -.")
    return values


def _matrix(rows: list[list[str]], lines: np.ndarray) -> pd.DataFrame | None:
    """The pairs of a square matrix with names above it, beside it, both or neither; None if it is a list."""
    count, width = len(rows), len(rows[0])
    top, side = rows[0], [row[0] for row in rows]
    if any(names & set(map(key, top[1:])) for names in _ROLES.values()):
        return None
    above = top[:-1] if not top[-1] else top[1:]  # R writes no corner cell
    if count == width > 2 and sorted(above) == sorted(side[1:]) and len(set(above)) == len(above):
        sources, targets, body = side[1:], above, [row[1:] for row in rows[1:]]
    elif (
        count == width + 1
        and all(map(is_word, top))
        and all(map(is_number, rows[1]))
        and len(set(top)) == width
    ):
        sources, targets, body = top, top, rows[1:]
    elif count == width - 1 > 2 and all(map(is_word, side)) and all(map(is_number, top[1:])):
        sources, targets, body = side, side, [row[1:] for row in rows]
    elif (
        count == width and all(is_number(cell) for row in rows for cell in row) and (width > 3 or "0" in side)
    ):
        sources = targets = [f"x{at + 1}" for at in range(width)]
        body = rows
    elif width > 3 and count > 1 and all(map(is_word, top[1:])) and all(map(is_number, rows[1][1:])):
        sources, targets, body = side[1:], top[1:], [row[1:] for row in rows[1:]]  # regulators by targets
    else:
        return None
    pairs = pd.MultiIndex.from_product([sources, targets], names=["source", "target"]).to_frame(index=False)
    pairs["line"] = np.repeat(lines[count - len(body) :], len(targets))
    texts = ["0" if cell in ("", ".") else cell for row in body for cell in row]
    texts = [
        "0" if own and not is_number(text) else text
        for text, own in zip(texts, pairs.source == pairs.target, strict=True)
    ]
    pairs["value"] = _values(texts, pairs.line.tolist())
    pairs.attrs.update(unnamed=body is rows, matrix=True)
    return pairs


def _edge_list(rows: list[list[str]], lines: np.ndarray) -> pd.DataFrame:
    def is_value(cell: str) -> bool:
        return is_number(cell) or cell.lower() in _WORDS

    keys, width = [key(cell) for cell in rows[0]], len(rows[0])
    if width < 2:
        raise InputError(
            "An edge list needs two columns, source then target, and may have a third of values."
        )
    ends = [next((at for at, name in enumerate(keys) if name in names), None) for names in _ROLES.values()]
    sample = rows[1:200] or rows
    valued = [at for at in range(width) if 2 * sum(is_value(row[at]) for row in sample) > len(sample)]
    if ends[0] is not None and ends[1] is not None:
        source, target, start = ends[0], ends[1], 1
    else:
        source, target = 0, 1
        if width > 2 and 2 not in valued and 0 in valued:
            raise InputError(
                "The first column holds values, so the direction is unclear. Add a header: source, target."
            )
        if (
            width > 2
            and 2 not in valued
            and (1 in valued or len({row[1] for row in rows}) == 1 < len({row[2] for row in rows}))
        ):
            target = 2  # Cytoscape's SIF: source, interaction, target
        names = {row[at] for row in rows[1:] for at in (source, target)}
        strangers = len(rows) > 1 and not names & {rows[0][source], rows[0][target]}
        start = int(strangers and any(is_word(rows[0][at]) and not is_value(rows[0][at]) for at in valued))
    others = [at for at in range(width) if at not in (source, target)]
    named = [keys.index(name) for name in _VALUES if start and name in keys and keys.index(name) in valued]
    value = next(iter(named + [at for at in others if at in valued]), None)
    if (
        start
        and len(rows) > 2
        and value is not None
        and not is_value(rows[1][value])
        and rows[1][source] not in {row[at] for row in rows[2:] for at in (source, target)}
    ):
        start = 2  # a row of units
    rows, lines = rows[start:], lines[start:]
    if not rows:
        raise InputError("There are no edges below the header.")
    for row, line in zip(rows, lines, strict=True):
        if not (row[source] and row[target]):
            raise InputError(f"Line {line} lacks a source or a target. Complete it, or delete it.")
    values = np.ones(len(rows)) if value is None else _values([row[value] for row in rows], lines.tolist())
    columns = {"source": [row[source] for row in rows], "target": [row[target] for row in rows]}
    edges = pd.DataFrame(columns | {"value": values, "line": lines})
    edges.attrs["valued"] = value is not None
    return edges
