"""The one spelling of interventions: `G1=2.5`, `G1*0.5`, several apart by `;`, and `?`."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.errors import InputError

SPELLING = "Write NODE=LEVEL to hold a node, NODE*FACTOR to scale its production, or ?; join several with ;"
_ACT = re.compile(r"(.+?)\s*([=*])\s*([^=*;]+)")


class Intervention(NamedTuple):
    held: dict[int, float]  # levels, by node
    production: dict[int, float]  # factors, by node
    unknown: bool  # something else was perturbed


def parse(text: Any, places: Mapping[str, int], where: str) -> Intervention:
    """Read one intervention. `places` numbers the nodes, and `where` names the text's origin in errors."""
    held: dict[int, float] = {}
    production: dict[int, float] = {}
    parts = _parts(as_text(text), places)
    for part in (part for part in parts if part != "?"):
        found = _ACT.fullmatch(part)
        value = _number(found[3]) if found else np.nan
        if not found or not np.isfinite(value) or (found[2] == "*" and value < 0):
            raise InputError(f"{where}: {part!r} is no intervention. {SPELLING}.")
        node = place(found[1], places, where)
        same, other = (held, production) if found[2] == "=" else (production, held)
        if node in other or same.setdefault(node, value) != value:
            raise InputError(f"{where}: {as_text(text)!r} does two things to {found[1]}. Keep one of them.")
    return Intervention(held, production, "?" in parts)


def place(name: Any, places: Mapping[str, int], where: str) -> int:
    """The number of the node of that name."""
    if str(name) not in places:
        for padded in (each for each in places if each.strip() == str(name)):
            return places[padded]
        alike = [each for each in places if each.lower() == str(name).lower()]
        alike = alike[:1] or get_close_matches(str(name), list(places), 1)
        near = "".join(f" Did you mean {each!r}?" for each in alike)
        raise InputError(f"{where} names {str(name)!r}, which is not a node of the recording.{near}")
    return places[str(name)]


def as_text(cell: Any) -> str:
    """A table's cell as text; an empty one means no intervention."""
    return "" if cell is None or str(cell) in ("nan", "<NA>") else str(cell).strip()


def as_arrays(actions: Sequence[Intervention], nodes: int) -> tuple[Array, Array]:
    """Levels, NaN where a node is free, and factors on production, each (action, node)."""
    held, production = np.full((len(actions), nodes), np.nan), np.ones((len(actions), nodes))
    for row, action in enumerate(actions):
        held[row, list(action.held)] = list(action.held.values())
        production[row, list(action.production)] = list(action.production.values())
    return held, production


def _parts(text: str, places: Mapping[str, int]) -> list[str]:
    """What lies between the semicolons, but for those within a node's name."""
    pieces, parts = text.split(";"), []
    while pieces:
        joined = (";".join(pieces[:count]).strip() for count in range(len(pieces), 1, -1))
        named = (each for each in joined if (found := _ACT.fullmatch(each)) and found[1] in places)
        parts.append(next(named, pieces[0].strip()))
        del pieces[: parts[-1].count(";") + 1]
    return list(filter(None, parts))


def _number(text: str) -> float:
    try:
        return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return np.nan
