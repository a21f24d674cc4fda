"""Figures as SVG for papers, by Matplotlib."""

import io
import warnings
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import ArrowStyle, FancyArrowPatch

from gkfa_flows.report.charts import GREY, INK, Chart, Heatmap, Mark, Panel, short
from gkfa_flows.report.network import DRIVER, LINK, LOOKS, Network
from gkfa_flows.report.page import Explorer

STYLE: dict[str, Any] = {
    "svg.fonttype": "none",  # the viewer draws the text, so a name can be in any script
    "svg.hashsalt": "gkfa",
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
}
DASHES: dict[str, Any] = {"solid": "-", "dash": "--", "dot": ":", "dashdot": "-."}
MOST_NAMED, MOST_TICKS = 120, 15
LONGEST_INSIDE = 4  # letters of a name that fits into its node


def to_svg(block: Chart | Explorer) -> str:
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = _chart(block) if isinstance(block, Chart) else _network(block.views[0].network)
        entries: dict[str, Any] = {}
        for axes in figure.axes:
            handles, labels = axes.get_legend_handles_labels()
            entries = entries | dict(zip(labels, handles, strict=True))
        if entries:
            columns = max(int(figure.get_figwidth() // (0.7 + 0.07 * max(map(len, entries)))), 1)
            figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=columns)
        buffer = io.StringIO()
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return buffer.getvalue()[buffer.getvalue().index("<svg") :]


def _chart(chart: Chart) -> Figure:
    columns = min(chart.columns, len(chart.panels))
    rows = -(-len(chart.panels) // columns)
    width = 10 if chart.columns == 1 else min(4.6 * columns, 10)
    figure = Figure((width, (2.9 if rows == 1 else 2.3) * rows + 0.4), layout="constrained")
    for place, panel in enumerate(chart.panels, 1):
        _panel(figure.add_subplot(rows, columns, place), panel)
    return figure


def _panel(axes: Axes, panel: Panel) -> None:
    for mark in panel.marks:
        _mark(axes, mark)
    axes.set(title=panel.title, xlabel=panel.xlabel, ylabel=panel.ylabel)
    if panel.heatmap:
        _heatmap(axes, panel.heatmap)
    if panel.log:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("" if np.ptp(np.log10(axes.get_xlim())) > 1 else "{x:g}")
    if panel.ticks:
        crowded = sum(map(len, panel.ticks[1])) > 70 * axes.get_position().width
        axes.set_xticks(*panel.ticks, rotation=90 * crowded)
        axes.minorticks_off()
    if panel.ylim:
        axes.set_ylim(panel.ylim)


def _mark(axes: Axes, mark: Mark) -> None:
    style: dict[str, Any] = {"color": mark.colour, "label": mark.label}
    if mark.kind == "band" and mark.base is not None:
        axes.fill_between(mark.x, mark.base, mark.y, alpha=0.2, lw=0, **style)
    elif mark.kind == "bars":
        axes.bar(mark.x, mark.y, bottom=mark.base, **style)
    elif mark.kind in ("points", "diamonds"):
        axes.plot(mark.x, mark.y, "." if mark.kind == "points" else "D", **style)
    elif mark.spread is not None:
        axes.errorbar(mark.x, mark.y, mark.spread, marker="o", elinewidth=0.8, ls=DASHES[mark.dash], **style)
    else:
        drawstyle = "steps-pre" if mark.kind == "steps" else "default"
        axes.plot(mark.x, mark.y, ls=DASHES[mark.dash], drawstyle=drawstyle, **style)


def _heatmap(axes: Axes, heatmap: Heatmap) -> None:
    colours, low = ("RdBu", -heatmap.limit) if heatmap.signed else ("Greys", 0)
    image = axes.imshow(heatmap.values, colours, vmin=low, vmax=heatmap.limit, interpolation="none")
    axes.figure.colorbar(image, ax=axes, shrink=0.7)
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set(visible=True, color=GREY)
    if len(heatmap.targets) <= MOST_TICKS:
        axes.set_xticks(range(len(heatmap.targets)), heatmap.targets, rotation=90, size=7)
        axes.set_yticks(range(len(heatmap.sources)), heatmap.sources, size=7)


def _network(network: Network) -> Figure:
    """The selected edges. Beside a gold standard, links and drivers are left out: it says nothing of them."""
    places, count, edges = network.places, len(network.names), network.drawn()
    inside = count <= MOST_NAMED // 2 and max(map(len, network.names)) <= LONGEST_INSIDE
    radius = 9.0 if inside else 3.0 if count <= MOST_NAMED else 1.2
    across, down = np.ptp(places, axis=0) + 1
    width = float(np.clip(0.9 * across, 6, 10))
    figure = Figure((width, float(np.clip(width * down / across, 2.5, 9)) + 0.4), layout="constrained")
    axes = figure.add_subplot()
    axes.set_axis_off()
    for look, group in edges.groupby("look"):
        colour, dash, head = LOOKS[str(look)]
        shape = ArrowStyle("|-|", widthA=0, widthB=0.35) if head == "bar" else ArrowStyle("-|>")
        for source, target in zip(group.source, group.target, strict=True):
            returned = ((edges.source == target) & (edges.target == source)).any()
            arrow = FancyArrowPatch(
                tuple(places[source]),
                tuple(places[target]),
                arrowstyle=shape,
                connectionstyle=f"arc3,rad={0.2 * returned}",
                shrinkA=radius,
                shrinkB=radius + 2 * (head == "bar"),
                mutation_scale=min(5 + 2 * radius, 11),
                clip_on=False,
                in_layout=False,
            )
            arrow.set(color=colour, linestyle=DASHES[dash], linewidth=min(0.45 * radius, 1.4))
            axes.add_artist(arrow)
        axes.plot([], [], color=colour, ls=DASHES[dash], label=f"{look} ({len(group):,})")
    if "true" not in edges:
        _beside_edges(axes, network)
    axes.plot(*places.T, "o", ms=2 * radius, color=INK, mfc="white" if inside else INK, mew=0.8)
    for name, place in zip(network.names, places, strict=True) if count <= MOST_NAMED else ():
        rise = 0 if inside else radius + 5
        text: dict[str, Any] = {"ha": "center", "va": "center_baseline", "size": 7}
        axes.annotate(short(name), place, (0, rise), textcoords="offset points", **text)
    return figure


def _beside_edges(axes: Axes, network: Network) -> None:
    links = network.links[network.links.probability > 0.5]
    if len(links):
        ends = _segments(network.places[links.source], network.places[links.target])
        axes.plot(*ends, color=LINK, lw=6, zorder=0, label=f"same-time link ({len(links):,})")
    for driver in network.drivers:
        ends = _segments(np.tile(driver.place, (len(driver.nodes), 1)), network.places[driver.nodes])
        axes.plot(*ends, ":", color=DRIVER, lw=0.8, zorder=0)
        axes.plot(*driver.place, "D", color=DRIVER, ms=8, label="unrecorded driver")


def _segments(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """x and y of one line with gaps."""
    return np.stack([starts, ends, np.nan * starts], 1).reshape(-1, 2).T
