"""Run a fitted model's filter on the clock: episodes, gaps, interventions and units."""

import numpy as np

from gkfa.arrays import Array
from gkfa.data import clock, interventions
from gkfa.data.clock import LONGEST_GAP
from gkfa.data.history import RESTING, History
from gkfa.filters.bank import HELD, PRODUCTION, SAMPLE, SENSOR, Bank
from gkfa.model.posterior import Posterior


class Follower:
    """Takes samples in the user's units, and gives the bank's results in working units."""

    STATE = ("elapsed", "time", "in_force", "unknown", "push_steps")

    def __init__(self, posterior: Posterior, guarded: bool = True) -> None:
        self.posterior, self.bank = posterior, Bank(posterior, guarded)
        self.push_steps = posterior.noise.push_steps
        self.elapsed = -1.0  # steps since the episode began; negative before its first sample
        self.time, self.in_force, self.unknown = posterior.origin, "", False
        self.places = {name: index for index, name in enumerate(posterior.names)}
        self._given = np.ones((4, len(posterior.names)))
        self._given[HELD], self._text = np.nan, ("", "")

    def step(
        self, sample: Array, gap: float = 1.0, intervention: str = "", replicates: Array | None = None
    ) -> Array:
        """`gap` is in steps since the last sample, and `intervention` is in force from this one on."""
        posterior, given = self.posterior, self._given
        if gap > LONGEST_GAP:
            self.new_episode(self.time + gap * posterior.interval)
        if self.elapsed >= 0 and gap > 1.5:  # links must be evaluated on the way
            parts = round(gap)
            for _ in range(parts - 1):
                self.step(np.full(len(sample), np.nan), gap / parts, self.in_force)
            gap /= parts
        unknown = "?" in self.in_force and self.elapsed >= 0
        if self._text != (self.in_force, intervention):
            self._intervene(intervention)
        given[SAMPLE] = (sample - posterior.centre) / posterior.scale
        if replicates is not None:
            given[SAMPLE] -= (replicates == 0) * np.nan_to_num(sample) / 2 / posterior.scale
        given[SENSOR] = 1.0 if replicates is None else 1 / np.where(replicates > 0, replicates, 0.5)
        self.in_force = intervention
        if self.elapsed < 0:
            self.elapsed, self.unknown = 0.0, False
            return self.bank.start(given, (self.time - posterior.origin) / posterior.interval)
        if unknown and not self.unknown:
            self.bank.new_push()
        pushed = 1.0 if unknown else min(max(self.push_steps - self.elapsed, 0.0) / gap, 1.0)
        self.elapsed, self.time, self.unknown = (
            self.elapsed + gap,
            self.time + gap * posterior.interval,
            unknown,
        )
        return self.bank.step(given, gap, pushed)

    def revise(self, nodes: Array, values: Array) -> None:
        """The last sample of these known inputs was this."""
        working = (values - self.posterior.centre[nodes]) / self.posterior.scale[nodes]
        self.bank.memory.past[self.bank.memory.back[0], nodes] = working

    def new_episode(self, time: float) -> None:
        self.elapsed, self.time, self.in_force = -1.0, time, ""

    def run(self, history: History) -> Array:
        """(7, row, node): the results for a history's rows; NaN for its resting levels."""
        found = np.full((7, *history.values.shape), np.nan)
        gaps, first = steps_between(history, self.posterior.interval), history.first
        plain = (history.replicates == 1).all()
        for row in np.flatnonzero(history.episode != RESTING).tolist():
            if first[row]:
                self.new_episode(history.time[row])
            replicates = None if plain else history.replicates[row]
            found[:, row] = self.step(
                history.values[row], gaps[row], str(history.intervention[row]), replicates
            )
        return found

    def _intervene(self, intervention: str) -> None:
        self._text = self.in_force, intervention
        actions = [interventions.parse(text, self.places, "The intervention") for text in self._text]
        held, production = interventions.as_arrays(actions, len(self.places))
        self._given[PRODUCTION] = production[0]
        self._given[HELD] = (held[1] - self.posterior.centre) / self.posterior.scale


def steps_between(history: History, interval: float) -> Array:
    """(row,): the model's steps since the row before; 0 at an episode's start."""
    gaps, going_on = np.diff(history.time, prepend=0), ~history.first
    gaps[going_on] = clock.in_steps(gaps[going_on], interval)
    return gaps * going_on
