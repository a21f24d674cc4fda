"""Charts of an experiment's scores: over its sweeps, over time, and against their cost."""

import numpy as np
import xarray as xr

from gkfa_flows.report.charts import GREY, INK, Chart, Mark, Panel, pen, short

SCORES = {"rmse": "state RMSE", "f1": "F1", "auroc": "AUROC", "frobenius_error": "weights' relative error"}
MOST_ROWS, MOST_LABELS = 4, 40


def swept(scores: xr.Dataset) -> list[str]:
    return [
        str(axis) for axis in scores.status.dims if axis not in ("method", "seed") and scores.sizes[axis] > 1
    ]


def sweep(scores: xr.Dataset, key: str) -> Chart | None:
    """The scores over `key`, with a row for each value of one other key, if that has few."""
    shown = [name for name in SCORES if name in scores and scores[name].notnull().any()]
    if not shown:
        return None
    others = [axis for axis in swept(scores) if axis != key]
    facet = others[0] if len(others) == 1 and scores.sizes[others[0]] <= MOST_ROWS else None
    scores = scores[[name for name in (*shown, "raw_rmse", "pcrlb") if name in scores]]
    scores = scores.sortby(key) if scores[key].dtype.kind in "iuf" else scores
    rows = [scores.isel({facet: at}) for at in range(scores.sizes[facet])] if facet else [scores]
    panels = [
        _lines(f"{facet} = {short(row[facet].item())}" if facet else "", row, name, key)
        for row in rows
        for name in shown
    ]
    averaged = f", averaged over {', '.join(others)}" if others and not facet else ""
    caption = f"Scores over {key}{averaged}. Bars are one standard deviation over seeds."
    return Chart(f"sweep-{key}", caption, panels, len(shown))


def _lines(title: str, scores: xr.Dataset, name: str, key: str) -> Panel:
    numeric = scores[key].dtype.kind in "iuf"
    x = scores[key].values if numeric else np.arange(scores.sizes[key])
    methods = scores.method.values.tolist()
    values = (
        scores[name].mean(set(scores[name].dims) - {"method", "seed", key}).transpose("method", "seed", key)
    )
    means = values.mean("seed")
    spreads = np.sqrt(((values - means) ** 2).mean("seed").values)
    panel = Panel(title, key, SCORES[name], log=bool(numeric and x.min() > 0 and x.max() >= 16 * x.min()))
    for method, mean, spread in zip(methods, means.values, spreads, strict=True):
        if not np.isnan(mean).all() and (name == "rmse" or not method.startswith("known_topology")):
            panel.marks.append(Mark("line", x, mean, spread=spread, **pen(method, methods)))
    for floor, label in (("raw_rmse", "no filter"), ("pcrlb", "PCRLB")):
        if name == "rmse" and floor in scores and scores[floor].notnull().any():
            level = scores[floor].mean(set(scores[floor].dims) - {key}).values
            panel.marks.append(Mark("line", x, level, INK, label, "dashdot" if floor == "pcrlb" else "dot"))
    if name in ("rmse", "frobenius_error") and values.max() > 30 * values.median():  # a filter diverged
        panel.ylim = 0, 30 * float(values.median())
    if len(x) <= (8 if numeric else MOST_LABELS):
        panel.ticks = x, [f"{each:g}" if numeric else short(each) for each in scores[key].values]
    return panel


def tracking(scores: xr.Dataset, change: float | None) -> Chart | None:
    """`scores` has only the dimensions method, seed and snapshot."""
    labels = {"f1_history": SCORES["f1"], "frobenius_history": SCORES["frobenius_error"]}
    methods, panels = scores.method.values.tolist(), []
    for name in (name for name in labels if name in scores and scores[name].notnull().any()):
        means, marks = scores[name].mean("seed").sortby("snapshot").transpose("method", "snapshot"), []
        for method, line in zip(methods, means.values, strict=True):
            if (known := ~np.isnan(line)).any() and not method.startswith("known_topology"):
                marks.append(Mark("line", means.snapshot.values[known], line[known], **pen(method, methods)))
        if change is not None:
            marks.append(Mark("line", np.full(2, change), np.array([0, means.max()]), GREY, "rewired", "dot"))
        panels.append(Panel("", "share of the recording", labels[name], marks))
    return (
        Chart("tracking", "The graph as it stood along the way: means over seeds.", panels)
        if panels
        else None
    )


def cost(scores: xr.Dataset) -> Chart | None:
    if "f1" not in scores or scores.f1.isnull().all():
        return None
    methods = scores.method.values.tolist()
    times, f1s = (
        each.transpose("method", ...).values for each in (1e3 * scores.seconds / scores.steps_run, scores.f1)
    )
    marks = [
        Mark("diamonds", time.ravel(), f1.ravel(), **pen(method, methods))
        for method, time, f1 in zip(methods, times, f1s, strict=True)
        if not np.isnan(f1).all() and not method.startswith("known_topology")
    ]
    panel = Panel("", "milliseconds a step", "F1", marks, log=True)
    return Chart("cost", "Time against F1: a point for each seed.", [panel]) if marks else None
