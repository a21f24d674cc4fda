"""A study, checked and ready to be turned into runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True, eq=False)
class Experiment:
    name: str
    description: str
    system: str  # a simulator, dream4, ngsim, file or folder
    path: Path | None  # of a user's file, or of a folder or pattern
    gold: str | None  # its gold standard; {name} stands for a recording's name without its endings
    methods: dict[str, dict[str, Any]]  # by label: `method`, and the keys that it sets for itself
    seeds: list[int]
    settings: dict[str, Any]  # every key that is not swept, defaults included
    sweeps: dict[str, list[Any]]
    leave_out: list[dict[str, list[Any]]]

    def leaves_out(self, labels: dict[str, Any]) -> bool:
        point = self.settings | labels
        return any(all(point[key] in values for key, values in rule.items()) for rule in self.leave_out)


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    text: str
    folder: Path  # where its relative paths start
    experiments: list[Experiment]
