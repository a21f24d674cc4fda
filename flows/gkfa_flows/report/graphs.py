"""Pictures of an estimated graph: the network itself, heatmaps, and how well its edges rank."""

from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from gkfa.arrays import Array
from gkfa_flows.report.canvas import BLUE, GREY, RED, panels, pen, picture, short
from gkfa_flows.report.page import Picture

MOST_EDGES = 400
MOST_ON_A_RING = 40
MOST_NAMED = 120
POSSIBLE = 0.2  # an edge that is not selected is still drawn, faintly, from this probability


def network(run: xr.Dataset) -> Picture:
    probability, pairs = run.edge_probability.values, ~np.eye(run.sizes["source"], dtype=bool)
    called = pairs & (run.edge_selected.values == 1 if "edge_selected" in run else probability > 0.5)
    if "true_adjacency" in run:
        scored, true = _scored(run), run.true_adjacency.values != 0
        kinds = {
            "found": (called & scored & true, BLUE),
            "false": (called & scored & ~true, RED),
            "missed": (~called & scored & true, GREY),
            "truth unknown": (called & ~scored, "#cfd4db"),
        }
    else:
        rises = run.adjacency.values >= 0
        kinds = {
            "positive": (called & rises, BLUE),
            "negative": (called & ~rises, RED),
            f"not selected, but above {POSSIBLE}": (pairs & ~called & (probability > POSSIBLE), "#b8bec7"),
        }
    drawn = np.any([chosen for chosen, _ in kinds.values()], 0)
    caption = "An arrow runs from the driver to the node that it drives."
    if drawn.sum() > MOST_EDGES:
        caption += f" Only the {MOST_EDGES} likeliest of {drawn.sum():,} edges are drawn."
        drawn.flat[np.argsort(np.where(drawn, -probability, 1), None, kind="stable")[MOST_EDGES:]] = False
    places = _places(drawn)
    if len(places) < len(drawn):
        caption += f" {len(drawn) - len(places):,} nodes with no edge are left out."
    side = 6.0 if len(places) <= MOST_ON_A_RING else 9.0
    figure = Figure((side + 1.5, side), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlim=(-1.35, 1.35), ylim=(-1.2, 1.2))
    axes.set_axis_off()
    for chosen, colour in reversed(kinds.values()):
        _arrows(axes, [(places[a], places[b]) for a, b in np.argwhere(chosen & drawn)], colour)
    for label, (chosen, colour) in kinds.items():
        if chosen.any():
            axes.plot([], [], color=colour, label=f"{label} ({chosen.sum():,})")
    axes.plot(*np.reshape(list(places.values()), (-1, 2)).T, "o", ms=6, color="#1c2430")
    for node, place in places.items() if len(places) <= MOST_NAMED else ():
        ring = len(drawn) <= MOST_ON_A_RING
        side_on = "center" if not ring or abs(place[0]) < 0.3 else "left" if place[0] > 0 else "right"
        x, y = 1.07 * place if ring else place + [0, 0.035]
        axes.text(x, y, short(run.source.values[node]), ha=side_on, va="center", size=9 if ring else 7)
    return picture("network", figure, caption)


def _places(drawn: Array) -> dict[int, Array]:
    if len(drawn) <= MOST_ON_A_RING:
        turns = 2 * np.pi * np.arange(len(drawn)) / len(drawn)
        return dict(enumerate(np.c_[np.sin(turns), np.cos(turns)]))
    graph = nx.Graph(np.argwhere(drawn).tolist())
    if not graph:
        return {}
    # Separate parts are put a little farther apart than any joined nodes, or they would fly off.
    steps = dict(nx.shortest_path_length(graph))
    far = max(max(each.values()) for each in steps.values()) * 0.6 + 1
    return nx.kamada_kawai_layout(graph, {a: dict.fromkeys(graph, far) | steps[a] for a in graph}, scale=1.1)


