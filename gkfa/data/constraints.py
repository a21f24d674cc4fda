"""What the user already knows of the graph."""

import mmap
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gkfa.arrays import Array
from gkfa.data import interventions
from gkfa.errors import InputError

Pair = tuple[Any, Any]


@dataclass(frozen=True, eq=False)
class Constraints:
    inputs: Array  # (node,), true for a known input, which drives and is never driven
    allowed: Array  # (target, source)
    required: Array  # (target, source)
    signs: Array  # (target, source): +1, -1, or 0 if either

    @classmethod
    def build(
        cls,
        nodes: list[str],
        inputs: Iterable[Any] = (),
        regulators: Iterable[Any] | None = None,
        required: Iterable[Pair] = (),
        forbidden: Iterable[Pair] = (),
        signs: Iterable[tuple[Pair, float]] = (),
    ) -> "Constraints":
        """Pairs are (source, target). Inputs and required edges count even if not among the `regulators`."""
        places = {name: index for index, name in enumerate(nodes)}

        def place(name: Any, where: str) -> int:
            return interventions.place(name, places, f"`{where}`")

        def marked(names: Iterable[Any], where: str) -> Array:
            chosen = [place(name, where) for name in ([names] if isinstance(names, str) else names)]
            return np.isin(np.arange(len(nodes)), chosen)

        def matrix(values: Iterable[tuple[Pair, float]], where: str) -> Array:
            out = _untouched(len(nodes), np.int8)
            for pair, value in values:
                if np.ndim(pair) != 1 or len(pair) != 2:
                    raise InputError(f"`{where}` takes (source, target) pairs, not {pair!r}.")
                if value not in (1, -1):
                    raise InputError(f"The sign of {pair[0]} -> {pair[1]} must be +1 or -1, not {value!r}.")
                out[place(pair[1], where), place(pair[0], where)] = value
            return out

        driving = marked(inputs, "inputs")
        if driving.all():
            raise InputError("Every node is named in `inputs`. Leave at least one to be explained.")
        sources = np.ones(len(nodes), bool) if regulators is None else marked(regulators, "regulators")
        must = matrix(((pair, 1) for pair in required), "required").view(bool)
        never = matrix(((pair, 1) for pair in forbidden), "forbidden").view(bool)
        used = np.flatnonzero(sources | driving | must.any(0))
        never, own = never[:, used], np.arange(len(nodes))[:, None] == used
        for clash, why in (
            (never, "is also forbidden"),
            (own, "joins a node to itself, and a node's own dynamics are always fitted"),
            (driving[:, None], "ends at an input, which nothing drives"),
        ):
            for target, source in np.argwhere(must[:, used] & clash)[:1]:
                edge = f"{nodes[used[source]]} -> {nodes[target]}"
                raise InputError(f"The required edge {edge} {why}. Drop it.")
        allowed = _untouched(len(nodes), bool)
        allowed[:, used] = ((sources | driving)[used] | must[:, used]) & ~(never | own | driving[:, None])
        return cls(driving, allowed, must, matrix(signs, "signs"))

    def without(self, nodes: Array) -> "Constraints":
        """With no edge to or from the nodes that are true here, unless it is required."""
        used, allowed = np.flatnonzero(self.allowed.any(0)), _untouched(len(nodes), bool)
        allowed[:, used] = self.allowed[:, used] & ~nodes[used] & ~nodes[:, None] | self.required[:, used]
        return replace(self, allowed=allowed)

    def undriven(self, nodes: Array) -> "Constraints":
        """With no edge into the nodes that are true here, unless it is required."""
        return replace(self, allowed=self.allowed & ~nodes[:, None] | self.required)

    def per_component(self, width: int) -> "Constraints":
        """The same, for each of the nodes' `width` components. One of them can meet a requirement."""
        if width == 1:
            return self
        block, corner = np.ones((width, width), bool), np.diag(np.arange(width) == 0)
        return Constraints(
            np.repeat(self.inputs, width),
            np.kron(self.allowed, block),
            np.kron(self.required, corner),
            np.kron(self.signs, block),
        )


def _untouched(nodes: int, kind: type) -> Array:
    """Zeros (target, source), stored by source. The system gives memory only to columns that are written."""
    return np.ndarray(
        (nodes, nodes), kind, mmap.mmap(-1, max(nodes**2, 1), access=mmap.ACCESS_COPY), order="F"
    )


def behind(position: Array) -> Array:
    """(target, source): true where the source is mostly behind the target, from (episode, time, node)."""
    rows = position.reshape(-1, position.shape[-1])
    return np.array([(rows < own[:, None]).sum(0) > (rows > own[:, None]).sum(0) for own in rows.T])


def select(probability: Array, fdr: float | None) -> Array:
    """Edges above 0.5, or the most edges whose expected false share is within `fdr`. Ties stay together."""
    if fdr is None:
        return probability > 0.5
    ranked = np.sort(probability[probability > 0])[::-1]
    within = np.cumsum(1 - ranked) <= fdr * np.arange(1, len(ranked) + 1)
    cuts = ranked[within & (ranked > np.r_[ranked[1:], 0])]
    return probability >= (cuts[-1] if len(cuts) else np.inf)
