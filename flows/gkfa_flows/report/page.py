"""The parts of a page, and their HTML. Everything but a figure's own SVG is escaped."""

from dataclasses import dataclass
from importlib.resources import files

import jinja2


@dataclass(frozen=True)
class Note:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1  # leading columns that hold text, not numbers


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    svg: str


Block = Note | Table | Picture


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]


def render(title: str, sections: list[Section]) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(title=title, sections=sections)
