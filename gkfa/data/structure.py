"""Structure that the table has and the network has not: held, interpolated and computed columns."""

from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array

REGULAR = 0.7  # the share of runs that have the commonest length, where a clock makes them
FEWEST_RUNS = 8
EXACT = 3e-3  # of a node's spread: what rounding to three digits leaves of an exact relation
MOST_SEARCHED = 500  # nodes, among which any exact relation is looked for


class Relation(NamedTuple):
    """`node` is computed from `others`. If `closed`, they add up to a constant, and none comes first."""

    node: int
    others: list[int]
    closed: bool


def repeats(y: Array, first: Array) -> Array:
    """True where a slow sensor's last reading is written again, or a line is drawn between its readings."""
    step = np.where(first, np.nan, np.diff(y, prepend=np.nan))
    moves = abs(step[abs(step) > 0])
    if len(moves) < FEWEST_RUNS:
        return np.zeros(len(y), bool)
    held = (step == 0) & (y > np.nanmin(y))  # a node may well rest at its floor
    straight = (abs(np.diff(step, append=np.nan)) < 0.02 * np.median(moves)) & (step != 0)
    for filled in (held, straight):
        if filled.mean() > 0.4:
            lengths = np.diff(np.flatnonzero(~filled & ~np.isnan(y)))
            counts = np.bincount(lengths, minlength=3)
            if counts[2:].max() >= max(REGULAR * len(lengths), FEWEST_RUNS):
                return filled
    return np.zeros(len(y), bool)


def relations(values: Array, usable: Array) -> list[Relation]:
    """Copies, sums and shares among the `usable` nodes of `values` (row, node)."""
    nodes = np.flatnonzero(usable & (np.isnan(values).mean(0) < 0.5))
    rows = values[:, nodes][~np.isnan(values[:, nodes]).any(1)]
    if len(rows) < FEWEST_RUNS:
        return []
    nodes, rows = nodes[rows.std(0) > 0], rows[:, rows.std(0) > 0]
    spread, unit = rows.std(0), (rows - rows.mean(0)) / rows.std(0) / np.sqrt(len(rows))
    if len(nodes) > min(
        len(rows) / 2, MOST_SEARCHED
    ):  # chance alone would give relations; look for the plain ones
        _, original, kind = np.unique(rows, True, True, axis=1)
        found = [
            Relation(nodes[k], [nodes[original[kind[k]]]], False)
            for k in np.flatnonzero(original[kind] != np.arange(len(nodes)))
        ]
        closed = len(nodes) > 2 and np.linalg.norm(unit @ spread) < EXACT * np.linalg.norm(spread)
        return found + [Relation(nodes[-1], nodes[:-1].tolist(), True)] * bool(closed)
    found, free = [], np.zeros(0, int)
    gram = unit.T @ unit
    if np.linalg.eigvalsh(gram)[:1].sum() > EXACT**2:
        return []
    for k in range(len(nodes)):
        weights = np.linalg.lstsq(gram[np.ix_(free, free)], gram[free, k], rcond=None)[0]
        if gram[k, k] - weights @ gram[free, k] > EXACT**2:
            free = np.r_[free, k]
            continue
        part = abs(weights) > 10 * EXACT
        members, factors = nodes[np.r_[free[part], k]], np.r_[(weights * spread[k] / spread[free])[part], -1]
        if (relation := _plain(members, factors)) is not None:
            found.append(relation)
    return found


def _plain(members: Array, factors: Array) -> Relation | None:
    """Smooth series can be all but linear in one another. People compute copies, sums, means and shares."""
    odd = np.flatnonzero(np.sign(factors) != np.sign(np.sign(factors).sum()))
    node = len(members) - 1 if len(members) == 2 or len(odd) != 1 else int(odd[0])
    sizes = abs(np.delete(factors, node))
    if not len(sizes) or np.ptp(sizes) > 0.02 * sizes.max():
        return None
    return Relation(int(members[node]), np.delete(members, node).tolist(), len(members) > 2 and not len(odd))
