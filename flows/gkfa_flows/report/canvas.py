"""One look for every figure, and its way into the page."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gkfa_flows.report.page import Picture

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
PINK, SKY, GREY = "#cc79a7", "#56b4e9", "#8a919c"
LONGEST_LABEL = 18
STYLE: dict[str, Any] = {
    "svg.fonttype": "none",  # the browser draws the text, so a name can be in any script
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


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(count: int, columns: int = 3, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure((min(4.6 * columns, 10), height * rows + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def pen(method: str, methods: Sequence[str]) -> dict[str, Any]:
    """A method looks the same in every figure of an experiment."""
    index, colours = list(methods).index(method), (BLUE, RED, GREEN, ORANGE, PINK, SKY, GREY)
    dashed = method.startswith("known_topology") or index >= len(colours)
    return {
        "color": colours[index % len(colours)],
        "linestyle": "--" if dashed else "-",
        "zorder": 3 - index / 100,
        "label": method,
    }


def short(name: object) -> str:
    text = "".join(each if each.isprintable() else " " for each in str(name))
    return text if len(text) <= LONGEST_LABEL else f"{text[: LONGEST_LABEL - 1]}…"


def picture(name: str, figure: Figure, caption: str) -> Picture:
    """Give the figure one legend for all its panels, and turn it into SVG."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries = entries | dict(zip(labels, handles, strict=True))
    if entries:
        columns = int(figure.get_figwidth() // (0.7 + 0.07 * max(map(len, entries))))
        figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=columns)
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Picture(name, caption, buffer.getvalue()[buffer.getvalue().index("<svg") :])
