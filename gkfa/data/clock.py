"""What a recording's times mean: its step, the rows that it skips, and when a perturbation ends."""

import numpy as np
import xarray as xr

from gkfa.arrays import Array

JITTER = 0.12  # of a step; months, of 28 to 31 days, are within it
SELDOM = 0.05  # the share of a clock's gaps that may be exceptions
MOST_SKIPPED = 16  # steps of one gap that get rows of their own
LONGEST_GAP = 1000  # steps that are bridged by prediction; a longer gap starts a new episode
MOST_GROWTH = 3  # times as many rows, with those


def usual_step(gaps: Array) -> float:
    """The step of the grid that the positive `gaps` lie on, or their median if they lie on none."""
    if not len(gaps):
        return 1.0
    short = gaps[gaps <= np.quantile(gaps, 0.25, method="lower") * (1 + JITTER)]
    step = float(np.median(short))
    return step if _on_grid(gaps / step).mean() > 1 - SELDOM else float(np.median(gaps))


def sampling_step(time: Array, first: Array, seen: Array) -> float:
    """The usual step between rows; or between a node's own samples, if sensors take turns to report.

    `time` and `first`, true at an episode's start, are (row,), and `seen` is (row, node). No node can show
    what happens between two of its samples, however many rows the other nodes put there.
    """
    step = usual_step(np.diff(time)[~first[1:]])
    if seen.all():
        return step
    node, row = np.nonzero(seen.T)
    own = np.diff(time[row])[(np.diff(node) == 0) & (np.diff(np.cumsum(first)[row]) == 0)]
    return usual_step(own) if len(own) and np.quantile(own, SELDOM) > 1.5 * step else step


def in_steps(gaps: Array, step: float) -> Array:
    """Positive gaps over `step`. If they lie on its grid, a clock's jitter is rounded away."""
    steps = np.maximum((gaps / step).round(4), 1e-4)
    near = _on_grid(steps)
    return np.where(near, steps.round(), steps) if len(steps) and near.mean() > 1 - SELDOM else steps


def bridged(gap: Array) -> tuple[Array, Array]:
    """Rows for the samples that an even clock skipped, so that a path through them is no direct edge.

    Returns the new gaps, and the place of each given row among the new ones. A gap of 0 starts an episode.
    """
    parts = np.where((gap == gap.round()) & (gap > 1) & (gap <= MOST_SKIPPED), gap, 1).astype(int)
    if parts.sum() > MOST_GROWTH * len(gap) or (gap == gap.round()).mean() < 1 - SELDOM:
        parts[:] = 1
    return np.repeat(gap / parts, parts), np.cumsum(parts) - 1


def duration(until: float, starts: Array) -> float:
    """How long after its first sample each episode was perturbed, given the time of each first sample.

    Episodes that start together share a clock, and `until` is a reading of it. Otherwise each episode has a
    clock of its own, and `until` counts from its start. So it does if it lies before the start.
    """
    together = len(starts) and np.mean(starts == starts.min()) > 0.5 and until > starts.max()
    return float(until - starts.min()) if together and until else float(until)


def perturbed_for(recording: xr.Dataset) -> float | None:
    """`duration`, by the recording's attribute `perturbed_until`; None if it has none."""
    until = recording.attrs.get("perturbed_until")
    return None if until is None else max(duration(until, _starts(recording)), 0.0)


def perturbed_until(recording: xr.Dataset, length: float | None) -> float | None:
    """The attribute that `perturbed_for` would turn into this length."""
    starts = _starts(recording)
    return length and length + float(starts[0] if len(starts) and np.ptp(starts) == 0 else 0)


def _starts(recording: xr.Dataset) -> Array:
    starts = np.fmin.reduce(recording.sample_time.values, 1, initial=np.nan)
    return starts[~np.isnan(starts)]


def _on_grid(steps: Array) -> Array:
    return (abs(steps - steps.round()) <= JITTER) & (steps > 0.5)
