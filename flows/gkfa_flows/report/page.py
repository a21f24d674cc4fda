"""The parts of a page, and their HTML. Text is escaped, and figures travel as data."""

import base64
import hashlib
import json
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2

from gkfa_flows.report import charts
from gkfa_flows.report.charts import Chart
from gkfa_flows.report.network import DRIVER, LINK, LOOKS, Network
from gkfa_flows.report.packing import packed, plain

SCRIPTS = ("elements.js", "charts.js", "network.js", "nodes.js", "edges.js", "explorer.js", "page.js")


@dataclass(frozen=True)
class Note:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Code:
    code: str


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1  # leading columns that hold text, not numbers
    wraps: bool = False


@dataclass(frozen=True)
class View:
    network: Network
    details: dict[str, Any]
    title: str = ""
    verdict: str = ""


@dataclass(frozen=True)
class Explorer:
    """A network to search and click. With several views, the first is the consensus of the others."""

    name: str
    caption: str
    views: list[View]


Block = Note | Code | Table | Chart | Explorer


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]


def render(title: str, sections: list[Section], bare: bool = False) -> str:
    """One file that asks for nothing else. A `bare` page has no headings."""
    from plotly.offline import get_plotlyjs

    web, library = files(__package__) / "web", get_plotlyjs()
    script = "\n".join((web / name).read_text("utf-8") for name in SCRIPTS)
    colours = {
        name.lower(): getattr(charts, name) for name in ("BLUE", "RED", "GREEN", "ORANGE", "GREY", "INK")
    }
    data = {
        "colours": colours | {"link": LINK, "driver": DRIVER},
        "looks": LOOKS,
        "figures": [
            block for each in sections for block in each.blocks if isinstance(block, Chart | Explorer)
        ],
    }
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string((web / "page.html").read_text("utf-8")).render(
        title=title,
        sections=sections,
        bare=bare,
        style=(web / "page.css").read_text("utf-8"),
        script=script,
        hashes=[
            base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in (script, library)
        ],
        library=packed(library),
        data=packed(json.dumps(plain(data), separators=(",", ":"), allow_nan=False)),
    )
