"""What a term is, what it is built from, and what it may look at between rounds of sampling."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.data.series import Series
from gkfa.model.autoregression import Autoregression
from gkfa.model.columns import Basis, Paths

Role = Literal["edge", "instant", "own", "background", "driver", "perturbation"]
POINTS = 25  # on a response curve
NEVER = -1e20  # log odds of what cannot be


@dataclass(frozen=True, eq=False)
class Scene:
    """The recording, and what the user has said of it."""

    series: Series
    names: list[str]
    targets: Array  # the nodes that are fitted
    sources: Array  # the nodes that may drive them
    inputs: Array  # (node,): true for a known input
    width: int = 1  # components of a node; they are adjacent
    max_lag: float | None = None  # steps
    perturbed_for: float | None = None  # steps from each episode's start; 0 for none, None if unknown
    lasting: bool = True  # episodes outlast the network's own transient, so a trend or a shift can be told
    turning: bool = True  # they last half as long at least, so a cycle can
    found: dict[str, Any] = field(default_factory=dict)  # what terms have searched for, once for all chains

    @cached_property
    def autoregression(self) -> Autoregression:
        return Autoregression(self.series, self.targets)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "autoregression"}


class Graph(NamedTuple):
    """One draw of the graph, over a scene's targets and sources."""

    edges: Array  # (target, source)
    at_once: Array  # (target, source): those that act within a step
    factors: Array | None = None  # (target, product, 2): nodes whose product a target may feel


@dataclass(eq=False)
class Beliefs:
    """What a chain has learned so far. Arrays over targets are averages of the latest rounds."""

    paths: Paths  # a term that derives a signal replaces this
    rate: float  # of a usual node's decay, each step
    size: float  # of a usual edge's weight
    round: int  # negative while no edge may enter
    warming: bool  # columns may still change their meaning
    reviewing: bool  # a round at which to search for new columns
    rng: np.random.Generator
    data: list[Array]  # each target's, as `scalar.schedule` takes it
    noise: Array  # (target, 4), likewise
    reach: float
    timing: Array  # (source, timing): the shares of the first edge term's timings
    # (target, row) each: `residual`, whitened; `innovation`, the same with all that acts at once left in;
    # `drive`, of the edges; and `unaided`, the filtered state without the edges that act at once.
    recent: dict[str, Array]
    graph: Graph | None  # that of this round, if the chain is given its graphs
    rank: Array  # (node,): an order for this round, in which sources come first
    drivers: int = 0  # unrecorded ones, so far


class Term:
    """Optional columns of each target's regression. Subclasses give `basis`, and set the prior."""

    role: Role = "own"
    per_target = False  # true if the columns differ between targets
    reads_target = False  # true if they hold the target's own past
    odds = 0.03  # that any one column is in; `learn` may move it
    spread = 0.5  # the prior standard deviation of a weight, in the target's own

    def __init__(self, scene: Scene) -> None:
        self.scene, self.series = scene, scene.series

    def update(self, beliefs: Beliefs) -> None:
        """Called before each round. Once `beliefs.warming` is false, the basis must stay as it is."""

    def basis(self, target: int) -> Basis | None:
        """The columns, in the form that is saved. None if none outlasts the recording."""
        return None

    def columns(self, paths: Paths, target: int) -> Array:
        """(row, column), in single precision."""
        basis = self.basis(target)
        if basis is None:
            return np.zeros((len(self.series.gap), 0), np.float32)
        columns = basis.evaluate(paths)
        if self.reads_target:  # a row with no past stands for its own, and must not explain itself
            columns[self.series.gap == 0] = 0
        return columns

    def allowed(self, target: int) -> Array | None:
        """(column,): those that the target may take in this round. None allows all."""
        return None

    def relabel(self, columns: Array) -> Array:
        """The new numbers of columns that were in, after `update` changed their count; -1 drops one."""
        return columns

    def learn(self, chance: Array, effect: Array) -> None:
        """Adapt the prior to each column's chance and mean weight, both (target, column)."""

    def saved(self) -> dict[str, Any]:
        """What the model must know of this term besides its basis; see `Draws.assemble`."""
        return {}

    def describe(self) -> str:
        """A noun phrase for the advice, which says what this term found."""
        return ""


class Rival(Term):
    """Columns that several nodes share, so that an edge could stand in for them.

    They start in, and may leave only after the edges have had their first rounds. A true edge can enter
    beside its rival and then oust it. A false edge that came first would keep out a rival of several columns.
    """

    role: Role = "background"
    spread = 2.0  # a rival can be most of its target, which also damps what moves faster than it decays
    FIRM_ROUNDS = 3

    def update(self, beliefs: Beliefs) -> None:
        self.firm = beliefs.round < self.FIRM_ROUNDS
        if self.firm:
            self.odds = 1e6

    def learn(self, chance: Array, effect: Array) -> None:
        self.odds = 1.0 if self.firm else float((chance.sum() + 1) / (chance.size - chance.sum() + 1).clip(1))


class Link(Term):
    """Columns of edges. The hierarchy in `infer/hierarchy.py` sets their odds.

    It learns how each source shares its edges among the `timings` and `shapes` of a preset's first link term.
    """

    role: Role = "edge"
    shapes: dict[str, float]  # each one's prior share
    timings = 1  # inputs for each source, which run fastest
    timing_odds: tuple[float, ...] = (1.0,)  # in proportion to each timing's prior share; by default even
    share = 1.0  # a factor on all columns' odds
    size = 0.5  # a first guess at an edge's weight
    positive = 0.5  # a first guess at the share of positive edges
    source: Array  # (input,): places in `scene.sources`

    def grid(self, points: int) -> Array:
        """(source, point): the levels of each of the scene's sources at which to draw its responses."""
        raise NotImplementedError
