"""The online estimator: it checks each sample, hands it to an engine, and keeps checkpoints."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gkfa.arrays import Array
from gkfa.checks.advice import EFFECT, with_advice
from gkfa.checks.gaps import explained
from gkfa.computing import computing
from gkfa.errors import InputError, NumericalError, own_faults
from gkfa.koopman.filters.gate import any_infinite
from gkfa.koopman.schedule import Schedule
from gkfa.koopman.settings import Settings
from gkfa.model import archive
from gkfa.model.model import Model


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
        from gkfa.api.fitted_stream import estimator_for

        chosen = cls is Estimator and model is not None
        return super().__new__(estimator_for(Model.load(model), Settings.of(**settings)) if chosen else cls)

    def __init__(self, model: "Model | str | os.PathLike[str] | xr.Dataset", **settings: Any) -> None:
        self.model, self._settings = Model.load(model), Settings.of(**settings)
        self._schedule, self._shape = Schedule(self.model, self._settings), self.model.noise_variance.shape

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
        schedule = self._schedule
        seen = ordered(observation, schedule.names, self._shape, "observation")
        push = None if inputs is None and self.model.input_gain is None else self._push(inputs)
        if intervention:
            raise InputError("Only the model of a fit, with the default method, can follow an intervention.")
        try:
            if time is None:
                return Estimate(*schedule.step(seen, push, perturbed))
            gap = self._gap_to(time, schedule.time, schedule.started)
            return Estimate(*schedule.step_to(time, gap, seen, push, perturbed))
        except np.linalg.LinAlgError as error:  # `own_faults` would add to every step's time
            raise NumericalError(error) from error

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

    @property
    def set_aside(self) -> Array:
        """How many wild values of each node, such as -999, have been taken as missing."""
        return self._schedule.gate.set_aside.copy()

    def new_episode(self) -> None:
        """The next sample starts a new series. What was learned of the graph stays."""
        self._schedule.new_episode()

    @own_faults()
    def graph(self) -> xr.Dataset:
        """`adjacency`, `edge_probability` and `edge_learnable` (source, target), as they stand."""
        return _described(self._schedule.graph())

    @own_faults()
    def edges(self) -> pd.DataFrame:
        """`source`, `target`, `probability` and `weight` of the pairs being weighed, likeliest first.

        Unlike `graph`, it grows with the nodes and not with their square.
        """
        return self._schedule.table()

    @computing()
    def certificate(self) -> xr.Dataset:
        """The graph, a bound on each node's mean squared error so far, and the checks behind it."""
        return explained(with_advice(_described(self._schedule.certificate())))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint. Loaded and continued, it gives exactly what this estimator would."""
        tree: archive.Tree = {
            label: {name: getattr(part, name) for name in part.STATE} for label, part in self._parts().items()
        }
        tree |= {"settings": asdict(self._settings), "model": self.model.to_variable()[1]}
        archive.write(path, archive.pack("checkpoint", tree | self._further_state()))

    def _further_state(self) -> archive.Tree:
        """What a checkpoint holds besides the settings, the model and each part's `STATE`."""
        return {"started": self._schedule.started, "time": self._schedule.time}

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Estimator":
        if not Path(path).is_file():
            raise InputError(f"There is no checkpoint at {path}. Write one with Estimator.save.")
        tree = archive.unpack("checkpoint", Path(path).read_bytes(), str(path))
        estimator = cls(Model.from_bytes(tree["model"].tobytes(), str(path)), **tree["settings"])
        estimator._restore(tree)
        return estimator

    def _restore(self, tree: archive.Tree) -> None:
        self._schedule.restore(tree, self._parts())

    def _parts(self) -> dict[str, Any]:
        return self._schedule.parts()

    def _push(self, inputs: Any) -> Array | None:
        gain, values = self.model.input_gain, self._input_values(inputs, self._schedule.started)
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


def _described(graph: xr.Dataset) -> xr.Dataset:
    return graph.assign(edge_effect=graph.edge_effect.assign_attrs(EFFECT))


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
