"""From the statistics to a belief about the graph: a posterior, or the baselines' point estimates."""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gkfa.arrays import Array
from gkfa.koopman.graph import admm, sampler
from gkfa.koopman.graph.own_error import OwnError
from gkfa.koopman.graph.prior import Prior
from gkfa.koopman.graph.statistics import Regression
from gkfa.koopman.settings import METHODS, PENALTIES, Settings
from gkfa.model.model import Model

DRAWS = 8  # sweeps of a solve; each leaves a draw that tells the filter how unsure the graph is
REPORTED_DRAWS = 40  # behind an answer; a share of them near 0.95 is then known to about 0.03
NEGLIGIBLE = 0.02  # the filter leaves less likely edges out of its Jacobian, which then stays sparse
ROW_SUM_SLACK = 0.03  # the sampler's; it could not mix under an exact sum
STRENGTH = 0.4  # of a point estimate's penalty; of 0.25, 0.5 and 1, the first two did best on the simulations
CUT = 0.3  # of a typical weight: where a point estimate's score is a half


@dataclass(frozen=True, eq=False)
class Edges:
    probability: Array  # (target, candidate)
    weights: Array  # (target, candidate, shape)
    converged: bool
    problem: admm.Problem
    own_error: Array  # (target,): the probability that its own function is off


class Sampled(NamedTuple):
    """The posterior of some of each target's columns."""

    active: Array  # (target, group): the chain's last state
    probability: Array  # (target, group)
    mean: Array  # (target, column)
    draws: Array  # (target, draw, column)


class Posterior:
    """Spike-and-slab probabilities. The filter runs on the posterior mean, and ADMM picks the weights."""

    STATE: tuple[str, ...] = ("sources", "active", "probability", "weights", "deviations")

    def __init__(self, model: Model, sources: Array, settings: Settings) -> None:
        self.prior, self.settings, self.sources = Prior(model), settings, sources
        shapes, self._relative = len(model.link.coefficients), model.relative
        self.active = np.zeros(sources.shape, bool)
        self.probability = np.zeros(sources.shape)
        self.weights = np.zeros((*sources.shape, shapes))
        self.own = OwnError(model, self.prior.size, trusted=METHODS[settings.method][1] != "sampler")
        self.columns = self.weights[0].size + self.own.columns  # of a target's regression: the edges go first
        self.deviations = np.zeros((len(sources), DRAWS, self.columns))
        self._summed = np.eye(shapes)[0]  # what the row sum counts of a block

    def solve(self, regression: Regression, seen: Array, step: int) -> None:
        """Bring the belief, and a learned prior, up to date.

        Parameters
        ----------
        regression : Regression
        seen : (node,) array of bool
            Which nodes have ever been measured.
        step : int
            The steps so far, which seed the draws.
        """
        prior = self.prior.on(self.sources)
        (self.active, self.probability, mean, draws), own = self._sample(regression, prior, DRAWS, step)
        self.own.active = own.active
        learnable, count = seen[:, None] & seen[self.sources], int(np.count_nonzero(seen))
        if step:
            blocks = draws.reshape(len(draws), DRAWS, *self.weights.shape[1:])
            self.prior.learn(self.sources, prior[0], self.probability, blocks, learnable, count * (count - 1))
        # On mere guesses at an unseen node's edges, the filter would talk itself into knowing its state.
        # Only a drive that does not depend on that state is harmless.
        trusted = self.prior.given | (learnable if self._relative else seen[self.sources])
        used = trusted & (self.probability > NEGLIGIBLE)
        self.weights = mean.reshape(self.weights.shape) * used[..., None]
        doubt = self.own.learn(own.probability, own.mean, own.draws, seen)
        self.deviations = np.concatenate([draws - self.weights.reshape(len(draws), 1, -1), doubt], -1)

    def edges(self, regression: Regression, sweeps: int, step: int) -> Edges:
        """A more careful answer than the filter needs. Asking changes nothing.

        Parameters
        ----------
        regression : Regression
        sweeps : int
            Of the sampler.
        step : int
            The steps so far, which seed the draws.
        """
        _, centre, variance = prior = self.prior.on(self.sources)
        (_, probability, mean, _), own = self._sample(regression, prior, sweeps, step)
        off = self.own.probability(regression, own.draws)
        likely = np.repeat(own.probability > 0.5, len(self._summed), 1)
        regression = self.own.eliminated(regression, own.mean, likely)
        # The less likely an edge, the stronger its penalty: an adaptive lasso.
        problem = self._problem(regression, np.minimum((1 - probability) / np.maximum(probability, 1e-9), 3))
        solution = admm.working_set_admm(problem, mean * problem.per_column(probability > 0.5))
        support = problem.blocks(solution.weights).any(-1) | (probability > 0.5)
        weights = admm.refit(problem, support, centre.reshape(mean.shape), 1 / variance.reshape(mean.shape))
        if problem.constraint is None:  # as far as an edge is in doubt, the posterior mean errs less
            sure = problem.per_column(np.maximum(2 * probability - 1, 0))
            weights = sure * weights + (1 - sure) * mean * problem.per_column(probability > 2 * NEGLIGIBLE)
        return Edges(probability, problem.blocks(weights), solution.converged, problem, off)

    def _sample(
        self, regression: Regression, prior: tuple[Array, Array, Array], sweeps: int, step: int
    ) -> tuple[Sampled, Sampled]:
        """The edges and the errors of the own functions, from one chain over both."""
        gram, moment = regression
        slots, columns = self.sources.shape[1], self.weights[0].size
        if self.settings.row_sum is not None:
            summed = np.r_[np.tile(self._summed, slots), np.zeros(self.own.columns)]
            summed /= ROW_SUM_SLACK * self.settings.row_sum
            gram, moment = gram + np.outer(summed, summed), moment + summed / ROW_SUM_SLACK
        log_odds, mean, variance, active = (
            np.ascontiguousarray(np.concatenate([edges.reshape(len(gram), -1), own], 1))
            for edges, own in zip((*prior, self.active), (*self.own.prior(), self.own.active), strict=True)
        )
        seed = zlib.crc32(f"{self.settings.seed} {step}".encode())
        found = sampler.sample(
            gram, moment, log_odds, mean, variance, active, sweeps, min(sweeps, REPORTED_DRAWS), seed
        )
        cuts = list(zip((active, *found), (slots, slots, columns, columns), strict=True))
        return (
            Sampled(*(each[..., :at].copy() for each, at in cuts)),
            Sampled(*(each[..., at:].copy() for each, at in cuts)),
        )

    def _problem(self, regression: Regression, strength: Array) -> admm.Problem:
        """At strength 1 the penalty is about the largest score that noise alone gives any candidate."""
        gram, moment = regression
        slots, length = self.sources.shape[1], len(self._summed)
        log_odds, _, _ = self.prior.on(self.sources)
        level = np.sqrt(np.einsum("ikk->ik", gram).reshape(len(gram), slots, length).mean(-1))
        level = level * strength * (log_odds < np.inf)
        l1, group, ridge = PENALTIES[self.settings.penalty]
        allowed = np.repeat(log_odds > -np.inf, length, 1)
        return admm.Problem(
            gram,
            moment,
            l1 * level * np.sqrt(2 * np.log(slots * length + 1)),
            np.where(log_odds > -np.inf, group * level * np.sqrt(length - 1 + 2 * np.log(slots + 1)), np.inf),
            (ridge * level + 1 / self.prior.size) / self.prior.size,
            None if self.settings.row_sum is None else np.tile(self._summed, slots) * allowed,
            self.settings.row_sum or 1.0,
        )


