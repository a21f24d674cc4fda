"""What a figure shows. The page draws it with Plotly, and `--figures` with Matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from gkfa.arrays import Array

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
PINK, SKY, GREY, INK = "#cc79a7", "#56b4e9", "#8a919c", "#1c2430"
LONGEST_LABEL = 18


@dataclass(frozen=True)
class Mark:
    kind: Literal["line", "steps", "points", "diamonds", "band", "bars"]
    x: Array
    y: Array
    colour: str
    label: str = ""
    dash: Literal["solid", "dash", "dot", "dashdot"] = "solid"
    base: Array | None = None  # where a band or a bar begins
    spread: Array | None = None  # of a line's error bars


@dataclass(frozen=True)
class Heatmap:
    values: Array  # (source, target)
    signed: bool  # else it holds probabilities
    limit: float
    sources: list[str]
    targets: list[str]


@dataclass
class Panel:
    title: str = ""
    xlabel: str = ""
    ylabel: str = ""
    marks: list[Mark] = field(default_factory=list)
    log: bool = False  # of x
    ticks: tuple[Array, list[str]] | None = None  # along x
    ylim: tuple[float, float] | None = None
    heatmap: Heatmap | None = None


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    panels: list[Panel]
    columns: int = 3


def pen(method: str, methods: Sequence[str]) -> dict[str, Any]:
    """A method looks the same in every figure of an experiment."""
    index, colours = list(methods).index(method), (BLUE, RED, GREEN, ORANGE, PINK, SKY, GREY)
    dashed = method.startswith("known_topology") or index >= len(colours)
    return {"colour": colours[index % len(colours)], "dash": "dash" if dashed else "solid", "label": method}


def short(name: object) -> str:
    text = "".join(each if each.isprintable() else " " for each in str(name))
    return text if len(text) <= LONGEST_LABEL else f"{text[: LONGEST_LABEL - 1]}…"


def with_unit(label: str, unit: object) -> str:
    return f"{label} ({short(unit)})" if unit else label
