"""Unknown perturbations: a steady push on any node, from each episode's start or wherever a row says `?`."""

from typing import Any

import numpy as np
from scipy.special import softmax

from gkfa.arrays import Array
from gkfa.data.series import Series
from gkfa.model import scalar
from gkfa.model.autoregression import STRONG
from gkfa.model.columns import Paths
from gkfa.model.terms.term import Beliefs, Scene, Term

MOST_TIMES, MOST_TARGETS = 60, 50  # that the search looks at
PUSHED = 0.2  # share of (node, episode) pairs that the search takes to be perturbed
FIRST_SEARCH = -2  # the round
FEW = 50  # pulses, that may all be in at once
EDGE_COST = 6.0  # about the log odds against an edge of one shape and timing, with its Occam factor
MOST_PUSHED = 0.3  # pulses also stand in for missed edges, so their count would overstate their rate
# Added to a target's log decay rate and log process variance: a fit without pulses takes them for slow decay
# and for noise.
CORRECTIONS = ((0.0, 0.0), (0.4, 0.0), (0.8, -1.0), (1.2, -2.5))


class Pulses(Term):
    role = "perturbation"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.rate, self.length = 0.25, scene.perturbed_for or 0.0  # steps
        self.spread = self.guess = 1.0
        self._lay_out()

    def update(self, beliefs: Beliefs) -> None:
        timed = self.series.gap.any() and not self.series.unknown[~self.series.resting].any()
        if (
            self.scene.perturbed_for is None
            and timed
            and (beliefs.reviewing or beliefs.round == FIRST_SEARCH)
        ):
            self.length = self._search(beliefs)
            self._lay_out()
        # They start in, as a rival does, so that the noise has settled beside them before any edge may enter.
        self.odds = 1e6 if beliefs.round < -1 and self.pulses.shape[1] <= FEW else self.rate / (1 - self.rate)

    def columns(self, paths: Paths, target: int) -> Array:
        return self.pulses

    def relabel(self, columns: Array) -> Array:
        return np.full(len(columns), -1)

    def learn(self, chance: Array, effect: Array) -> None:
        self.rate = min(MOST_PUSHED, (chance.sum() + 1) / (chance.size + 4))
        energy = (effect**2 / (chance + 1e-9)).sum()  # the first guess counts as five pulses
        self.spread = float(np.sqrt((energy + 5 * self.guess**2) / (chance.sum() + 5)))

    def saved(self) -> dict[str, Any]:
        return {"perturbed_for": self.length, "pulse_rate": self.rate, "pulse_std": self.spread}

    def _lay_out(self) -> None:
        series = self.series
        opens = series.unknown & ((series.gap == 0) | ~np.roll(series.unknown, 1))
        marked = (np.cumsum(opens)[:, None] == 1 + np.arange(opens.sum())) & series.unknown[:, None]
        shares = pulse(series, self.length)[:, None] * (series.first[:, None] == series.starts)
        pulses = np.c_[
            shares * ~series.unknown[:, None], marked * ((series.gap > 0) | series.resting)[:, None]
        ]
        self.pulses = np.ascontiguousarray(pulses[:, pulses.any(0)], np.float32)

    def _search(self, beliefs: Beliefs) -> float:
        """A draw of the length whose pulses explain what the edges leave; 0 if none do."""
        series = self.series
        times = np.unique(series.elapsed[series.gap > 0])
        times = times[np.unique(np.linspace(0, len(times) - 1, MOST_TIMES).round().astype(int))]
        columns = np.stack([np.ones(len(series.gap))] * 2 + [pulse(series, time) for time in times], 1)
        columns = columns.astype(np.float32)
        starts, total = np.flatnonzero(series.gap == 0), np.zeros(len(times) + 1)
        white_y, white, plan = np.empty(len(columns)), np.empty_like(columns), np.empty((6, len(columns)))
        edges = beliefs.recent["sign"].sum((1, 2))
        for place in range(0, len(beliefs.data), 1 + len(beliefs.data) // MOST_TARGETS):
            data, options = beliefs.data[place], []
            columns[:, 0] = beliefs.recent["drive"][place]
            for correction in CORRECTIONS:
                evidence = scalar.schedule(
                    data, beliefs.noise[place] + [*correction, 0, 0], beliefs.reach, plan
                )
                scalar.whiten(data[scalar.SAMPLE], columns, plan, white_y, white, 0)
                known = white[:, :2].astype(float)  # the edges' drive, and a constant
                # The drive weighs about 1, or else its edges stood in for pulses, and their cost is saved.
                for weight, saved in ((1, 0.0), (0, EDGE_COST * edges[place]))[: 1 + (edges[place] > 0.5)]:
                    precision = np.diag([10 if weight else 1e9, 0.1])
                    rest = white_y - known @ np.linalg.solve(
                        known.T @ known + precision, white_y @ known + [10 * weight, 0]
                    )
                    options.append(
                        evidence + saved - rest @ rest / 2 + np.r_[0, _gain(white[:, 2:], rest, starts)]
                    )
            total += np.logaddexp.reduce(options)
        total[1:] -= STRONG * (not self.length) + np.log(len(times))
        return float(beliefs.rng.choice(np.r_[0, times], p=softmax(total)))


def pulse(series: Series, length: float) -> Array:
    """(row,): the share of each row's interval that lies within `length` steps of its episode's start."""
    return np.clip(length - series.elapsed + series.gap, 0, series.gap) / np.maximum(series.gap, 1e-300)


def _gain(pulses: Array, rest: Array, starts: Array) -> Array:
    """The log Bayes factor of each whitened pulse (row, time), which may or may not act in each episode."""
    precision = np.add.reduceat(pulses**2, starts) + 1
    factor = 0.5 * (np.add.reduceat(pulses * rest[:, None], starts) ** 2 / precision - np.log(precision))
    return np.logaddexp(np.log(1 - PUSHED), np.log(PUSHED) + factor).sum(0)
