"""Set aside what is no evidence of the network, before a fit, and say what it was."""

from dataclasses import dataclass

import numpy as np

from gkfa.arrays import Array, wrap
from gkfa.data import faults, structure
from gkfa.data.history import RESTING, History
from gkfa.data.series import FEWEST_SAMPLES
from gkfa.words import listing, plural

DILUTED = 50  # nodes: if no share outweighs one in this many, their constant sum ties them but little


@dataclass(frozen=True, eq=False)
class Cleaned:
    history: History  # with what was set aside as missing
    outlier: Array  # (row, node): the chance that a sample is a sensor's fault
    angles: bool  # the values are phases in radians
    computed: Array  # (node,): true for a copy or a sum of others, which has no edges of its own
    doubtful: Array  # (node,): true where the table's structure could pass for edges into the node
    notes: list[str]


def clean(history: History, names: list[str], inputs: Array, angles: bool | None) -> Cleaned:
    """`angles` says whether the nodes are phases; None leaves it to the values."""
    values, notes = history.values.copy(), []
    held, production, _ = history.actions(names)
    # An experiment may put a node anywhere, and a resting level has no neighbours to be judged by.
    judged = np.isnan(held) & (production == 1) & (history.replicates > 0)
    timed = judged & (history.episode != RESTING)[:, None]

    def report(marked: Array, what: str) -> None:
        if marked.any():
            rows, nodes = np.nonzero(marked)
            times = listing([f"{time:g}" for time in np.unique(history.time[rows])], 4)
            notes.append(
                f"{plural(len(rows), 'sample')} of {listing([names[node] for node in np.unique(nodes)])} "
                f"{'look' if len(rows) > 1 else 'looks'} like {what}, at time {times}. "
                "The fit left them out; `outlier` marks each. Check them at their source."
            )
            values[marked] = np.nan

    codes = faults.missing_codes(np.where(judged, values, np.nan), inputs)
    report(codes, f"a missing-value code ({listing([f'{code:g}' for code in np.unique(values[codes])], 3)})")
    angles = _wraps(values[:, ~inputs], history.first) if angles is None else angles

    doubtful, computed = np.zeros((2, len(names)), bool)
    for node in np.flatnonzero(~inputs):
        filled = structure.repeats(values[:, node], history.first) & timed[:, node]
        values[filled, node], doubtful[node] = np.nan, filled.any()
    if doubtful.any():
        notes.append(
            f"The values of {listing(np.array(names)[doubtful])} are held or interpolated "
            "between slower readings. "
            "The fit used those readings alone. What such a node drives knows of it between them, so no edge "
            "into it can be trusted, nor a path around it. Record all nodes at the same rate."
        )
    outlier = 1.0 * codes
    if not angles:
        outlier = np.maximum(outlier, faults.spikes(np.where(timed & ~inputs, values, np.nan), history.first))
        report((outlier > 0.5) & ~codes, "a sensor's fault, a spike that is gone at the next sample")

    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    if (constant := ~varies & (np.isfinite(values).sum(0) >= FEWEST_SAMPLES)).any():
        notes.append(
            f"{plural(constant.sum(), 'node')} ({listing(np.array(names)[constant])}) stayed constant, and "
            "took no part in the fit."
        )
    for column, others, closed in structure.relations(values, varies & ~inputs):
        rest, together = listing([names[other] for other in others]), sorted([column, *others])
        if not closed:
            computed[column] = True
            notes.append(
                f"{names[column]} is {'computed from' if others[1:] else 'a duplicate of'} {rest}, so it was "
                "left out of the graph. Drop the column."
            )
        elif (variance := np.nanvar(values[:, together], 0)).max() > variance.sum() / DILUTED:
            doubtful[together] = True
            notes.append(
                f"{listing([names[each] for each in together])} add up to a constant in every row, "
                "as shares of a total do. Then each moves all the others, and no edge among them can be "
                "trusted. Fit the amounts before they were divided by their sum."
            )
    return Cleaned(history.with_values(values), outlier, angles, computed, doubtful, notes)


def _wraps(values: Array, first: Array) -> bool:
    """Angles fill one turn and no more, and their long steps are short ones across the cut."""
    if not 0.95 * 2 * np.pi < np.fmax.reduce(values, None) - np.fmin.reduce(values, None) < 2 * np.pi + 0.02:
        return False
    steps = np.diff(values, axis=0)[~first[1:]]
    across = steps[abs(steps) > np.pi]
    return bool(len(across) >= 2 and np.mean(abs(wrap(across)) < np.pi / 2) > 0.6)
