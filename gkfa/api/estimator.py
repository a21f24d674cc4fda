"""The online estimator. One step serves batch, stream and restart."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gkfa.arrays import Array, wrap
from gkfa.checks.advice import EFFECT, with_advice
from gkfa.checks.gaps import explained
from gkfa.computing import computing
from gkfa.data.clock import LONGEST_GAP
from gkfa.errors import InputError, NumericalError, own_faults
from gkfa.koopman.assumptions import dynamics, identifiability
from gkfa.koopman.bound import Tally
from gkfa.koopman.checkpoints import upgraded
from gkfa.koopman.filters.build import build_filter
from gkfa.koopman.filters.gate import Gate, any_infinite
from gkfa.koopman.filters.lifted import with_free_blocks
from gkfa.koopman.filters.linear import linearised, mean_slopes
from gkfa.koopman.fused import FusedStep
from gkfa.koopman.graph.network import Topology
from gkfa.koopman.graph.solvers import Edges
from gkfa.koopman.settings import Settings
from gkfa.koopman.surprise import consistency
from gkfa.model import archive
from gkfa.model.model import Model

SWEEPS = 200  # behind a reported probability


class Estimate(NamedTuple):
    """The belief after a sample, in the user's units: (node,), or (node, component)."""

    state: Array
    state_std: Array


