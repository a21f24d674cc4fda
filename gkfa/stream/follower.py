"""Run a fitted model's filter on the clock: episodes, gaps, interventions and units."""

import numpy as np

from gkfa.arrays import Array
from gkfa.data import interventions
from gkfa.data.clock import LONGEST_GAP
from gkfa.data.history import RESTING, History
from gkfa.model.posterior import Posterior
from gkfa.stream.bank import FAR, HELD, MEAN, PRODUCTION, SAMPLE, SENSOR, STATE, STATE_VARIANCE, WILD, Bank


class Follower:
    """Takes levels, and interventions on them, and gives the bank's results in working units."""

    STATE = ("elapsed", "time", "in_force", "unknown", "push_steps", "level", "counted")

    def __init__(self, posterior: Posterior, guarded: bool = True) -> None:
        self.posterior, self.bank = posterior, Bank(posterior, guarded)
        self.push_steps = posterior.noise.push_steps
        self.elapsed = -1.0  # steps since the episode began; negative before its first sample
        self.time, self.in_force, self.unknown = posterior.origin, "", False
        self.places = {name: index for index, name in enumerate(posterior.names)}
        self.level = np.full(len(posterior.names), np.nan)  # the episode's own, if episodes have one
        self.counted = np.zeros(len(posterior.names))  # the samples that it is the mean of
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
        if not posterior.levelled:
            return self._advance(given, gap, unknown)
        low, high = posterior.extent
        first = np.isnan(self.level) & (abs(given[SAMPLE] - (low + high) / 2) < FAR * (high - low))
        self.level = np.where(first, given[SAMPLE] * ~posterior.inputs, self.level)
        found = self._advance(given - np.outer([1, 0, 0, 1], self.offset), gap, unknown)
        found[STATE] += self.offset
        # What an experiment does to the nodes is no part of their episode's level.
        usable = ~np.isnan(given[SAMPLE] + self.level) & (found[WILD] == 0) & ~posterior.inputs
        self._count(np.where(usable & (not intervention), given[SAMPLE] - self.level, np.nan))
        return found

    def _count(self, deviation: Array) -> None:
        """Move the level to the mean of the samples so far, and count all that is remembered from there."""
        self.counted = self.counted + ~np.isnan(deviation)
        shift = np.nan_to_num(deviation) / np.maximum(self.counted, 1)
        self.level = self.level + shift
        draws, memory = self.posterior.draws, self.bank.memory
        signals = np.r_[shift, draws.mixing @ shift * (draws.persistence < 0), 0, 0]
        self.bank.belief.bank[MEAN] -= shift[:, None]
        memory.past[:] -= signals
        memory.taps[:] -= signals[draws.tap_signal]

    @property
    def offset(self) -> Array:
        """(node,): what the bank's states are counted from."""
        return np.nan_to_num(self.level)

    def _advance(self, given: Array, gap: float, unknown: bool) -> Array:
        posterior = self.posterior
        if self.elapsed < 0:
            self.elapsed, self.unknown = 0.0, False
            return self.bank.start(given, (self.time - posterior.origin) / posterior.interval)
        if unknown and not self.unknown:
            self.bank.new_push()
        pushed = 1.0 if unknown else min(max(self.push_steps - self.elapsed, 0.0) / gap, 1.0)
        self.elapsed, self.unknown = self.elapsed + gap, unknown
        self.time += gap * posterior.interval
        return self.bank.step(given, gap, pushed)

    def belief(self, found: Array) -> Array:
        """The levels' means and standard deviations (2, ..., node), from results (7, ..., node)."""
        posterior = self.posterior
        mean = found[STATE] * posterior.scale + posterior.centre
        return np.array([mean, np.sqrt(found[STATE_VARIANCE]) * posterior.scale])

    def revise(self, nodes: Array, values: Array) -> None:
        """The last sample of these known inputs was this."""
        working = (values - self.posterior.centre[nodes]) / self.posterior.scale[nodes]
        self.bank.memory.past[self.bank.memory.back[0], nodes] = working

    def new_episode(self, time: float) -> None:
        self.elapsed, self.time, self.in_force = -1.0, time, ""
        self.level, self.counted = np.nan * self.level, np.zeros(len(self.level))

    def run(self, history: History) -> Array:
        """(7, row, node): the results for a history's rows; NaN for its resting levels."""
        found = np.full((7, *history.values.shape), np.nan)
        gaps, first = history.steps(self.posterior.interval), history.first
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
