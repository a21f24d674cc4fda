"""The paper's online schedule: lift, predict, update, add a row to each regression, and solve when due."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gkfa.arrays import Array, wrap
from gkfa.data.clock import LONGEST_GAP
from gkfa.koopman.assumptions import dynamics, identifiability
from gkfa.koopman.bound import Tally
from gkfa.koopman.checkpoints import upgraded
from gkfa.koopman.filters.build import build_filter
from gkfa.koopman.filters.gate import Gate
from gkfa.koopman.filters.lifted import with_free_blocks
from gkfa.koopman.filters.linear import linearised, mean_slopes
from gkfa.koopman.fused import FusedStep
from gkfa.koopman.graph.network import Topology
from gkfa.koopman.graph.solvers import Edges
from gkfa.koopman.settings import Settings
from gkfa.koopman.surprise import consistency
from gkfa.model.archive import Tree
from gkfa.model.model import Model

SWEEPS = 200  # behind a reported probability
SURE = 0.95  # the probability at which a node's own function is reported as off: the customary level
# Each state's mean and standard deviation, in the user's units: (node,), or (node, component).
Belief = tuple[Array, Array]


class Schedule:
    """Runs a filter and a solver in turn, on samples that have been checked."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, working, gamma = model, model, None
        if settings.method == "kf_admm":
            working = linearised(working)
        elif settings.method == "gkfa_paper":
            working, gamma = with_free_blocks(working)
        self.topology = Topology(working, settings, gamma)
        self.filter = build_filter(working, settings)
        self.tally = Tally(*working.shape, working.noise_variance.shape[1])
        self.gate = Gate(working)
        self.fused = FusedStep.of(self.filter, self.topology, self.tally, self.gate)
        self.names = model.nodes or [str(index) for index in range(working.shape[0])]
        self.started, self.time = False, 0.0

    def step(self, seen: Array, push: Array | None, perturbed: bool) -> Belief:
        """Take a sample, one step after the last.

        Parameters
        ----------
        seen : (node, channel) array
            In the user's units. NaN is missing.
        push : (node, component) array or None
            What the known inputs add to the states in a step.
        perturbed : bool
            Whether an unknown, constant input acted too.
        """
        self.time += (self.model.interval or 1.0) * self.started
        return self._advance(seen, push, perturbed)

    def step_to(self, time: float, gap: float, seen: Array, push: Array | None, perturbed: bool) -> Belief:
        """As `step`, for a sample at `time`, which is `gap` of the model's steps after the last."""
        # The model knows whole steps only. Samples between them are further looks at the same state.
        steps = round(gap)
        if not self.started or steps > LONGEST_GAP:
            self.new_episode()
            self.time = time
            return self._advance(seen, push, perturbed)
        self.time += steps * (self.model.interval or 1.0)
        for _ in range(steps - 1):
            self._advance(np.nan * seen, push, perturbed)
        return self._advance(seen, push, perturbed) if steps else self._look_again(seen)

    def new_episode(self) -> None:
        self.filter.reset()
        self.topology.rows.reset()
        self.started = False

    def matrices(self, sweeps: int) -> tuple[Array, Array, Array]:
        """Weights, probabilities and what could be learned, each (source, target), after so many sweeps."""
        return self._matrices(self.topology.edges(sweeps))

    def graph(self) -> xr.Dataset:
        return self._label(self.topology.edges(SWEEPS))

    def table(self) -> pd.DataFrame:
        return self.topology.table(self.topology.edges(SWEEPS), self._slopes, self.names)

    def certificate(self) -> xr.Dataset:
        """The graph, the bound and the checks, as numbers."""
        edges = self.topology.edges(SWEEPS)
        graph = self._label(edges)
        belief = self.topology.belief
        parts = [
            graph,
            consistency(self.tally.surprises, self.gate.set_aside.copy()),
            xr.Dataset({"own_misfit": ("node", edges.own_error > SURE)}),
            dynamics(*self.tally.linearisation(), self.model.own_truncation),
            identifiability(
                edges.problem, edges.probability, belief.sources, *belief.prior.on(belief.sources)
            ),
        ]
        if self.filter.split() is not None and self.tally.steps:
            parts.append(self.tally.bound(self.model.circular))
        result = xr.merge(parts).assign(converged=float(edges.converged))
        result = result.assign_coords(node=graph.source.values)
        result["detectable_weight"] = result.detectable_weight.where(graph.edge_learnable) * np.linalg.norm(
            self._slopes
        )
        return result

    def corrected_model(self, nodes: Array) -> Model:
        """The model, with the errors that were found in the own functions of these `nodes` (of bool) mended.

        A fit's model, or one that the method has replaced by its own form, stays as it is.
        """
        model = self.model
        if not nodes.any() or model.posterior is not None or self.filter.model is not model:
            return model
        return replace(model, own=self.topology.belief.own.applied(model.own, nodes))

    def parts(self) -> dict[str, Any]:
        """All that holds state, by name."""
        return self.topology.parts() | {"filter": self.filter, "tally": self.tally, "gate": self.gate}

    def restore(self, tree: Tree, parts: dict[str, Any]) -> None:
        """Take the state of these `parts`, its own among them, from a checkpoint of any release."""
        tree = upgraded(tree, self.topology.belief.own)
        for label, part in parts.items():
            for name in part.STATE:
                setattr(part, name, tree[label][name])
        self.started, self.time = tree["started"], tree.get("time", 0.0)

    def _advance(self, seen: Array, push: Array | None, perturbed: bool) -> Belief:
        model, estimator, topology = self.model, self.filter, self.topology
        if self.fused and self.started and not (perturbed or topology.rows.push[0, -2]):
            if (found := self.fused(seen)) is not None:
                return found[0], found[1]
            self.new_episode()
        before, lifted = (estimator.mean, estimator.variance()), None
        if self.started:
            graph = topology.belief.sources, topology.belief.weights
            estimator.follow(topology.belief.sources, topology.belief.probability)
            lifted, added = topology.corrected(estimator.mean, estimator.lift(*graph))
            if push is not None:
                lifted, added = lifted._replace(mean=lifted.mean + push), added + push
            estimator.predict(lifted, topology.anticipate(lifted), added, *graph)
            if self.gate.has_diverged(estimator):
                self.new_episode()
                return self._advance(seen, push, perturbed)
        update = estimator.update(self.gate.admit(seen, estimator))
        working = estimator.variance()
        mean, variance = model.from_working(estimator.mean, working)
        self.tally.add(variance, working, estimator.split(), update, lifted, topology.belief.sources)
        topology.learn(
            before, lifted, update, estimator.mean, perturbed and seen.size == len(seen) == mean.size
        )
        self.started = True
        return self._belief(mean, variance)

    def _look_again(self, seen: Array) -> Belief:
        self.filter.update(self.gate.admit(seen, self.filter))
        return self._belief(*self.model.from_working(self.filter.mean, self.filter.variance()))

    def _belief(self, mean: Array, variance: Array) -> Belief:
        mean, std = wrap(mean) if self.model.circular else mean.copy(), np.sqrt(variance)
        return (mean[:, 0], std[:, 0]) if mean.shape[1] == 1 else (mean, std)

    @cached_property
    def _slopes(self) -> Array:
        """What each shape's weight adds to an edge's one reported weight."""
        return np.ones(1) if len(self.model.link.coefficients) == 1 else mean_slopes(self.model)

    def _matrices(self, edges: Edges) -> tuple[Array, Array, Array]:
        """Weights, probabilities and what could be learned, each (source, target)."""
        probability, learnable = self.topology.everywhere(edges)
        adjacency = np.zeros(probability.shape)
        sources = self.topology.belief.sources
        shown = np.take_along_axis(learnable, sources, 1) | (
            np.take_along_axis(probability, sources, 1) > 0.5
        )
        np.put_along_axis(adjacency, sources, shown * (edges.weights @ self._slopes), 1)
        return adjacency.T, probability.T, learnable.T

    def _label(self, edges: Edges) -> xr.Dataset:
        names, model = np.array(self.names, object), self.model
        adjacency, probability, learnable = self._matrices(edges)
        scale = np.ones(len(names)) if model.scale is None else model.scale
        slope = mean_slopes(model)[0] if len(model.link.coefficients) == 1 else 1.0
        effect = adjacency * (slope / (model.interval or 1.0) * scale / scale[:, None])
        pair = ("source", "target")
        variables = {
            "adjacency": (pair, adjacency),
            "edge_probability": (pair, probability),
            "edge_learnable": (pair, learnable),
            "edge_effect": (pair, effect),
        }
        return xr.Dataset(variables, {"source": names, "target": names})
