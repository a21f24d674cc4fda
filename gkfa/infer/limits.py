"""What a recording must offer, and what the machine must, before a fit starts."""

import os

import numpy as np

from gkfa.data.constraints import Constraints
from gkfa.data.faults import CODE_SHARE
from gkfa.data.history import RESTING, History
from gkfa.data.series import FEWEST_SAMPLES
from gkfa.errors import InputError
from gkfa.infer.kinds import LENGTHS
from gkfa.memory import require_memory

FEWEST_STEPS = 8
COLUMNS = 18  # at most, for each source
MOMENT_BYTES = 600_000  # for each target of the regression across time scales
PAIR_BYTES = 400  # in the result, the model and their working copies
THREADED_WORK = 4000  # rows times nodes; below it, threads spend their time waiting for the interpreter


def check_history(history: History, names: list[str], known: Constraints) -> None:
    """Refuse what no fit could learn from."""
    values, seen = history.values, ~np.isnan(history.values)
    count, timed = seen.sum(0), history.episode != RESTING
    episodes = np.add.reduceat(seen, np.flatnonzero(history.first)).astype(bool)[timed[history.first]].sum(0)
    if (steps := (count - episodes)[~known.inputs].max()) < FEWEST_STEPS:
        raise InputError(
            f"Too few samples: no node has more than {steps} steps within episodes"
            f"{' and resting levels' * (not timed.all())}, and "
            f"a fit needs {FEWEST_STEPS}. Record for longer, and check that time runs down the rows."
        )
    low, high = np.where(seen, values, np.inf).min(0), np.where(seen, values, -np.inf).max(0)
    constant = (count < FEWEST_SAMPLES) | (high - low <= 1e-14 * abs(high))
    if constant[~known.inputs].all():
        raise InputError(
            "Every node is constant, so the recording shows no dynamics. Check the columns that were read."
        )
    huge = np.where(seen, abs(values), 0) > 1e30
    for node in np.flatnonzero(huge.sum(0) > CODE_SHARE * count)[:1]:
        raise InputError(
            f"Node {str(names[node])!r} has values beyond 1e30. Make them missing (NaN), or change the units."
        )
    required = known.required.any(0) | known.required.any(1)
    needed = known.inputs | required
    for node in np.flatnonzero((needed & (count < FEWEST_SAMPLES)) | (required & constant))[:1]:
        raise InputError(
            f"Node {str(names[node])!r} has {count[node]} samples, "
            "too few or too alike for an input or a required edge. "
            "Drop it from those."
        )


def check_memory(nodes: int, sources: int) -> None:
    """Refuse at once if the tables of pairs alone would not fit."""
    require_memory(
        PAIR_BYTES * nodes * sources,
        f"keep fewer than {nodes} nodes or name the candidate `regulators`, "
        "and check that time runs down the rows",
    )


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_workers(history: History, sources: int, workers: int | None) -> int:
    """The threads to use: as many as asked, or as pay. Refuses a job that cannot fit in memory."""
    rows, nodes = history.values.shape
    threads = min(workers or (cores() if nodes * rows > THREADED_WORK else 1), nodes)
    columns = 4 * rows * (sources * COLUMNS + history.episode.max() + 1)  # bytes
    require_memory(
        (3 + 2 * threads) * columns
        + (900 * rows + MOMENT_BYTES * (rows > LENGTHS[0] * np.sqrt(history.first.sum()))) * nodes
        + (900 + PAIR_BYTES) * nodes * sources,
        f"of the {nodes} nodes and {rows} samples keep fewer, "
        "name the candidate `regulators`, or use fewer `workers`",
    )
    return int(threads)
