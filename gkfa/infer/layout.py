"""The columns of one round: which term each belongs to, and its prior."""

from functools import cached_property
from typing import Any

import numpy as np

from gkfa.arrays import Array
from gkfa.model.columns import Basis, Paths
from gkfa.model.presets import Preset
from gkfa.model.terms.term import NEVER, Link, Term

MOST_SOURCES = 12  # of a target at once, besides required ones
MOST_PULSES = 96  # likewise
SECOND_LEADER = 6.0  # taken off its log odds, in a queue


class Layout:
    """Column 0 is the constant. Each term's columns follow."""

    def __init__(self, preset: Preset, terms: list[Term], paths: Paths, size: float, first: Link) -> None:
        """`size` is a usual edge's weight. `first` is the link term whose timings and shapes are learned."""
        self.paths, node = paths, int(first.scene.targets[0])
        blocks = {term: term.columns(paths, node) for term in terms}
        self.terms = [term for term, block in blocks.items() if block.size]
        self.shared = [None if term.per_target else blocks[term] for term in self.terms]
        self.bounds = np.cumsum([1, *(blocks[term].shape[1] for term in self.terms)])
        self.slices = [slice(*pair) for pair in zip(self.bounds[:-1], self.bounds[1:], strict=True)]
        self.width, self.sources = int(self.bounds[-1]), len(first.scene.sources)
        # Of each column. The last timing and the last shape stand for those whose shares are not learned.
        self.source = np.full(self.width, -1, np.int32)
        self.timing, self.shape = np.full((2, self.width), -1)
        self.odds, self.size, self.crowding, self.delay = np.zeros((4, self.width), np.float32)
        self.precision = np.full(self.width, preset.drift**-2, np.float32)
        # An edge's columns may be in together. Divided by this, the odds of all their sets add up to 1.
        self.combined = (
            1.0 if preset.further == NEVER else np.exp(preset.further) / np.log1p(np.exp(preset.further))
        )
        self.capacity = 1
        for term, at in self:
            count = at.stop - at.start
            if isinstance(term, Link):
                self._label(term, at, first, node)
                self.size[at], self.precision[at] = size, (size * preset.variety) ** -2
            else:
                self.odds[at], self.precision[at] = np.log(term.odds / 2), term.spread**-2
                self.capacity += min(count, MOST_PULSES) if term.role == "perturbation" else count
        self.edges = np.flatnonzero(self.source >= 0)
        self.others = np.flatnonzero(self.source < 0)
        self.capacity += min(len(self.edges), MOST_SOURCES if preset.further == NEVER else 2 * MOST_SOURCES)
        self.group = np.where(self.source >= 0, self.source, self.sources + np.arange(self.width)).astype(
            np.int32
        )
        self.crowding[self.edges] = (
            SECOND_LEADER * preset.queue * ~first.scene.inputs[first.scene.sources][self.source[self.edges]]
        )
        # Each edge column's place in a flattened (source, timing + 1) and (source, shape + 1).
        self.owner = self.source[self.edges].astype(np.intp)
        self.options = (first.timings + 1, len(first.shapes) + 1)
        self.by_timing, self.by_shape = (
            self.owner * n + each[self.edges] % n
            for each, n in zip((self.timing, self.shape), self.options, strict=True)
        )
        adjacent = len(self.edges) and self.edges[-1] - self.edges[0] == len(self.edges) - 1
        # A slice is far faster.
        self.at_edges: Any = slice(self.edges[0], self.edges[-1] + 1) if adjacent else self.edges

    def __iter__(self) -> Any:
        return zip(self.terms, self.slices, strict=True)

    def __getstate__(self) -> dict[str, Any]:
        """A worker evaluates the shared columns for itself: they are far larger than the paths."""
        return self.__dict__ | {"shared": [None] * len(self.terms)}

    def blocks(self, target: int) -> list[Array]:
        """Each term's columns (row, column)."""
        found = []
        for index, term in enumerate(self.terms):
            block = self.shared[index]
            found.append(term.columns(self.paths, target) if block is None else block)
            if not term.per_target:
                self.shared[index] = found[-1]
        return found

    def gather(self, blocks: list[Array], columns: Array) -> Array:
        """(row, len(columns)), of these columns."""
        out = np.ones((len(self.paths.series.gap), len(columns)), np.float32)
        for place, (term, column) in enumerate(
            zip(self.bounds.searchsorted(columns, "right").tolist(), columns.tolist(), strict=True)
        ):
            if term:
                out[:, place] = blocks[term - 1][:, column - self.slices[term - 1].start]
        return out

    @cached_property
    def widths(self) -> dict[Term, tuple[int, int]]:
        return {term: (int(at.start), int(at.stop - at.start)) for term, at in self}

    def renumbering(self, earlier: "Layout") -> Array:
        """The number here of each of an earlier layout's columns; -1 if it is gone."""
        new = np.full(earlier.width, -1)
        for term, (start, count) in earlier.widths.items():
            if term in self.widths:
                first, now = self.widths[term]
                local = np.arange(count) if now == count else term.relabel(np.arange(count))
                new[start : start + count] = np.where(local < 0, -1, first + local)
        return new

    def _label(self, term: Link, at: slice, first: Link, node: int) -> None:
        basis, shapes = term.basis(node), len(term.shapes)
        assert basis is not None
        self.source[at], self.delay[at] = np.repeat(term.source, shapes), np.repeat(_delays(basis), shapes)
        if term is first and term.timings > 1:
            self.timing[at] = np.arange(at.stop - at.start) // shapes % term.timings
        if term.shapes is first.shapes:
            self.shape[at], self.odds[at] = np.tile(np.arange(shapes), len(term.source)), np.log(term.share)
        else:
            self.odds[at] = np.tile(
                np.log(term.share * np.array(list(term.shapes.values()))), len(term.source)
            )


def _delays(basis: Basis) -> Array:
    """(input,): the mean delay of the taps that add to it, in steps."""
    weights = np.array([np.broadcast_to(tap.weight, basis.inputs).clip(0) for tap in basis.taps])
    return np.array([tap.lag + tap.stage for tap in basis.taps]) @ weights / weights.sum(0)
