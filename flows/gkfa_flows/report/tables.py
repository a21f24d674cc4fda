"""The report's tables."""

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
    "stability": ("Stability", np.nanmax, "norm of the mean Jacobian; the paper assumes less than 1"),
    "spectral_radius": ("Spectral radius", np.nanmax, "below 1, disturbances die away"),
    "observability": (
        "Observability",
        np.nanmin,
        "least eigenvalue of the Gramian; the paper assumes more than 0",
    ),
    "excitation": ("Excitation", np.nanmin, "worst target; near 0, its sources cannot be told apart"),
    "irrepresentability": ("Irrepresentability", np.nanmax, "worst target; the paper assumes less than 1"),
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
    frame = scores[["status", *columns]].to_dataframe().reset_index()
    groups, rows = frame.groupby(keys, sort=False), []
    places = {key: scores[key].values.tolist() for key in keys}
    ordered = sorted(
        groups,
        key=lambda group: [places[key].index(label) for key, label in zip(keys, group[0], strict=True)],
    )
    for labels, runs in ordered[:MOST_ROWS]:
        done = runs[runs.status == FINISHED]
        outcomes = {
            "finished": len(done),
            "failed": (runs.status == FAILED).sum(),
            "left out": (runs.status == LEFT_OUT).sum(),
            "not run": runs.status.isna().sum(),
        }
        outcome = ", ".join(f"{count} {word}" for word, count in outcomes.items() if count)
        cells = [_cell(done[name].dropna().to_numpy(), name in WITH_SPREAD) for name in columns]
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
