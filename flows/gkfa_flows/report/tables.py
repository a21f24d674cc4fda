"""The report's tables."""

import itertools
from collections.abc import Callable

import numpy as np
import xarray as xr

from gkfa.arrays import Array
from gkfa_flows.report.page import Table
from gkfa_flows.report.sweeps import swept
from gkfa_store import edge_table
from gkfa_store.group import FAILED, FINISHED, LEFT_OUT

MOST_EDGES, MOST_ROWS = 100, 500
COLUMNS = "f1", "auroc", "aupr", "rmse", "raw_rmse", "pcrlb", "coverage", "frobenius_error", "seconds"
WITH_SPREAD = "f1", "rmse"
# For each variable: its name, how it is summed up over nodes, and how to read it.
CHECKS: dict[str, tuple[str, Callable[[Array], float], str]] = {
    "expected_f1": (
        "Expected F1",
        np.nanmin,
        "by the probabilities themselves; 0.75 or more counts as identified",
    ),
    "detectable_weight": (
        "Smallest detectable weight",
        np.nanmedian,
        "found four times in five; the median pair",
    ),
    "surprise": (
        "Surprise",
        np.nanmax,
        "worst node's squared prediction error, over that expected; near 1 is right",
    ),
    "stability": ("Stability", np.nanmax, "the most that one step can enlarge an error"),
    "spectral_radius": ("Spectral radius", np.nanmax, "below 1, disturbances die away"),
    "observability": (
        "Observability",
        np.nanmin,
        "at 0, some state never shows in the sensors",
    ),
    "excitation": ("Excitation", np.nanmin, "worst target; near 0, its sources cannot be told apart"),
    "irrepresentability": (
        "Mimicry",
        np.nanmax,
        "worst target; above 1, its sources can pass for another node",
    ),
    "spectral_bound": ("Spectral bound", np.nanmax, "how far truncation can move an eigenvalue"),
    "admm_rate": ("ADMM's rate", np.nanmax, "share of the error left after each iteration"),
}


def edges(run: xr.Dataset) -> Table:
    table = edge_table(run)
    rows = [
        [
            str(edge.source),
            str(edge.target),
            "yes" if edge.selected else "",
            f"{edge.probability:.3f}",
            f"{edge.weight:+.3g}",
        ]
        for edge in table.head(MOST_EDGES).itertuples()
    ]
    caption = f"The {len(rows)} likeliest of {len(table):,} pairs. The source drives the target."
    return Table(caption, ["source", "target", "selected", "probability", "weight"], rows, labels=3)


def checks(run: xr.Dataset) -> Table:
    rows = [
        [label, reading, f"{worst(run[name].values):.3g}"]
        for name, (label, worst, reading) in CHECKS.items()
        if name in run and run[name].notnull().any()
    ]
    return Table("The assumptions, checked on this recording.", ["check", "meaning", "value"], rows, labels=2)


def results(scores: xr.Dataset) -> Table:
    keys = [*swept(scores), "method"]
    columns = [name for name in COLUMNS if name in scores and scores[name].notnull().any()]
    groups, rows = list(itertools.product(*(scores[key].values.tolist() for key in keys))), []
    status, *values = (
        scores[name].transpose(*keys, ...).values.reshape(len(groups), -1) for name in ("status", *columns)
    )
    for at, labels in enumerate(groups[:MOST_ROWS]):
        done = status[at] == FINISHED
        outcomes = {
            "finished": done.sum(),
            "failed": (status[at] == FAILED).sum(),
            "left out": (status[at] == LEFT_OUT).sum(),
            "not run": np.isnan(status[at]).sum(),
        }
        outcome = ", ".join(f"{count} {word}" for word, count in outcomes.items() if count)
        cells = [
            _cell(each[at, done & ~np.isnan(each[at])], name in WITH_SPREAD)
            for name, each in zip(columns, values, strict=True)
        ]
        rows.append([*map(str, labels), outcome, *cells])
    caption = "Means over seeds, ± one standard deviation."
    caption += f" These are the first {MOST_ROWS} of {len(groups):,} rows." * (len(groups) > MOST_ROWS)
    return Table(
        caption,
        [*keys, "runs", *(name.replace("_error", "") for name in columns)],
        rows,
        labels=len(keys) + 1,
    )


def _cell(values: Array, spread: bool) -> str:
    if not len(values):
        return ""
    mean = f"{values.mean():#.3g}".rstrip(".")
    return f"{mean} ± {values.std():.1g}" if spread and np.ptp(values) else mean
