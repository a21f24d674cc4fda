"""Charts of one run: its states, its learned responses, its certificate and its solver."""

import numpy as np
import xarray as xr

from gkfa.arrays import Array, wrap
from gkfa_flows.report.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    SKY,
    Chart,
    Mark,
    Panel,
    short,
    with_unit,
)
from gkfa_flows.report.clocks import TimeUnit

MOST_PANELS, MOST_SAMPLES, MOST_BARS = 6, 300, 60
CAUSES = {"noise": SKY, "truncation": ORANGE, "topology": GREEN}


def states(run: xr.Dataset, turn: float) -> Chart | None:
    """The last of the longest episodes, when an online filter has learned the most."""
    if "state" not in run or not run.sample_time.count():
        return None
    lengths = run.sample_time.notnull().sum("time").values
    name = "smoothed_state" if "smoothed_state" in run else "state"
    shown = run[[each for each in (name, f"{name}_std", "observation", "true_state") if each in run]]
    shown = shown.isel(episode=len(lengths) - 1 - int(lengths[::-1].argmax()))
    shown = shown.isel(time=np.flatnonzero(shown.sample_time.notnull())[-MOST_SAMPLES:])
    components = run.component.values if "component" in run.state.dims else [None]
    count = min(run.sizes["node"], max(MOST_PANELS // len(components), 1))
    nodes = np.linspace(0, run.sizes["node"] - 1, count).round().astype(int)
    panels, unit = [], TimeUnit.of(run)
    for node, component in [(node, component) for node in nodes for component in components]:
        one = shown.isel(node=node) if component is None else shown.isel(node=node).sel(component=component)
        time, mean, band = (
            one.sample_time.values / unit.size,
            one[name].values,
            1.96 * one[f"{name}_std"].values,
        )
        mean = np.unwrap(mean, period=turn) if turn else mean
        marks = [Mark("band", time, mean + band, BLUE, "95% interval", base=mean - band)]
        if one.observation.ndim == 1:
            marks.append(Mark("points", time, _beside(mean, one.observation.values, turn), GREY, "observed"))
        marks.append(Mark("line", time, mean, BLUE, "smoothed" if name != "state" else "filtered"))
        if "true_state" in one:
            marks.append(Mark("line", time, _beside(mean, one.true_state.values, turn), INK, "true", "dot"))
        title = short(one.node.item()) + (f", {short(component)}" if component is not None else "")
        panels.append(Panel(title, unit.label, marks=marks))
    panels[0].ylabel = with_unit("state", run.attrs.get("units"))
    caption = f"{count} of {run.sizes['node']:,} nodes, in episode {shown.episode.item()}"
    return Chart(
        "states",
        caption + f", its last {MOST_SAMPLES} samples" * int(lengths.max() > MOST_SAMPLES) + ".",
        panels,
    )


def _beside(mean: Array, values: Array, turn: float) -> Array:
    return mean + wrap(values - mean, turn) if turn else values


def responses(run: xr.Dataset) -> Chart | None:
    if "response" not in run:
        return None
    strength = (run.edge_probability.round(2) + 1e-6 * abs(run.adjacency)).values
    best = np.c_[np.unravel_index(np.argsort(-strength, None, kind="stable")[:MOST_PANELS], strength.shape)]
    panels = []
    for source, target in best[strength[tuple(best.T)] > 0.5]:
        colour = BLUE if run.adjacency[source, target] >= 0 else RED
        line = Mark("line", run.response_input.values[source], run.response.values[source, target], colour)
        title = f"{short(run.source.values[source])} → {short(run.target.values[target])}"
        panels.append(Panel(title, run.response_input.attrs.get("long_name", "input"), marks=[line]))
    meaning = run.response.attrs.get("long_name", "effect on the target")
    return (
        Chart("responses", f"The likeliest edges' learned responses: the {meaning}.", panels)
        if panels
        else None
    )


def certificate(run: xr.Dataset) -> Chart | None:
    if "mse_bound" not in run or run.mse_bound.isnull().all():
        return None
    shown = np.sort(np.argsort(-run.mse_bound.values)[:MOST_BARS])
    places, base, marks = np.arange(len(shown)), np.zeros(len(shown)), []
    for cause, colour in CAUSES.items():
        marks.append(Mark("bars", places, run[f"bound_{cause}"].values[shown], colour, cause, base=base))
        base = base + marks[-1].y
    if "node_mse" in run:
        marks.append(Mark("diamonds", places, run.node_mse.values[shown], INK, "realised error"))
    caption = "The bound on each node's mean squared error, by cause."
    if len(shown) < run.sizes["node"]:
        caption += f" These are the {MOST_BARS} largest."
    ticks = places, [short(name) for name in run.node.values[shown]]
    return Chart("certificate", caption, [Panel(ylabel="mean squared error", marks=marks, ticks=ticks)], 1)


def convergence(run: xr.Dataset) -> Chart | None:
    if "admm_gap" not in run or not (run.admm_gap > 0).any():
        return None
    marks = [
        Mark("line", run.iteration.values, np.log10(run[name].values.clip(1e-12)), colour, label)
        for name, label, colour in (("admm_gap", "ADMM", BLUE), ("subgradient_gap", "subgradient", RED))
    ]
    panel = Panel("", "iteration", "log10 distance to the optimum", marks)
    return Chart("convergence", "Both solvers from a cold start, on this run's statistics.", [panel])
