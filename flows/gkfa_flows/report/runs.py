"""Pictures of one run: its states, its learned responses, its certificate and its solver."""

import numpy as np
import xarray as xr

from gkfa.arrays import Array, wrap
from gkfa_flows.report.canvas import BLUE, GREEN, GREY, ORANGE, RED, SKY, panels, picture, short
from gkfa_flows.report.page import Picture

MOST_PANELS, MOST_SAMPLES, MOST_BARS = 6, 300, 60
CAUSES = {"noise": SKY, "truncation": ORANGE, "topology": GREEN}


def states(run: xr.Dataset, circular: bool) -> Picture:
    """The last of the longest episodes, when an online filter has learned the most."""
    lengths = run.sample_time.notnull().sum("time").values
    shown = run.isel(episode=len(lengths) - 1 - int(lengths[::-1].argmax()))
    shown = shown.isel(time=np.flatnonzero(shown.sample_time.notnull())[-MOST_SAMPLES:])
    components = run.component.values if "component" in run.state.dims else [None]
    count = min(run.sizes["node"], max(MOST_PANELS // len(components), 1))
    nodes = np.linspace(0, run.sizes["node"] - 1, count).round().astype(int)
    chosen = [(node, component) for node in nodes for component in components]
    figure, axes = panels(len(chosen), height=2.1)
    name = "smoothed_state" if "smoothed_state" in run else "state"
    for panel, (node, component) in zip(axes, chosen, strict=True):
        one = shown.isel(node=node) if component is None else shown.isel(node=node).sel(component=component)
        time, mean, band = one.sample_time.values, one[name].values, 1.96 * one[f"{name}_std"].values
        mean = np.unwrap(mean) if circular else mean
        panel.fill_between(time, mean - band, mean + band, color=BLUE, alpha=0.2, lw=0, label="95% interval")
        panel.plot(time, mean, color=BLUE, label="smoothed" if name != "state" else "filtered")
        if one.observation.ndim == 1:
            seen = _beside(mean, one.observation.values, circular)
            panel.plot(time, seen, ".", color=GREY, ms=3, zorder=0, label="observed")
        if "true_state" in one:
            true = _beside(mean, one.true_state.values, circular)
            panel.plot(time, true, color="black", lw=0.8, label="true")
        title = short(one.node.item()) + (f", {short(component)}" if component is not None else "")
        panel.set(title=title, xlabel=_with_unit("time", run.attrs.get("time_units")))
    axes[0].set_ylabel(_with_unit("state", run.attrs.get("units")))
    caption = f"{count} of {run.sizes['node']:,} nodes, in episode {shown.episode.item()}"
    return picture(
        "states",
        figure,
        caption + f", its last {MOST_SAMPLES} samples" * int(lengths.max() > MOST_SAMPLES) + ".",
    )


def _beside(mean: Array, values: Array, circular: bool) -> Array:
    return mean + wrap(values - mean) if circular else values


def _with_unit(label: str, unit: object) -> str:
    return f"{label} ({short(unit)})" if unit else label


def responses(run: xr.Dataset) -> Picture | None:
    if "response" not in run:
        return None
    strength = (run.edge_probability.round(2) + 1e-6 * abs(run.adjacency)).values
    best = np.c_[np.unravel_index(np.argsort(-strength, None, kind="stable")[:MOST_PANELS], strength.shape)]
    best = [(source, target) for source, target in best if strength[source, target] > 0.5]
    if not best:
        return None
    figure, axes = panels(len(best), height=2.0)
    for panel, (source, target) in zip(axes, best, strict=True):
        panel.axhline(0, color=GREY, lw=0.6)
        colour = BLUE if run.adjacency[source, target] >= 0 else RED
        panel.plot(run.response_input[source], run.response[source, target], color=colour)
        title = f"{short(run.source.values[source])} → {short(run.target.values[target])}"
        panel.set(title=title, xlabel=run.response_input.attrs.get("long_name", "input"))
    meaning = run.response.attrs.get("long_name", "effect on the target")
    return picture("responses", figure, f"The likeliest edges' learned responses: the {meaning}.")


def certificate(run: xr.Dataset) -> Picture | None:
    if "mse_bound" not in run or run.mse_bound.isnull().all():
        return None
    shown = run.isel(node=np.sort(np.argsort(-run.mse_bound.values)[:MOST_BARS]))
    figure, (axes,) = panels(1)
    figure.set_figwidth(10)
    places, base = np.arange(shown.sizes["node"]), np.zeros(shown.sizes["node"])
    for cause, colour in CAUSES.items():
        axes.bar(places, shown[f"bound_{cause}"], bottom=base, color=colour, label=cause)
        base = base + shown[f"bound_{cause}"].values
    if "node_mse" in shown:
        axes.plot(places, shown.node_mse, "D", color="black", label="realised error")
    names = [short(name) for name in shown.node.values]
    axes.set_xticks(places, names, rotation=90 * (sum(map(len, names)) > 70), size=8)
    axes.set_ylabel("mean squared error")
    caption = "The bound on each node's mean squared error, by cause."
    if shown.sizes["node"] < run.sizes["node"]:
        caption += f" These are the {MOST_BARS} largest."
    return picture("certificate", figure, caption)


def convergence(run: xr.Dataset) -> Picture | None:
    if "admm_gap" not in run or not (run.admm_gap > 0).any():
        return None
    figure, (axes,) = panels(1, height=2.4)
    for name, label, colour in (("admm_gap", "ADMM", BLUE), ("subgradient_gap", "subgradient", RED)):
        axes.plot(run.iteration, np.log10(run[name].clip(1e-12)), color=colour, label=label)
    axes.set(xlabel="iteration", ylabel="log10 distance to the optimum")
    return picture("convergence", figure, "Both solvers from a cold start, on this run's statistics.")
