"""The topology half of an estimator: rows in, a belief about the graph out."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from gkfa.arrays import Array
from gkfa.koopman.filters.kalman import Update
from gkfa.koopman.filters.lift import Lifted
from gkfa.koopman.graph.candidates import first_candidates, target_blocks
from gkfa.koopman.graph.own_error import correct
from gkfa.koopman.graph.rows import FilteredStates, Innovations, WeightErrors, weight_errors
from gkfa.koopman.graph.screening import Screen
from gkfa.koopman.graph.solvers import Edges, PointEstimate, Posterior
from gkfa.koopman.graph.statistics import Statistics
from gkfa.koopman.settings import METHODS, Settings
from gkfa.model.model import Model

# The graph moves as 1/t, so solves can thin out in step; the longest gap bounds the delay after a change.
SHORTEST_GAP, GAP_SHARE, LONGEST_GAP = 20, 0.1, 200
SETTLED_SHARE = 0.25  # after a solve that changed no edge; as the only share, it cost 2% in the states' error


class Topology:
    STATE = ("due",)

    def __init__(self, model: Model, settings: Settings, gamma: Array | None = None) -> None:
        """With `gamma` it runs the paper's regression, on free blocks."""
        self._model = model
        nodes, width = model.shape
        sources, screened = first_candidates(model, settings, may_screen=gamma is None)
        self.belief = (
            Posterior(model, sources, settings)
            if METHODS[settings.method][1] == "sampler"
            else PointEstimate(model, sources, settings, gamma)
        )
        columns = self.belief.columns
        forgetting = 1.0 if gamma is not None and settings.forgetting == "auto" else settings.forgetting
        per_step = model.noise_variance.shape[1] if gamma is None else width
        self.rows = (Innovations if gamma is None else FilteredStates)(model, columns)
        self.statistics = Statistics(nodes, columns, per_step, forgetting, settings.window)
        self.screen = Screen(model) if screened else None
        self.belief.solve(self.statistics.regression(), self.rows.ever_seen, 0)
        self.due = SHORTEST_GAP
        self._settled: Array | None = None

    def parts(self) -> dict[str, Any]:
        """All that holds state, by name."""
        held = {"topology": self, "rows": self.rows, "statistics": self.statistics, "belief": self.belief}
        held |= {"prior": self.belief.prior, "own_error": self.belief.own}
        return held | ({"screen": self.screen} if self.screen else {})

    def corrected(self, state: Array, lifted: Lifted) -> tuple[Lifted, Array]:
        """The step from `state` with the own functions corrected, and the correction (node, component)."""
        own, mean, drive = self.belief.own, lifted.mean.copy(), lifted.drive.copy()
        features, correction = correct(own.basis, own.weights, state, mean, drive, lifted.features)
        return lifted._replace(mean=mean, drive=drive, features=features), correction

    def anticipate(self, lifted: Lifted) -> Array:
        """The process noise (cause, node, component) of the step that `lifted` makes."""
        return self.rows.anticipate(lifted, *self.errors())

    def errors(self) -> tuple[WeightErrors, Array]:
        """Draws of the current weights' errors, and the truncation error (node, component) they bring in."""
        model = self._model
        if self._settled is not self.belief.weights:
            self._settled, truncation = self.belief.weights, np.zeros(model.shape)
            if model.own_truncation is not None:
                truncation += model.own_truncation
            if model.link_truncation is not None:
                truncation += (self._settled**2).sum(1) @ model.link_truncation
            self._errors = weight_errors(self.belief.deviations, self._settled[0].size), truncation
        return self._errors

    def learn(
        self,
        before: tuple[Array, Array],
        lifted: Lifted | None,
        update: Update,
        after: Array,
        perturbed: bool,
    ) -> None:
        """Take a filter's step into the statistics, and solve if that is due.

        Parameters
        ----------
        before : two (node, component) arrays
            The filtered mean and variance from which `lifted` came.
        lifted : Lifted or None
            None at an episode's first step.
        update : Update
        after : (node, component) array
            The new mean.
        perturbed : bool
            Whether an unknown, constant input acted.
        """
        statistics = self.statistics
        at = statistics.waiting * statistics.per_step
        self.rows.record(update, after, statistics.rows, at)
        push = None
        if lifted is not None and (perturbed or self.rows.push[0, -2]):
            push = self.rows.absorb_input(lifted, update, perturbed, statistics.rows[:, at])
        if self.screen:
            self.screen.add(before, lifted, update, statistics.rows[:, at, -1], push)
        self.advance()

    def advance(self) -> None:
        """Accept the step's rows, and solve if that is due."""
        statistics = self.statistics
        statistics.advance()
        if statistics.steps >= self.due:
            before = self.belief.probability
            self._solve()
            called = self.belief.probability > 0.5
            settled = called.any() and np.array_equal(called, before > 0.5)
            share = SETTLED_SHARE if settled else GAP_SHARE
            self.due += int(min(max(share * statistics.steps, SHORTEST_GAP), LONGEST_GAP))

    def edges(self, sweeps: int) -> Edges:
        return self.belief.edges(self.statistics.regression(), sweeps, self.statistics.steps)

    def everywhere(self, edges: Edges) -> tuple[Array, Array]:
        """Probabilities, and whether the data could bear on them, for every (target, source)."""
        seen, prior, screen = self.rows.ever_seen, self.belief.prior, self.screen
        probability, learnable = np.zeros((len(seen), len(seen))), np.outer(seen, seen)
        np.fill_diagonal(learnable, False)
        for targets in target_blocks(len(seen)):
            log_odds, rows = prior.on_all(targets)[0], probability[targets]
            if screen:
                screen.fill(rows, targets, log_odds)
            np.put_along_axis(rows, self.belief.sources[targets], edges.probability[targets], 1)
            rows[~learnable[targets]] = expit(log_odds[~learnable[targets]])
        return probability, learnable

    def table(self, edges: Edges, slopes: Array, names: list[str]) -> pd.DataFrame:
        """A row for each candidate that the data could bear on, likeliest first.

        Parameters
        ----------
        edges : Edges
        slopes : (shape,) array
            What each shape's weight adds to an edge's one reported weight.
        names : list of str
            Of the nodes.
        """
        sources, seen, labels = self.belief.sources, self.rows.ever_seen, np.array(names, object)
        target, slot = np.nonzero(seen[:, None] & seen[sources] & (sources != np.arange(len(seen))[:, None]))
        columns = {
            "source": labels[sources[target, slot]],
            "target": labels[target],
            "probability": edges.probability[target, slot],
            "weight": edges.weights[target, slot] @ slopes,
        }
        return pd.DataFrame(columns).sort_values(
            "probability", ascending=False, kind="stable", ignore_index=True
        )

    def _solve(self) -> None:
        belief, statistics = self.belief, self.statistics
        if self.screen and statistics.steps >= self.screen.due:
            targets, self.rows.carry[targets, 0] = self.screen.exchange(belief, statistics)
        statistics.review(belief.prior.size)
        belief.solve(statistics.regression(), self.rows.ever_seen, statistics.steps)
