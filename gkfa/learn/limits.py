"""What a recording must offer, and what the machine must, before a fit starts."""

import os

import numpy as np
import xarray as xr

from gkfa.learn.constraints import Constraints
from gkfa.learn.series import FEWEST_SAMPLES
from gkfa.memory import require_memory

FEWEST_STEPS = 8
COLUMNS = 18  # at most, for each source
PAIR_BYTES = 400  # in the result, the model and their working copies
THREADED_WORK = 4000  # rows times nodes; below it, threads spend their time waiting for the interpreter


def check_data(recording: xr.Dataset, known: Constraints) -> xr.Dataset:
    """The recording, with scalar observations."""
    if recording.sizes.get("component", 1) > 1:
        raise ValueError(
            "A fit from the recording alone takes one value for each node. Make each component a node of "
            "its own, or give a pre-trained model."
        )
    recording = recording.squeeze("component", drop=True) if "component" in recording.dims else recording
    values, names = recording.observation.values, recording.node.values
    seen = ~np.isnan(values)
    steps = np.maximum(seen.sum(1) - 1, 0).sum(0)
    if steps[~known.inputs].max() < FEWEST_STEPS:
        raise ValueError(
            f"Too few samples: no node has more than {steps[~known.inputs].max()} steps within episodes, and "
            f"a fit needs {FEWEST_STEPS}. Record for longer, and check that time runs down the rows."
        )
    count = seen.sum((0, 1))
    low, high = np.where(seen, values, np.inf).min((0, 1)), np.where(seen, values, -np.inf).max((0, 1))
    for node in np.flatnonzero((count >= FEWEST_SAMPLES) & (high - low <= 1e-14 * abs(high)))[:1]:
        raise ValueError(
            f"Node {str(names[node])!r} is constant (always {low[node]:g}), so it shows no dynamics. Drop it."
        )
    for node in np.flatnonzero((count > 0) & (np.maximum(high, -low) > 1e30))[:1]:
        raise ValueError(
            f"Node {str(names[node])!r} has a value beyond 1e30. Make it missing (NaN), or change the units."
        )
    needed = known.inputs | known.required.any(0) | known.required.any(1)
    for node in np.flatnonzero(needed & (count < FEWEST_SAMPLES))[:1]:
        raise ValueError(
            f"Node {str(names[node])!r} has {count[node]} samples, too few for an input or a required edge. "
            "Drop it from those."
        )
    return recording


def check_memory(nodes: int) -> None:
    """Refuse at once if the tables of pairs alone would not fit."""
    require_memory(
        PAIR_BYTES * nodes**2, f"keep fewer than {nodes} nodes, and check that time runs down the rows"
    )


def usable_workers(recording: xr.Dataset, known: Constraints, workers: int | None) -> int:
    """The threads to use: as many as asked, or as pay. Refuses a job that cannot fit in memory."""
    nodes, rows = recording.sizes["node"], int(recording.sample_time.count())
    sources = max(int(known.allowed.any(0).sum()), 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(workers or (cores if nodes * rows > THREADED_WORK else 1), nodes)
    columns = 4 * rows * (sources * COLUMNS + recording.sizes["episode"])  # bytes
    require_memory(
        (3 + 2 * threads) * columns + 500 * nodes * rows + 900 * nodes * sources + PAIR_BYTES * nodes**2,
        f"of the {nodes} nodes and {rows} samples keep fewer, "
        "name the candidate `regulators`, or use fewer `workers`",
    )
    return int(threads)
