"""The topology half of an estimator: rows in, a belief about the graph out."""

from typing import Any

import numpy as np
from scipy.special import expit

from gkfa.arrays import Array
from gkfa.filters.kalman import Update
from gkfa.filters.lift import Lifted
from gkfa.graph.rows import FilteredStates, Innovations
from gkfa.graph.screening import Screen
from gkfa.graph.solvers import Edges, PointEstimate, Posterior
from gkfa.graph.statistics import Statistics
from gkfa.infer.settings import METHODS, Settings
from gkfa.model.model import Model

GRAM_BYTES = 12e6  # while every pair fits in this, every source is a candidate
SCREENED_CANDIDATES = 24
# The graph moves as 1/t, so solves can thin out in step; the longest gap bounds the delay after a change.
SHORTEST_GAP, GAP_SHARE, LONGEST_GAP = 20, 0.1, 200


class Topology:
    STATE = ("due",)

    def __init__(self, model: Model, settings: Settings, gamma: Array | None = None) -> None:
        """With `gamma` it runs the paper's regression, on free blocks."""
        self._model = model
        nodes, width = model.shape
        sources, screened = candidates(model, settings, screen=gamma is None)
        columns = sources.shape[1] * len(model.link.coefficients)
        forgetting = 1.0 if gamma is not None and settings.forgetting == "auto" else settings.forgetting
        per_step = model.noise_variance.shape[1] if gamma is None else width
        self.rows = (Innovations if gamma is None else FilteredStates)(model, columns)
        self.statistics = Statistics(nodes, columns, per_step, forgetting, settings.window)
        self.screen = Screen(model) if screened else None
        self.belief = (
            Posterior(model, sources, settings)
            if METHODS[settings.method][1] == "sampler"
            else PointEstimate(model, sources, settings, gamma)
        )
        self.belief.solve(self.statistics.regression(), self.rows.ever_seen, 0)
        self.due = SHORTEST_GAP
        self._settled: Array | None = None

    def parts(self) -> dict[str, Any]:
        """All that holds state, by name."""
        held = {"topology": self, "rows": self.rows, "statistics": self.statistics, "belief": self.belief}
        return held | {"prior": self.belief.prior} | ({"screen": self.screen} if self.screen else {})

    def anticipate(self, lifted: Lifted) -> Array:
        return self.rows.anticipate(lifted, self.belief.deviations, self.truncation())

    def truncation(self) -> Array:
        """The truncation error (node, component) that the current weights bring in."""
        model = self._model
        if self._settled is not self.belief.weights:
            self._settled, self._truncation = self.belief.weights, np.zeros(model.shape)
            if model.own_truncation is not None:
                self._truncation += model.own_truncation
            if model.link_truncation is not None:
                self._truncation += (self._settled**2).sum(1) @ model.link_truncation
        return self._truncation

    def learn(
        self,
        before: tuple[Array, Array],
        lifted: Lifted | None,
        update: Update,
        after: Array,
        perturbed: bool,
    ) -> None:
        """`before` is the filtered mean and variance from which `lifted` came, and `after` the new mean."""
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
            self.due += int(np.clip(GAP_SHARE * statistics.steps, SHORTEST_GAP, LONGEST_GAP))
            self._solve()

    def edges(self, sweeps: int) -> Edges:
        return self.belief.edges(self.statistics.regression(), sweeps, self.statistics.steps)

    def everywhere(self, edges: Edges) -> tuple[Array, Array]:
        """Probabilities, and whether the data could bear on them, for every (target, source)."""
        nodes, seen = self._model.shape[0], self.rows.ever_seen
        log_odds = self.belief.prior.on(np.broadcast_to(np.arange(nodes), (nodes, nodes)))[0]
        prior = expit(log_odds)
        # A source that was only screened has not been weighed against the others, so it is never called.
        probability = np.minimum(expit(log_odds + self.screen.evidence), 0.5) if self.screen else 0 * prior
        np.put_along_axis(probability, self.belief.sources, edges.probability, 1)
        learnable = np.outer(seen, seen) & ~np.eye(nodes, dtype=bool)
        return np.where(learnable, probability, prior), learnable

    def _solve(self) -> None:
        belief, statistics = self.belief, self.statistics
        if self.screen and statistics.steps >= self.screen.due:
            targets, self.rows.carry[targets, 0] = self.screen.exchange(belief, statistics)
        statistics.review(belief.prior.size)
        belief.solve(statistics.regression(), self.rows.ever_seen, statistics.steps)


def candidates(model: Model, settings: Settings, screen: bool) -> tuple[Array, bool]:
    """Each target's first candidates (target, candidate), and whether others wait to be screened."""
    nodes, width = model.shape
    prior = np.ones((nodes, nodes)) / 2 if model.edges is None else model.edges.probability.astype(float)
    np.fill_diagonal(prior, -1)
    count = possible = max(int((prior > 0).sum(1).max()), 1)
    if screen and width == model.noise_variance.shape[1] == 1:
        fits = 8 * nodes * (possible * len(model.link.coefficients)) ** 2 <= GRAM_BYTES
        count = settings.candidates or (possible if fits else SCREENED_CANDIDATES)
        count = min(max(count, int((prior >= 0.5 + 1e-9).sum(1).max()) + 1), possible)
    # Ties are broken at random, so that the order of the nodes means nothing.
    prior += 1e-12 * np.random.default_rng(settings.seed).random(prior.shape) * (prior > 0)
    return np.sort(np.argsort(-prior, 1)[:, :count], 1), count < possible
