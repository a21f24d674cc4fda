"""The paper's filters on a fitted model whose sensors have laws: they run on the levels."""

import os
from typing import Any

import numpy as np
import xarray as xr

from gkfa.api.estimator import Estimate, Estimator, ordered
from gkfa.data.clock import LONGEST_GAP
from gkfa.model.model import Model
from gkfa.model.sensors.reader import Reader


class LawfulEstimator(Estimator):
    """`Estimator`, with each sample read by its node's law, and each estimate told as a reading."""

    def __init__(self, model: "Model | str | os.PathLike[str] | xr.Dataset", **settings: Any) -> None:
        super().__init__(model, **settings)
        sensors, count = self.model.sensors, len(self.model.nodes)
        assert sensors is not None
        self._reader = Reader(sensors.among(np.arange(count)))
        self._of_inputs = sensors.among(np.arange(count, len(sensors.laws)))

    def step(
        self,
        observation: Any,
        inputs: Any = None,
        *,
        perturbed: bool = False,
        time: float | None = None,
        intervention: str = "",
    ) -> Estimate:
        readings = ordered(observation, self.model.nodes, self.model.shape, "observation")[:, 0]
        started = self._schedule.started
        values, gap = self._input_values(inputs, started), self._gap_to(time, self._schedule.time, started)
        found = super().step(
            self._reader.take(readings, max(gap, 1e-4) * (started and gap <= LONGEST_GAP)),
            None if values is None else self._of_inputs.level(values[:, 0]),
            perturbed=perturbed,
            time=time,
            intervention=intervention,
        )
        return Estimate(*self._reader.tell(np.array(found)))

    def _parts(self) -> dict[str, Any]:
        return super()._parts() | {"reader": self._reader}
