"""What is done to the network at each step of a prediction."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gkfa.arrays import Array
from gkfa.data import interventions
from gkfa.errors import InputError


class Plan(NamedTuple):
    """Each is (episode, step, node), in the user's units."""

    held: Array  # NaN where a node is free
    production: Array

    @classmethod
    def of(cls, do: Any, names: list[str], episodes: int, steps: int) -> "Plan":
        """From text, a list with a text for each step, or a mapping from nodes to levels or paths."""
        places, shape = {name: index for index, name in enumerate(names)}, (episodes, steps, len(names))
        held, production = np.full(shape, np.nan), np.ones(shape)
        if isinstance(do, Mapping | pd.DataFrame):
            for name, path in do.items():
                held[..., interventions.place(name, places, "`do`")] = _path(name, path, shape[:2])
            return cls(held, production)
        texts = list(do) if isinstance(do, list | tuple | np.ndarray | pd.Series) else [do] * steps
        if len(texts) != steps:
            raise InputError(
                f"`do` lists {len(texts)} interventions for {steps} steps. "
                "Give one text, or one for each step."
            )
        actions = [interventions.parse(text, places, "`do`") for text in texts]
        if any(action.unknown for action in actions):
            raise InputError(
                "`do` cannot be `?`: nothing can be predicted of an unknown perturbation. Name it."
            )
        held[:], production[:] = interventions.as_arrays(actions, len(names))
        return cls(held, production)

    def check(self, relative: bool) -> None:
        if relative and (self.production != 1).any():
            raise InputError(
                "These nodes follow one another, and have no production to scale. Hold one, with NODE=LEVEL."
            )


def _path(name: Any, path: Any, shape: tuple[int, ...]) -> Array:
    try:
        levels = np.broadcast_to(np.asarray(path, float), shape)
    except (TypeError, ValueError):
        raise InputError(
            f"`do` gives {name} neither a level nor a path of {shape[1]} levels, one for each step. "
            "A path for each episode has the shape (episode, step)."
        ) from None
    if np.isinf(levels).any():
        raise InputError(f"`do` gives {name} an infinite level. Use NaN where the node is free.")
    return levels
