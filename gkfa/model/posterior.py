"""Everything that a fit learned, as plain arrays: draws of the network's equations, and their noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.data.history import History, variable_names
from gkfa.model.noise import by_level
from gkfa.model.sensors.sensors import Sensors

SUM = -1  # the role of an entry that is no part of a promoter; the others are 2 * module + (1 if it blocks)


class Draws(NamedTuple):
    """In draw d, node i follows dx/dt = input - rate x + noise, in working units and with time in steps.

    The input is `constant` plus the sum of its entries, each a weight times a column (`columns.py`). Where
    `ceiling` is not 0, the entries are the regulators of a promoter, and `constant` is its basal activity.
    Signals are the nodes, the derived signals, the clock, and the time since the episode began.
    """

    tap_signal: Array  # (tap,)
    tap_lag: Array
    tap_stage: Array
    column_taps: Array  # (column, summand)
    column_weights: Array  # (column, summand); 0 for padding
    column_shift: Array  # (column,)
    column_curve: Array
    column_factor: Array  # a tap, or -1
    column_source: Array  # the node whose edge it is, or -1
    curves: Array  # (curve, point)
    ranges: Array  # (curve, 3): its first point, its points to a unit, and 1 if it is periodic
    starts: Array  # (draw * node + 1,): where each one's entries begin
    column: Array  # (entry,)
    weight: Array
    role: Array
    constant: Array  # (draw, node)
    ceiling: Array
    modules: Array  # (draw, node, module, 2): its effect, and 1 if its regulators bind as one
    rate: Array  # (draw, node)
    process: Array  # the variance that a step adds
    sensor: Array  # the variance of a sample
    zero: Array  # (node,): add this to count from the user's zero
    # A derived signal is an unrecorded driver of unit variance. In version 2 it may be a sum of nodes:
    mixing: Array  # (derived, node)
    persistence: Array  # (derived,): a driver's correlation over a step; -1 for a sum
    loading: Array  # (derived, node): a driver's mean weight in each node's input, at the same time
    share: Array  # (derived,): of the draws, those that have it


class NoiseLaw(NamedTuple):
    """How the noise departs from that of the draws. `noise.py` explains the first three."""

    power: Array  # (node,)
    freedom: float
    spell: float  # steps; 0 if the variance is steady
    # An unknown, steady input to each node, in each episode:
    push_chance: float
    push_variance: Array  # (node,)
    push_steps: float  # for which it lasts


@dataclass(frozen=True, eq=False)
class Posterior:
    """Here a node is a scalar: known inputs count, and so does each component of a vector state."""

    draws: Draws
    noise: NoiseLaw
    nodes: list[str]  # as the user names them
    components: list[str]  # of a vector state; a scalar has none
    inputs: Array  # (node,): true for a known input
    learned: Array  # (node,): true where the recording showed enough of the node to learn from
    relative: bool  # links act on differences
    circular: bool  # nodes other than inputs are angles
    levelled: bool  # each episode has its own level, from which its values are counted
    sensors: Sensors  # how the user's readings become levels
    centre: Array  # (node,): working units are (level - centre) / scale
    scale: Array
    start: Array  # (2, node): the mean and variance with which episodes begin
    extent: Array  # (2, node): the least and the largest level that the recording showed
    interval: float  # the time that a step takes
    origin: float  # the time at which the clock reads 0
    sources: Array  # the nodes that may drive others
    probability: Array  # (node, source), of each edge
    step_weight: Array  # (node, source): its probability times what a unit of the source adds in one step
    history: History  # the latest readings, from which a stream goes on learning
    options: dict[str, Any]  # those of `fit` that such a stream needs

    @cached_property
    def names(self) -> list[str]:
        return variable_names(self.nodes, self.components)

    @cached_property
    def levels(self) -> History:
        """`history`, as the equations see it."""
        return self.sensors.levels(self.history, self.interval)

    @property
    def unit(self) -> Array:
        """(node,): the user's units in a working one, for sizes such as effects and noise."""
        return self.scale * self.sensors.unit

    def working(self, values: Array) -> Array:
        """The levels (..., node) at which nodes rest or are held, from the user's units to working ones."""
        return (self.sensors.level(values) - self.centre) / self.scale

    @property
    def width(self) -> int:
        return max(len(self.components), 1)

    def level_factors(self, states: Array) -> Array:
        """The factor on the noise variance at these `states` (..., node)."""
        zero, power = self.draws.zero, self.noise.power
        return by_level(1 + states / np.where(zero > 0, zero, 1), power * (zero > 0))

    def graph(self, sources: Array) -> Array:
        """Weights a step and probabilities, (2, source, target), from these nodes to all."""
        full = np.zeros((2, len(self.names), len(sources), self.width))
        row = np.searchsorted(sources, self.sources // self.width).clip(0, len(sources) - 1)
        listed = sources[row] == self.sources // self.width
        full[:, :, row[listed], self.sources[listed] % self.width] = np.array(
            [self.step_weight, self.probability]
        )[..., listed]
        blocks = (
            full.reshape(2, -1, self.width, len(sources), self.width)
            .transpose(0, 3, 1, 2, 4)
            .reshape(2, len(sources), -1, self.width**2)
        )
        weight = np.take_along_axis(blocks[0], blocks[1].argmax(-1)[..., None], -1)[..., 0]
        return np.array([weight, blocks[1, ..., 0] if self.width == 1 else 1 - (1 - blocks[1]).prod(-1)])

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Posterior":
        parts = {"draws": Draws, "noise": NoiseLaw, "history": History}
        tree = tree | {name: kind(**tree[name]) for name, kind in parts.items()}
        if "sensors" in tree:
            tree["sensors"] = Sensors.from_tree(tree["sensors"])
        else:  # version 2
            names = variable_names(tree["nodes"], tree["components"])
            tree["sensors"] = Sensors.plain(names, tree["circular"] & ~tree["inputs"])
            tree["noise"] = tree["noise"]._replace(power=np.full(len(names), float(tree["noise"].power)))
        return cls(**tree)