class PointEstimate(Posterior):
    """Penalised weights alone. Its probabilities are scores that rank the edges, and no more.

    With `gamma` (shape, column of a block), it solves for free blocks and projects each on the link.
    """

    STATE = (*Posterior.STATE, "iterate")

    def __init__(self, model: Model, sources: Array, settings: Settings, gamma: Array | None = None) -> None:
        super().__init__(model, sources, settings)
        self._gamma = np.eye(len(self._summed)) if gamma is None else gamma
        self._project = np.linalg.pinv(self._gamma)
        self._summed = self._project[:, 0]
        self.iterate = np.zeros((len(sources), self.weights[0].size))

    def solve(self, regression: Regression, seen: Array, step: int) -> None:
        self.iterate, edges = self._descend(regression, 50)
        self.active = edges.probability > 0.5
        self.probability, self.weights = edges.probability, edges.weights @ self._gamma
        # The filter's doubt comes from each weight's own information, as if the others were known.
        log_odds, _, _ = self.prior.on(self.sources)
        chance = edges.problem.per_column(expit(log_odds))
        spread = np.sqrt(chance / (np.einsum("ikk->ik", regression.gram) + self.prior.size**-2))
        rng = np.random.default_rng([self.settings.seed, step])
        self.deviations = spread[:, None] * rng.standard_normal(self.deviations.shape)

    def edges(self, regression: Regression, sweeps: int, step: int) -> Edges:
        return self._descend(regression, sweeps)[1]

    def _descend(self, regression: Regression, iterations: int) -> tuple[Array, Edges]:
        problem = self._problem(regression, np.full(self.sources.shape, STRENGTH))
        solve = (
            admm.subgradient if METHODS[self.settings.method][1] == "subgradient" else admm.working_set_admm
        )
        solution = solve(problem, self.iterate, iterations)
        weights = problem.blocks(solution.weights) @ self._project
        size = np.linalg.norm(weights, axis=-1)
        cut = CUT * np.sort(size, None)[-len(size) :].mean() + 1e-12
        # Among the edges left out, rank first those that came nearest to entering.
        near = np.linalg.norm(problem.blocks(problem.descent(solution.weights)), axis=-1) / problem.scale()
        size = (size + 1e-6 * cut * near) * np.isfinite(problem.group)
        edges = Edges(size / (size + cut), weights, solution.converged, problem, np.zeros(len(size)))
        return solution.weights, edges