class Estimator:
    """Estimates states and graph from one sample at a time.

    `model` is a `Model`, the path of a saved one, or a result. The keywords are `method`, `seed`,
    `forgetting`, `window`, `penalty`, `row_sum`, `particles`, `covariance` and `candidates`.
    """

    def __new__(cls, model: Any = None, **settings: Any) -> "Estimator":
        from gkfa.api.fitted_stream import FittedEstimator, suits

        fitted = cls is Estimator and model is not None and suits(Model.load(model), Settings.of(**settings))
        return super().__new__(FittedEstimator if fitted else cls)

    def __init__(self, model: "Model | str | os.PathLike[str] | xr.Dataset", **settings: Any) -> None:
        self.model = working = Model.load(model)
        self._settings = Settings.of(**settings)
        gamma = None
        if self._settings.method == "kf_admm":
            working = linearised(working)
        elif self._settings.method == "gkfa_paper":
            working, gamma = with_free_blocks(working)
        self._topology = Topology(working, self._settings, gamma)
        self._filter = build_filter(working, self._settings)
        self._tally = Tally(*working.shape, working.noise_variance.shape[1])
        self._gate = Gate(working)
        self._fused = FusedStep.of(self._filter, self._topology, self._tally, self._gate)
        self._names = self.model.nodes or [str(index) for index in range(working.shape[0])]
        self._started, self._time, self._shape = False, 0.0, self.model.noise_variance.shape

    def step(
        self,
        observation: Any,
        inputs: Any = None,
        *,
        perturbed: bool = False,
        time: float | None = None,
        intervention: str = "",
    ) -> Estimate:
        """Take the next sample.

        Parameters
        ----------
        observation : array in the model's order, or mapping by node name
            NaN, or a name left out, is missing.
        inputs : array or mapping, optional
            The known inputs since the last sample.
        perturbed : bool
            An unknown input, constant within the episode, acted too.
        time : float, optional
            When the sample was taken, in the model's unit. By default one step after the last.
        intervention : str
            What is in force from this sample on, such as "G1*0". Only for the model of a fit.
        """
        seen = ordered(observation, self._names, self._shape, "observation")
        push = None if inputs is None and self.model.input_gain is None else self._push(inputs)
        if intervention:
            raise InputError("Only the model of a fit, with the default method, can follow an intervention.")
        try:
            return self._go_to(time, seen, push, perturbed)
        except np.linalg.LinAlgError as error:  # `own_faults` would add to every step's time
            raise NumericalError(error) from error

    def _go_to(self, time: float | None, seen: Array, push: Array | None, perturbed: bool) -> Estimate:
        if time is None:
            self._time += (self.model.interval or 1.0) * self._started
            return self._advance(seen, push, perturbed)
        # The model knows whole steps only. Samples between them are further looks at the same state.
        steps = round(self._gap_to(time, self._time, self._started))
        if not self._started or steps > LONGEST_GAP:
            self.new_episode()
            self._time = time
            return self._advance(seen, push, perturbed)
        self._time += steps * (self.model.interval or 1.0)
        for _ in range(steps - 1):
            self._advance(np.nan * seen, push, perturbed)
        return self._advance(seen, push, perturbed) if steps else self._look_again(seen)

    def _gap_to(self, time: float | None, last: float, started: bool) -> float:
        """The model's steps from the `last` time to this one."""
        if time is not None and not np.isfinite(time):
            raise InputError(f"`time` must be a number; it is {time!r}.")
        if time is None or not started:
            return 1.0
        gap = (time - last) / (self.model.interval or 1.0)
        if gap <= (-0.5 if self.model.posterior is None else 0):
            raise InputError(
                f"Time {time:g} is not after {last:g}. Call new_episode() if a new series begins."
            )
        return float(round(gap) if abs(gap - round(gap)) < 1e-6 else gap)

    def _look_again(self, seen: Array) -> Estimate:
        self._filter.update(self._gate.admit(seen, self._filter))
        return self._estimate(*self.model.from_working(self._filter.mean, self._filter.variance()))

    def _estimate(self, mean: Array, variance: Array) -> Estimate:
        mean, std = wrap(mean) if self.model.circular else mean.copy(), np.sqrt(variance)
        return Estimate(mean[:, 0], std[:, 0]) if mean.shape[1] == 1 else Estimate(mean, std)

    def _advance(self, seen: Array, push: Array | None, perturbed: bool) -> Estimate:
        model, estimator, topology = self.model, self._filter, self._topology
        if self._fused and self._started and not (perturbed or topology.rows.push[0, -2]):
            if (found := self._fused(seen)) is not None:
                return Estimate(found[0], found[1])
            self.new_episode()
        before, lifted = (estimator.mean, estimator.variance()), None
        if self._started:
            graph = topology.belief.sources, topology.belief.weights
            estimator.follow(topology.belief.sources, topology.belief.probability)
            lifted = estimator.lift(*graph)
            if push is not None:
                lifted = lifted._replace(mean=lifted.mean + push)
            estimator.predict(lifted, topology.anticipate(lifted), push, *graph)
            if self._gate.has_diverged(estimator):
                self.new_episode()
                return self._advance(seen, push, perturbed)
        update = estimator.update(self._gate.admit(seen, estimator))
        working = estimator.variance()
        mean, variance = model.from_working(estimator.mean, working)
        self._tally.add(variance, working, estimator.split(), update, lifted, topology.belief.sources)
        topology.learn(
            before, lifted, update, estimator.mean, perturbed and seen.size == len(seen) == mean.size
        )
        self._started = True
        return self._estimate(mean, variance)

    @property
    def set_aside(self) -> Array:
        """How many wild values of each node, such as -999, have been taken as missing."""
        return self._gate.set_aside.copy()

    def new_episode(self) -> None:
        """The next sample starts a new series. What was learned of the graph stays."""
        self._filter.reset()
        self._topology.rows.reset()
        self._started = False

    @own_faults()
    def graph(self) -> xr.Dataset:
        """`adjacency`, `edge_probability` and `edge_learnable` (source, target), as they stand."""
        return self._label(self._topology.edges(SWEEPS))

    @own_faults()
    def edges(self) -> pd.DataFrame:
        """`source`, `target`, `probability` and `weight` of the pairs being weighed, likeliest first.

        Unlike `graph`, it grows with the nodes and not with their square.
        """
        return self._topology.table(self._topology.edges(SWEEPS), self._slopes, self._names)

    @computing()
    def certificate(self) -> xr.Dataset:
        """The graph, a bound on each node's mean squared error so far, and the checks behind it."""
        edges = self._topology.edges(SWEEPS)
        graph = self._label(edges)
        belief = self._topology.belief
        parts = [
            graph,
            consistency(self._tally.surprises, self.set_aside),
            dynamics(*self._tally.linearisation(), self.model.own_truncation),
            identifiability(
                edges.problem, edges.probability, belief.sources, *belief.prior.on(belief.sources)
            ),
        ]
        if self._filter.split() is not None and self._tally.steps:
            parts.append(self._tally.bound(self.model.circular))
        result = xr.merge(parts).assign(converged=float(edges.converged))
        result = result.assign_coords(node=graph.source.values)
        result["detectable_weight"] = result.detectable_weight.where(graph.edge_learnable) * np.linalg.norm(
            self._slopes
        )
        return explained(with_advice(result))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint. Loaded and continued, it gives exactly what this estimator would."""
        tree: archive.Tree = {
            label: {name: getattr(part, name) for name in part.STATE} for label, part in self._parts().items()
        }
        tree |= {"settings": asdict(self._settings), "model": self.model.to_variable()[1]}
        archive.write(path, archive.pack("checkpoint", tree | self._further_state()))

    def _further_state(self) -> archive.Tree:
        """What a checkpoint holds besides the settings, the model and each part's `STATE`."""
        return {"started": self._started, "time": self._time}

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Estimator":
        if not Path(path).is_file():
            raise InputError(f"There is no checkpoint at {path}. Write one with Estimator.save.")
        tree = upgraded(archive.unpack("checkpoint", Path(path).read_bytes(), str(path)))
        estimator = cls(Model.from_bytes(tree["model"].tobytes(), str(path)), **tree["settings"])
        estimator._restore(tree)
        return estimator

    def _restore(self, tree: archive.Tree) -> None:
        for label, part in self._parts().items():
            for name in part.STATE:
                setattr(part, name, tree[label][name])
        self._started, self._time = tree["started"], tree.get("time", 0.0)

    def _parts(self) -> dict[str, Any]:
        return self._topology.parts() | {"filter": self._filter, "tally": self._tally, "gate": self._gate}

    def _push(self, inputs: Any) -> Array | None:
        gain, values = self.model.input_gain, self._input_values(inputs, self._started)
        return None if values is None or gain is None else gain @ values

    def _input_values(self, inputs: Any, needed: bool) -> Array | None:
        gain = self.model.input_gain
        count = len(self.model.inputs) if gain is None else gain.shape[1]
        if inputs is None and not (needed and count):
            return None
        if not count:
            raise InputError("This model takes no inputs. Leave `inputs` out.")
        values = (
            None
            if inputs is None
            else ordered(inputs, self.model.inputs, (count, self.model.shape[1]), "input")
        )
        if values is None or np.isnan(values).any():
            raise InputError(
                f"This model needs a value for each of its inputs: {', '.join(self.model.inputs)}."
            )
        return values

    @cached_property
    def _slopes(self) -> Array:
        """What each shape's weight adds to an edge's one reported weight."""
        return np.ones(1) if len(self.model.link.coefficients) == 1 else mean_slopes(self.model)

    def _matrices(self, edges: Edges) -> tuple[Array, Array, Array]:
        """Weights, probabilities and what could be learned, each (source, target)."""
        probability, learnable = self._topology.everywhere(edges)
        adjacency = np.zeros(probability.shape)
        sources = self._topology.belief.sources
        shown = np.take_along_axis(learnable, sources, 1) | (
            np.take_along_axis(probability, sources, 1) > 0.5
        )
        np.put_along_axis(adjacency, sources, shown * (edges.weights @ self._slopes), 1)
        return adjacency.T, probability.T, learnable.T

    def _label(self, edges: Edges) -> xr.Dataset:
        names, model = np.array(self._names, object), self.model
        adjacency, probability, learnable = self._matrices(edges)
        scale = np.ones(len(names)) if model.scale is None else model.scale
        slope = mean_slopes(model)[0] if len(model.link.coefficients) == 1 else 1.0
        effect = adjacency * (slope / (model.interval or 1.0) * scale / scale[:, None])
        pair = ("source", "target")
        variables = {
            "adjacency": (pair, adjacency),
            "edge_probability": (pair, probability),
            "edge_learnable": (pair, learnable),
            "edge_effect": (pair, effect, EFFECT),
        }
        return xr.Dataset(variables, {"source": names, "target": names})


def ordered(values: Any, names: list[str], shape: tuple[int, ...], what: str) -> Array:
    labelled = not isinstance(values, np.ndarray)
    if labelled and isinstance(values, xr.DataArray) and "node" in values.coords and values.ndim == 1:
        values = values.to_series()
    if labelled and isinstance(values, Mapping | pd.Series):
        given = {str(name): value for name, value in values.items()}
        for name in given.keys() - set(names):
            raise InputError(
                f"The {what} names {name!r}, which the model lacks. It has {', '.join(names[:10])}."
            )
        values = [given.get(name, np.full(shape[1], np.nan)) * np.ones(shape[1]) for name in names]
    array = np.ascontiguousarray(values, float)
    if array.shape != shape and (array.ndim > 1 or array.size != shape[0] or shape[1] > 1):
        raise InputError(
            f"The {what} has shape {array.shape}, and the model needs {shape[: 1 + (shape[1] > 1)]}."
        )
    array = array.reshape(shape)
    if any_infinite(array):
        raise InputError(f"The {what} holds an infinite value. Make it missing (NaN).")
    return array
