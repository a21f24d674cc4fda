"""What it means that several rows of an episode share a time."""

import numpy as np

from gkfa_ingest.errors import Guess, InputError
from gkfa_ingest.samples import Samples
from gkfa_ingest.table import Table


def check_repeats(samples: Samples, table: Table) -> None:
    """Let repeated times stand only if they are replicates, which a design takes at most times."""
    if samples.times is None:
        return
    same = [np.diff(samples.times[rows]) == 0 for rows in samples.episodes]
    counts = np.concatenate([np.diff(np.flatnonzero(np.r_[True, ~ties, True])) for ties in same])
    if counts.max() == 1:
        return
    if np.mean(counts > 1) >= 0.5:
        table.notes.append(Guess(f"Up to {counts.max()} rows share a time, and were averaged as replicates."))
        table.notes.append("replicates averaged")
        return
    for rows, ties in zip(samples.episodes, same, strict=True):
        for at in np.flatnonzero(ties)[:1]:
            first, second = (table.line(row) for row in samples.rows[rows[at : at + 2]])
            raise InputError(
                f"The same time is on {first} and {second}. Delete "
                "one or, if they belong to different series, mark each series in an `episode` column."
            )
