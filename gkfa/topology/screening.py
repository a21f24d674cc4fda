"""In a large network each target weighs a few candidates. This watches the other sources for it.

For every pair it keeps one score and one information: how the target's unexplained moves line up
with the source's link. Both are matrix products over a block of steps.
"""

import numpy as np
from scipy.special import expit

from gkfa.arrays import Array, wrap
from gkfa.filters.kalman import Update
from gkfa.filters.lift import Lifted
from gkfa.model import Model
from gkfa.topology.prior import Prior
from gkfa.topology.solvers import Posterior

BLOCK = 64
GRID = 64
MOST_RANK = 12
FADE = 0.98  # a block: what is unexplained changes as edges are found
PROMISING = 4.0  # times the prior probability
STATES, JACOBIAN, KEPT, PULL, PRECISION = range(5)


class Screen:
    STATE = ("score", "information", "steps", "waiting", "level")

    def __init__(self, model: Model) -> None:
        self._model = model
        nodes, shapes = model.shape[0], len(model.link.coefficients)
        self.score, self.information = np.zeros((2, shapes, nodes, nodes), np.float32)
        self.steps, self.waiting = np.zeros((5, BLOCK, nodes)), 0
        self.level = np.full((shapes, nodes), np.nan)  # the running mean of each source's link

    def add(self, before: Array, lifted: Lifted | None, update: Update, memory: Array) -> None:
        """`before` is the filtered state that `lifted` came from; an episode's first step has none."""
        step = self.steps[:, self.waiting]
        step[:] = 0
        step[STATES] = before[:, 0]
        if lifted is not None:
            weight = np.where(np.isnan(update.innovation), 0, update.slope[..., 0] / update.variance)
            step[JACOBIAN], step[KEPT] = lifted.diagonal[:, 0, 0], update.kept[:, 0, 0]
            step[PULL] = (weight * np.nan_to_num(update.innovation)).sum(1)
            step[PRECISION] = (weight * update.slope[..., 0]).sum(1) * memory[:, 0] ** 2
        self.waiting += 1
        if self.waiting == BLOCK:
            self._flush()

    def log_odds(self, prior: Prior) -> tuple[Array, Array]:
        """The prior log odds of every pair (target, source), and the log Bayes factor so far."""
        nodes = self.score.shape[1]
        log_odds, mean, variance = prior.on(np.broadcast_to(np.arange(nodes), (nodes, nodes)))
        evidence = np.zeros((nodes, nodes), np.float32)
        for shape, (score, information) in enumerate(zip(self.score, self.information, strict=True)):
            centre, spread = mean[..., shape].astype(np.float32), variance[..., shape].astype(np.float32)
            widened = 1 + spread * np.maximum(information, 0)
            evidence += (score * (spread * score + 2 * centre) - centre**2 * information) / widened
            evidence -= np.log(widened)
        return log_odds, evidence / 2

    def exchange(self, belief: Posterior) -> tuple[Array, Array]:
        """Put promising sources in the places of unlikely candidates. Returns their targets and slots."""
        self._flush()
        prior, evidence = self.log_odds(belief.prior)
        outside = prior + evidence
        np.put_along_axis(outside, belief.sources, -np.inf, 1)
        count = max(1, belief.sources.shape[1] // 4)
        best = np.argpartition(outside, -count, 1)[:, -count:]
        best = np.take_along_axis(best, np.argsort(-np.take_along_axis(outside, best, 1), 1), 1)
        weakest = np.argsort(belief.probability, 1, kind="stable")[:, :count]
        chance = expit(np.take_along_axis(outside, best, 1))
        held = np.take_along_axis(belief.probability, weakest, 1)
        earned = np.take_along_axis(evidence, best, 1)
        target, place = np.nonzero((chance > held) & (held < 0.5) & (earned > np.log(PROMISING)))
        slot, source = weakest[target, place], best[target, place]
        self.score[:, target, belief.sources[target, slot]] = 0
        belief.sources[target, slot], belief.active[target, slot] = source, False
        # The screen ignores the other candidates, so it may raise a source to even odds and no further.
        belief.bonus[target, slot] = np.minimum(earned[target, place], np.maximum(-prior[target, source], 0))
        return target, slot

    def _flush(self) -> None:
        if not self.waiting:
            return
        x, jacobian, kept, pull, precision = self.steps[:, : self.waiting]
        for t in range(self.waiting - 2, -1, -1):  # a move shows in all the later innovations too
            pull[t] += kept[t] * jacobian[t + 1] * pull[t + 1]
        fade = FADE ** (self.waiting / BLOCK)
        self.score *= fade
        self.information *= fade**2
        model = self._model
        if model.relative:
            x = wrap(x) if model.circular else x
            grid = np.linspace(x.min(), x.max() + 1e-9, GRID)
            cell = np.rint((x - grid[0]) / (grid[1] - grid[0])).astype(int)
            gaps = grid - grid[:, None]
            tables = model.link.every((wrap(gaps) if model.circular else gaps)[..., None])[..., 0]
            for shape, table in enumerate(tables.transpose(2, 0, 1)):
                self.score[shape] += _pairwise(table, cell, pull)
                self.information[shape] += _pairwise(table**2, cell, precision)
        else:
            links = model.link.every(x[..., None])[..., 0].transpose(2, 0, 1)
            level = links.mean(1)
            self.level = np.where(np.isnan(self.level), level, 0.8 * self.level + 0.2 * level)
            links = (links - self.level[:, None]).astype(np.float32)
            self.score += pull.T.astype(np.float32) @ links
            self.information += precision.T.astype(np.float32) @ links**2
        self.waiting = 0


def _pairwise(table: Array, cell: Array, weight: Array) -> Array:
    """Sum over t of weight[t, i] table[cell[t, i], cell[t, j]], through the table's leading singular vectors."""
    left, strength, right = np.linalg.svd(table)
    rank = min(max(int((strength > 0.02 * strength[0]).sum()), 1), MOST_RANK)
    targets = ((left[:, :rank] * strength[:rank]).T[:, cell] * weight).astype(np.float32)
    sources = right[:rank].astype(np.float32)[:, cell]
    return targets.reshape(-1, cell.shape[1]).T @ sources.reshape(-1, cell.shape[1])
