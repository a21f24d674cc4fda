"""Before a fit: read each node by its sensor's law, set aside what is no evidence, and say what was done."""

from dataclasses import dataclass

import numpy as np

from gkfa.arrays import Array
from gkfa.data import faults, structure
from gkfa.data.history import RESTING, History
from gkfa.data.series import FEWEST_SAMPLES
from gkfa.model.sensors.angles import Phase
from gkfa.model.sensors.choice import as_recorded, choose
from gkfa.model.sensors.discrete import Discrete, Switch
from gkfa.model.sensors.evidence import Column
from gkfa.model.sensors.law import SLIGHT
from gkfa.model.sensors.sensors import Sensors
from gkfa.words import listing, plural

DILUTED = 50  # nodes: if no share outweighs one in this many, their constant sum ties them but little


@dataclass(frozen=True, eq=False)
class Cleaned:
    history: History  # in levels, with what was set aside as missing
    readings: History  # the same, as they were recorded
    sensors: Sensors
    outlier: Array  # (row, node): the chance that a sample is a sensor's fault
    computed: Array  # (node,): true for a copy or a sum of others, which has no edges of its own
    doubtful: Array  # (node,): true where the table's structure could pass for edges into the node
    notes: list[str]

    @property
    def angles(self) -> bool:
        """The levels are phases in radians."""
        return any(isinstance(law, Phase) for law in self.sensors.laws)


def clean(
    history: History, names: list[str], inputs: Array, kind: str, width: int, kept: Sensors | None = None
) -> Cleaned:
    """`kind` is the one that the user named, or "auto". The laws are chosen, unless they are `kept`."""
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

    codes = _codes(np.where(judged, values, np.nan), inputs, kept)
    report(codes, f"a missing-value code ({listing([f'{code:g}' for code in np.unique(values[codes])], 3)})")
    values[codes] = np.nan
    free = [y[own & ~np.isnan(y)] for y, own in zip(values.T, np.isnan(held).T, strict=True)]
    laws = list(map(as_recorded, free))
    if kept is not None:
        laws = [old if old.admits(y) else new for old, new, y in zip(kept.laws, laws, free, strict=True)]

    doubtful, computed = np.zeros((2, len(names)), bool)
    for node in np.flatnonzero(~inputs & [not isinstance(law, Switch) for law in laws]):
        filled = structure.repeats(values[:, node], history.first) & timed[:, node]
        values[filled, node], doubtful[node] = np.nan, filled.any()
    if doubtful.any():
        notes.append(
            f"The values of {listing(np.array(names)[doubtful])} are held or interpolated "
            "between slower readings. "
            "The fit used those readings alone. What such a node drives knows of it between them, so no edge "
            "into it can be trusted, nor a path around it. Record all nodes at the same rate."
        )
    for node in np.flatnonzero([law.low == 0 and len(y) > 0 for law, y in zip(laws, free, strict=True)]):
        y = values[:, node]
        y[(y < 0) & (y >= -SLIGHT * free[node].std()) & np.isnan(held[:, node])] = 0

    readings = history.with_values(values)
    interval = readings.interval
    if kept is None:
        gap = history.steps(interval)
        columns = [Column.of(y, gap, history.time) for y in np.where(timed, values, np.nan).T]
        laws = choose(columns, laws, inputs, kind, width == 1)
    sensors = Sensors(names, laws)
    notes += sensors.sentences()
    levels = sensors.levels(readings, interval)

    exempt = inputs | sensors.discrete | [isinstance(law, Phase) for law in laws]
    spiked = faults.spikes(np.where(timed & ~exempt, levels.values, np.nan), history.first)
    report(spiked > 0.5, "a sensor's fault, a spike that is gone at the next sample")
    levels = levels.with_values(np.where(spiked > 0.5, np.nan, levels.values))
    values = np.where(spiked > 0.5, np.nan, values)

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
    return Cleaned(
        levels, history.with_values(values), sensors, np.maximum(codes, spiked), computed, doubtful, notes
    )


def _codes(values: Array, inputs: Array, kept: Sensors | None) -> Array:
    """Codes for "no reading" among `values` (row, node). A large count may well come twice, as a dose may."""
    laws = [as_recorded(y[y == y]) for y in values.T]
    discrete = np.array([law.discrete for law in laws]) | (kept is not None and kept.discrete)
    codes = faults.missing_codes(values, inputs | discrete)
    for node, law in enumerate(laws):
        if isinstance(law, Discrete):
            codes[:, node] |= law.impossible(values[:, node])
    return codes
