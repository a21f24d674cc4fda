"""The sensors of a running episode: readings in, levels to a filter, and its beliefs back out as readings."""

import numpy as np

from gkfa.arrays import Array
from gkfa.data.history import History
from gkfa.model.sensors.law import Remembering
from gkfa.model.sensors.sensors import Sensors


class Reader:
    """It holds the laws' memories, so nothing that it gives depends on a later reading."""

    STATE = ("memories",)

    def __init__(self, sensors: Sensors) -> None:
        self.sensors = sensors
        self._remembering = [(at, law) for at, law in enumerate(sensors.laws) if isinstance(law, Remembering)]
        self._instant = [each for each in sensors.groups if not isinstance(each[0], Remembering)]
        self.memories = {str(at): law.start() for at, law in self._remembering}  # by the variable's place
        self._before: dict[int, Array] = {}  # the same, before the last row

    def take(self, readings: Array, gap: float) -> Array:
        """The levels (variable,) that these show, `gap` steps after the last; 0 starts an episode."""
        self._readings, self._gap = readings, gap
        if not self.sensors.transforms:
            return readings
        levels = self.sensors.level(readings)
        for at, law in self._remembering:
            if not gap:
                self.memories[str(at)] = law.start()
            self._before[at] = self.memories[str(at)].copy()
            levels[at] = law.take(self.memories[str(at)], readings[at], gap)
        return levels

    def set_aside(self, wild: Array) -> None:
        """The last readings of these variables (a mask) were faults, so no memory may hold them."""
        for at, law in self._remembering:
            if wild[at]:
                self.memories[str(at)] = self._before[at]
                law.take(self._before[at], np.nan, self._gap)

    def tell(self, belief: Array) -> Array:
        """Turn the levels' means and standard deviations (2, variable) into the readings', in place.

        They are those of the row that was last taken.
        """
        for law, places in self._instant:
            belief[:, places] = law.state(belief[0, places], belief[1, places] ** 2, self._readings[places])
        for at, remembering in self._remembering:
            belief[:, at] = remembering.tell(self.memories[str(at)], belief[0, at], belief[1, at] ** 2)
        return belief

    def run(self, history: History, interval: float, belief: Array) -> Array:
        """`take` and `tell` for each row of a history. `belief` and the result are (2, row, variable)."""
        belief, gaps = belief.copy(), history.steps(interval).tolist()
        for law, places in self._instant:
            mean, std = belief[..., places]
            belief[..., places] = law.state(mean, std**2, history.values[:, places])
        for at, remembering in self._remembering:
            for row, gap in enumerate(gaps):
                memory = self.memories[str(at)] = self.memories[str(at)] if gap else remembering.start()
                remembering.take(memory, history.values[row, at], gap)
                belief[:, row, at] = remembering.tell(memory, belief[0, row, at], belief[1, row, at] ** 2)
        return belief

    def onward(self, paths: Array, held: Array) -> Array:
        """From simulated levels to readings, both (2, path, step, variable), going on from the last row.

        Where `held` (step, variable) is true, a node is where it was put, even if it never was there before.
        """
        for at, law in enumerate(self.sensors.laws):
            found = law.onward(paths[..., at], self.memories.get(str(at), np.empty(0)))
            if not isinstance(law, Remembering) and held[:, at].any():
                put = law.shown(law.reading(paths[0, ..., at]))
                beyond = (put < law.low) | (put > law.high) | law.discrete
                found = np.where(held[:, at] & beyond, put, found)
            paths[..., at] = found
        return paths
