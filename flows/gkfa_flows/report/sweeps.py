"""Pictures of an experiment's scores: over its sweeps, over time, and against their cost."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from gkfa_flows.report.canvas import GREY, panels, pen, picture, short
from gkfa_flows.report.page import Picture

SCORES = {"rmse": "state RMSE", "f1": "F1", "auroc": "AUROC", "frobenius_error": "weights' relative error"}
MOST_ROWS, MOST_LABELS = 4, 40


def swept(scores: xr.Dataset) -> list[str]:
    return [
        str(axis) for axis in scores.status.dims if axis not in ("method", "seed") and scores.sizes[axis] > 1
    ]


def sweep(scores: xr.Dataset, key: str) -> Picture | None:
    """The scores over `key`, with a row for each value of one other key, if that has few."""
    shown = [name for name in SCORES if name in scores and scores[name].notnull().any()]
    if not shown:
        return None
    others = [axis for axis in swept(scores) if axis != key]
    facet = others[0] if len(others) == 1 and scores.sizes[others[0]] <= MOST_ROWS else None
    rows = [scores.isel({facet: at}) for at in range(scores.sizes[facet])] if facet else [scores]
    figure, axes = panels(len(rows) * len(shown), len(shown), 2.4)
    for panel, (row, name) in zip(axes, [(row, name) for row in rows for name in shown], strict=True):
        _lines(panel, row, name, key)
        panel.set(title=f"{facet} = {short(row[facet].item())}" if facet else "", ylabel=SCORES[name])
    averaged = f", averaged over {', '.join(others)}" if others and not facet else ""
    caption = f"Scores over {key}{averaged}. Bars are one standard deviation over seeds."
    return picture(f"sweep-{key}", figure, caption)


def _lines(axes: Axes, scores: xr.Dataset, name: str, key: str) -> None:
    numeric = scores[key].dtype.kind in "iuf"
    scores = scores.sortby(key) if numeric else scores
    x = scores[key].values if numeric else np.arange(scores.sizes[key])
    methods = scores.method.values.tolist()
    values = scores[name].mean(set(scores[name].dims) - {"method", "seed", key})
    for method in methods:
        own = values.sel({"method": method})
        if own.notnull().any() and (name == "rmse" or not method.startswith("known_topology")):
            spread = np.sqrt(((own - own.mean("seed")) ** 2).mean("seed"))
            axes.errorbar(x, own.mean("seed"), spread, marker="o", elinewidth=0.8, **pen(method, methods))
    for floor, label, line in (("raw_rmse", "no filter", ":"), ("pcrlb", "PCRLB", "-.")):
        if name == "rmse" and floor in scores and scores[floor].notnull().any():
            axes.plot(
                x,
                scores[floor].mean(set(scores[floor].dims) - {key}),
                line,
                color="black",
                lw=0.9,
                label=label,
            )
    if name in ("rmse", "frobenius_error") and values.max() > 30 * values.median():  # a filter diverged
        axes.set_ylim(0, 30 * float(values.median()))
    if numeric and x.min() > 0 and x.max() >= 16 * x.min():
        axes.set_xscale("log")
        axes.minorticks_off()
    if len(x) <= (8 if numeric else MOST_LABELS):
        labels = [f"{each:g}" if numeric else short(each) for each in scores[key].values]
        axes.set_xticks(x, labels, rotation=90 * (sum(map(len, labels)) > 18))
    axes.set_xlabel(key)


def tracking(scores: xr.Dataset, change: float | None) -> Picture | None:
    """`scores` has only the dimensions method, seed and snapshot."""
    labels = {"f1_history": SCORES["f1"], "frobenius_history": SCORES["frobenius_error"]}
    shown = [name for name in labels if name in scores and scores[name].notnull().any()]
    if not shown:
        return None
    figure, axes = panels(len(shown))
    methods = scores.method.values.tolist()
    for panel, name in zip(axes, shown, strict=True):
        for method in methods:
            line = scores[name].sel({"method": method}).mean("seed").sortby("snapshot").dropna("snapshot")
            if line.size and not method.startswith("known_topology"):
                panel.plot(line.snapshot, line, **pen(method, methods))
        if change is not None:
            panel.axvline(change, color=GREY, linestyle=":", label="rewired")
        panel.set(xlabel="share of the recording", ylabel=labels[name])
    return picture("tracking", figure, "The graph as it stood along the way: means over seeds.")


def cost(scores: xr.Dataset) -> Picture | None:
    if "f1" not in scores or scores.f1.isnull().all():
        return None
    figure, (axes,) = panels(1)
    methods = scores.method.values.tolist()
    for method in methods:
        own = scores.sel({"method": method})
        if own.f1.notnull().any() and not method.startswith("known_topology"):
            style: dict[str, Any] = pen(method, methods) | {"linestyle": "none"}
            axes.plot(1e3 * (own.seconds / own.steps_run).values.ravel(), own.f1.values.ravel(), "o", **style)
    if not axes.lines:
        return None
    axes.set(xlabel="milliseconds a step", ylabel="F1", xscale="log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.minorticks_off()
    return picture("cost", figure, "Time against F1: a point for each seed.")
