"""The laws of all nodes together: whole histories and interventions, from readings to levels."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from gkfa.arrays import Array
from gkfa.data import interventions
from gkfa.data.history import RESTING, History
from gkfa.model.sensors.angles import Heading, Phase, Rotation
from gkfa.model.sensors.discrete import Count, Switch
from gkfa.model.sensors.growth import Growth
from gkfa.model.sensors.law import Law, Remembering
from gkfa.model.sensors.moving_means import MovingMean
from gkfa.model.sensors.totals import Total
from gkfa.words import listing

# By the names that saved models hold.
LAWS: dict[str, type[Law]] = {
    "level": Law,
    "count": Count,
    "switch": Switch,
    "growth": Growth,
    "heading": Heading,
    "rotation": Rotation,
    "phase": Phase,
    "total": Total,
    "moving mean": MovingMean,
}


class Sensors:
    """A law for each of the variables `names`. Arrays have the variables along their last axis."""

    def __init__(self, names: list[str], laws: list[Law]) -> None:
        self.names, self.laws = names, laws

    @classmethod
    def plain(cls, names: list[str], phases: Array | bool = False) -> "Sensors":
        """Levels with no bounds, but for those that are `phases` in radians."""
        return cls(names, [Phase() if each else Law() for each in np.broadcast_to(phases, len(names))])

    @cached_property
    def transforms(self) -> bool:
        """Whether any level differs from its reading. A phase in radians is its own level."""
        return any(law.transforms and not (isinstance(law, Phase) and law.unit == 1) for law in self.laws)

    @cached_property
    def discrete(self) -> Array:
        return np.array([law.discrete for law in self.laws])

    @cached_property
    def unit(self) -> Array:
        return np.array([law.unit for law in self.laws])

    @cached_property
    def _remembering(self) -> Array:
        return np.array([isinstance(law, Remembering) for law in self.laws])

    @cached_property
    def groups(self) -> list[tuple[Law, Array]]:
        """Each law but the plain one, with the variables that have it."""
        found: dict[Law, list[int]] = {}
        for place, law in enumerate(self.laws):
            if type(law) is not Law:
                found.setdefault(law, []).append(place)
        return [(law, np.array(places)) for law, places in found.items()]

    def level(self, values: Array) -> Array:
        """The levels of nodes that rest, or are held, at these values."""
        return self._each("level", values)

    def reading(self, levels: Array) -> Array:
        """The inverse of `level`."""
        return self._each("reading", levels)

    def shown(self, values: Array) -> Array:
        """Resting values as the sensors would write them. A total or a rotation rests at a rate."""
        return np.where(self._remembering, values, self._each("shown", values))

    def factor(self, production: Array) -> Array:
        return self._each("factor", production)

    def slope(self, levels: Array) -> Array:
        return self._each("slope", levels, np.ones(levels.shape))

    def resting(self, levels: Array, held: Array) -> Array:
        """`reading`, within the bounds of what each variable can be unless it is `held`."""
        values, bounds = self.reading(levels), np.array([(law.low, law.high) for law in self.laws]).T
        return np.where(held, values, values.clip(*bounds))

    def size(self, levels: Array) -> Array:
        """The slope of `reading`, by which a small spread of a resting level is multiplied."""
        return np.where(self._remembering, 1, self.slope(levels))

    def levels(self, history: History, interval: float) -> History:
        """The history in levels, each from its own reading and earlier ones. A step takes `interval`."""
        if not self.transforms:
            return history
        values, gap, timed = self.level(history.values), history.steps(interval), history.episode != RESTING
        for place, law in enumerate(self.laws):
            if isinstance(law, Remembering):
                values[timed, place] = law.levels(history.values[timed, place], gap[timed])
        texts, codes = np.unique(history.intervention, return_inverse=True)
        texts = np.array([self.intervention(text) for text in texts.tolist()], str)
        return replace(history, values=values, intervention=texts[codes])

    def intervention(self, text: str) -> str:
        """The same intervention, on the levels."""
        if not text or not self.transforms:
            return text
        action = interventions.parse(text, dict(zip(self.names, range(len(self.names)), strict=True)), "It")
        held = {node: self.laws[node].level(np.array(value)) for node, value in action.held.items()}
        scaled = {node: self.laws[node].factor(np.array(value)) for node, value in action.production.items()}
        parts = [
            f"{self.names[node]}{sign}{float(value)!r}"
            for sign, values in (("=", held), ("*", scaled))
            for node, value in values.items()
        ]
        return "; ".join(parts + ["?"] * action.unknown)

    def standing(self, readings: Array) -> "Sensors":
        """Without the bounds that these readings (row, variable) overturn. The levels stay what they are."""
        known = (y[y == y] for y in readings.T)
        laws = [law if law.admits(y) else Law() for law, y in zip(self.laws, known, strict=True)]
        return Sensors(self.names, laws)

    def among(self, places: Array) -> "Sensors":
        return Sensors([self.names[each] for each in places], [self.laws[each] for each in places])

    def named(self) -> dict[str, str]:
        """The law of each variable that is no plain level."""
        return {
            name: law.name for name, law in zip(self.names, self.laws, strict=True) if type(law) is not Law
        }

    def sentences(self) -> list[str]:
        found: dict[str, list[str]] = {}
        for name, law in zip(self.names, self.laws, strict=True):
            found.setdefault(law.describe(), []).append(name)
        return [
            f"{listing(names)} {'were each' if names[1:] else 'was'} read as {words}."
            for words, names in found.items()
            if words
        ]

    def _asdict(self) -> dict[str, Any]:
        """What the file format keeps."""
        label = {kind: name for name, kind in LAWS.items()}
        return {"names": self.names, "laws": [[label[type(law)], asdict(law)] for law in self.laws]}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Sensors":
        return cls(tree["names"], [LAWS[name](**fields) for name, fields in tree["laws"]])

    def _each(self, method: str, values: Array, out: Array | None = None) -> Array:
        out = np.array(values, float) if out is None else out
        for law, places in self.groups:
            out[..., places] = getattr(law, method)(values[..., places])
        return out