def _arrows(axes: Axes, ends: list[tuple[Array, Array]], colour: str) -> None:
    if not ends:
        return
    start, end = np.array(ends).swapaxes(0, 1)
    length = np.linalg.norm(end - start, axis=1, keepdims=True) + 1e-9
    along = (end - start) / length
    gap = np.minimum(0.03, length / 4)
    start = start + gap * along + 0.012 * along[:, ::-1] * [1, -1]  # aside, so that both directions show
    units: dict[str, Any] = {
        "angles": "xy",
        "scale_units": "xy",
        "scale": 1,
        "units": "inches",
        "width": 0.017,
    }
    shape: dict[str, Any] = {
        "headwidth": 5,
        "headlength": 7,
        "headaxislength": 6,
        "color": to_rgba(colour, 0.9),
    }
    axes.quiver(*start.T, *((length - 2 * gap) * along).T, **units, **shape)


def heatmaps(runs: Mapping[str, xr.Dataset]) -> Picture:
    first = next(iter(runs.values()))
    shown = {"true": first.true_adjacency} if "true_adjacency" in first else {}
    shown |= {f"{name}: weight": run.adjacency for name, run in runs.items()}
    count = len(shown) + 1
    figure, axes = panels(count, 4 if count > 3 else 3, 2.4 if count > 3 else 10 / count - 0.6)
    for panel, (title, matrix) in zip(axes, shown.items(), strict=False):
        limit = np.abs(np.nan_to_num(matrix.values)).max() or 1
        _heatmap(panel, title, matrix, "RdBu", -limit, limit)
    _heatmap(axes[-1], f"{next(iter(runs))}: probability", first.edge_probability, "Greys", 0, 1)
    return picture("heatmaps", figure, "Weights and probabilities of the edges. A row drives a column.")


def _heatmap(axes: Axes, title: str, matrix: xr.DataArray, colours: str, low: float, high: float) -> None:
    image = axes.imshow(matrix.values, colours, vmin=low, vmax=high, interpolation="none")
    axes.figure.colorbar(image, ax=axes, shrink=0.7)
    axes.set(title=title, xlabel="target", ylabel="source", xticks=[], yticks=[])
    axes.spines[:].set(visible=True, color=GREY)
    if len(matrix) <= 15:
        names = [short(name) for name in matrix.source.values]
        axes.set_xticks(range(len(names)), names, rotation=90, size=7)
        axes.set_yticks(range(len(names)), names, size=7)


def rankings(runs: Mapping[str, xr.Dataset], methods: Sequence[str]) -> Picture | None:
    figure, (roc, precision) = panels(2, height=3.4)
    for name, run in runs.items():
        if "true_adjacency" in run and not name.startswith("known_topology"):
            scored = _scored(run)
            edge = run.true_adjacency.values[scored] != 0
            if edge.any() and not edge.all():
                true, false = counts(run.edge_probability.values[scored], edge)
                roc.plot(np.r_[0, false / false[-1]], np.r_[0, true / true[-1]], **pen(name, methods))
                share = true / (true + false)
                steps = np.r_[0, true / true[-1]], np.r_[share[0], share]
                precision.step(*steps, where="pre", **pen(name, methods))
    if not roc.lines:
        return None
    roc.plot([0, 1], [0, 1], ":", color=GREY)
    roc.set(title="ROC", xlabel="false positive rate", ylabel="true positive rate")
    precision.set(title="Precision and recall", xlabel="recall", ylabel="precision", ylim=(0, 1.04))
    return picture("rankings", figure, "How well the edge probabilities rank the true edges first.")


def counts(probability: Array, edge: Array) -> tuple[Array, Array]:
    """True and false edges at or above each distinct probability, from the highest down."""
    _, tie = np.unique(-probability, return_inverse=True)
    return np.bincount(tie, edge).cumsum(), np.bincount(tie, ~edge).cumsum()


def _scored(run: xr.Dataset) -> Array:
    """The pairs that scores count: distinct nodes, both seen, whose truth is known."""
    seen = run.observation.notnull().any(set(run.observation.dims) - {"node"}).values
    return np.outer(seen, seen) & ~np.eye(len(seen), dtype=bool) & run.true_adjacency.notnull().values
