"""In a large network each target weighs a few candidates. This finds them among all the sources.

It keeps a few numbers for each node over the latest steps. From them it scores every pair by matrix
products, and builds again the rows of any target whose candidates change, as if it had always had them.
"""

import numpy as np

from gkfa.arrays import Array, wrap
from gkfa.compiled import inner, kernel
from gkfa.filters.kalman import Update
from gkfa.filters.lift import Lifted
from gkfa.filters.tables import Table, link_input, rough_mean, tabulate
from gkfa.graph.solvers import Posterior
from gkfa.graph.statistics import Statistics
from gkfa.model.model import Model

WINDOW = 4096  # steps
GROWTH = 0.3  # the data grows by this share between screenings
GRID, MOST_RANK = 64, 12  # of the table of a link of x_j - x_i
WORTH_KEEPING = 0.05
TARGETS_AT_ONCE = 32
# Rows of `history`. STATE and STD are from before the step; REACH and GAIN are of an unknown input.
STATE, STD, JACOBIAN, KEPT, SENSOR, RESPONSE, REACH, GAIN, CONTINUED = range(9)


class Screen:
    STATE = ("history", "steps", "due", "evidence")

    def __init__(self, model: Model) -> None:
        self._model, nodes = model, model.shape[0]
        self._link = tabulate(model.link), bool(model.relative), bool(model.circular)
        self.history = np.zeros((WINDOW, 9, nodes), np.float32)  # a ring
        self.evidence = np.zeros((nodes, nodes), np.float32)  # log Bayes factors, beside the current edges
        self.steps, self.due = 0, 20

    def add(
        self,
        before: tuple[Array, Array],
        lifted: Lifted | None,
        update: Update,
        response: Array,
        push: Array | None,
    ) -> None:
        """`before` is the mean and variance that `lifted` came from; a first step has none."""
        step = self.history[self.steps % WINDOW]
        step[:] = 0
        step[STATE], step[STD] = before[0][:, 0], np.sqrt(before[1])
        if lifted is not None:
            step[JACOBIAN], step[KEPT] = lifted.diagonal[:, 0, 0], update.kept[:, 0, 0]
            step[SENSOR] = (
                ~np.isnan(update.innovation[:, 0]) * update.slope[:, 0, 0] / np.sqrt(update.variance[:, 0])
            )
            step[RESPONSE], step[CONTINUED] = response, 1
        if push is not None:
            step[REACH], step[GAIN] = push
        self.steps += 1

    def exchange(self, belief: Posterior, statistics: Statistics) -> tuple[Array, Array]:
        """Give unlikely candidates' places to promising sources. Returns the targets and their carries."""
        self.due = self.steps + int(min(GROWTH * self.steps, WINDOW / 4))
        order = np.arange(max(self.steps - WINDOW, 0), self.steps) % WINDOW
        history = np.ascontiguousarray(self.history[order].transpose(2, 1, 0))  # (node, row, step)
        nodes, slots = belief.sources.shape
        log_odds, mean, variance = belief.prior.on(np.broadcast_to(np.arange(nodes), (nodes, nodes)))
        pull, precision = _unexplained(*self._link, history, belief.sources, belief.weights)
        self.evidence[:], rank = 0, log_odds.copy()
        for shape, (score, information) in enumerate(self._scores(history[:, STATE], pull, precision)):
            centre, spread = mean[..., shape].astype(np.float32), variance[..., shape].astype(np.float32)
            widened = 1 + spread * np.maximum(information, 0)
            self.evidence += (spread * score**2 / widened - np.log(widened)) / 2
            self.evidence += (2 * centre * score - centre**2 * information) / (2 * widened)
            # Ranks go by the score alone: the information ignores what look-alike sources already explain.
            rank += spread * score**2 / (2 * widened)
        outside = log_odds + self.evidence
        np.put_along_axis(outside, belief.sources, -np.inf, 1)
        # Once the window no longer holds everything, a change of candidates costs a target its older data.
        targets = np.flatnonzero((outside.max(1) > 0) | (self.steps <= WINDOW))
        least = np.sort(belief.probability, 1)[:, slots // 4, None]
        held = (belief.probability > WORTH_KEEPING) & (belief.probability >= least)
        rank[np.nonzero(held)[0], belief.sources[held]] = np.inf
        active = np.zeros((nodes, nodes), bool)
        np.put_along_axis(active, belief.sources, belief.active, 1)
        belief.sources[targets] = np.sort(np.argpartition(rank[targets], -slots, 1)[:, -slots:], 1)
        belief.active = np.take_along_axis(active, belief.sources, 1)
        carry = np.empty((len(targets), belief.weights[0].size))
        for at in range(0, len(targets), TARGETS_AT_ONCE):
            some = slice(at, at + TARGETS_AT_ONCE)
            rows, carry[some] = _replay(
                *self._link, history, targets[some], belief.sources, belief.weights.shape[2]
            )
            statistics.rebuild(targets[some], rows)
        return targets, carry

    def _scores(self, x: Array, pull: Array, precision: Array) -> list[tuple[Array, Array]]:
        """From arrays (node, step) to each shape's score and information for every (target, source)."""
        model = self._model
        if not model.relative:
            links = np.array(
                [model.link.every(node[:, None].astype(float))[..., 0] for node in x], np.float32
            )
            links = (links - links.mean(1, keepdims=True)).transpose(
                2, 1, 0
            )  # any edge can supply a constant
            return [(pull @ link, precision @ link**2) for link in links]
        x = wrap(x) if model.circular else x
        grid = np.linspace(float(x.min()), float(x.max()) + 1e-6, GRID)
        cell = np.rint((x - grid[0]) / (grid[1] - grid[0])).astype(np.intp)
        gaps = grid - grid[:, None]
        tables = model.link.every((wrap(gaps) if model.circular else gaps)[..., None])[..., 0].transpose(
            2, 0, 1
        )
        return [(_pairwise(table, cell, pull), _pairwise(table**2, cell, precision)) for table in tables]


def _pairwise(table: Array, cell: Array, weight: Array) -> Array:
    """Sum over t of weight[i, t] table[cell[i, t], cell[j, t]], by the table's leading singular vectors."""
    left, strength, right = np.linalg.svd(table.astype(np.float32))
    total = np.zeros((len(cell), len(cell)), np.float32)
    for k in range(min(int((strength > 0.03 * strength[0]).sum()), MOST_RANK)):
        total += ((strength[k] * left[:, k])[cell] * weight) @ right[k][cell].T
    return total


@inner
def _column(
    link: Table, relative: bool, circular: bool, history: Array, i: int, j: int, shape: int, column: Array
) -> float:
    """One column of target i's rows, as `Innovations` would have written it. Returns its final carry."""
    carry = estimate = 0.0
    for t in range(len(column)):
        u = link_input(history[j, STATE, t], relative * history[i, STATE, t], circular)
        std = np.sqrt(history[j, STD, t] ** 2 + relative * history[i, STD, t] ** 2)
        carry = history[i, JACOBIAN, t] * carry + rough_mean(link, shape, u, std)
        column[t] = history[i, SENSOR, t] * carry
        carry *= history[i, KEPT, t]
        estimate *= history[i, CONTINUED, t]
        if history[i, REACH, t] != 0:
            column[t] -= history[i, REACH, t] * estimate
            estimate += history[i, GAIN, t] * column[t]
            column[t] *= np.sqrt(max(1 - history[i, GAIN, t] * history[i, REACH, t], 0.0))
    return carry


@kernel
def _replay(
    link: Table, relative: bool, circular: bool, history: Array, targets: Array, sources: Array, shapes: int
) -> tuple[Array, Array]:
    columns, steps = sources.shape[1] * shapes, history.shape[2]
    rows, carry = np.empty((len(targets), columns + 1, steps)), np.empty((len(targets), columns))
    for at, i in enumerate(targets):
        for k in range(columns):
            carry[at, k] = _column(
                link, relative, circular, history, i, sources[i, k // shapes], k % shapes, rows[at, k]
            )
        for t in range(steps):
            rows[at, columns, t] = history[i, RESPONSE, t]
    return rows, carry


@kernel
def _unexplained(
    link: Table, relative: bool, circular: bool, history: Array, sources: Array, weights: Array
) -> tuple[Array, Array]:
    """What a push at each (node, step) explains of the residuals, and the information in a lasting one."""
    nodes, _, steps = history.shape
    pull, precision = np.empty((nodes, steps), np.float32), np.empty((nodes, steps), np.float32)
    residual, column = np.empty(steps), np.empty(steps)
    for i in range(nodes):
        memory = later = 0.0
        for t in range(steps):
            residual[t] = history[i, RESPONSE, t]
            memory = history[i, JACOBIAN, t] * memory + 1
            precision[i, t] = (history[i, SENSOR, t] * memory) ** 2
            memory *= history[i, KEPT, t]
        for k in range(weights[i].size):
            slot, shape = divmod(k, weights.shape[2])
            if weights[i, slot, shape] != 0:
                _column(link, relative, circular, history, i, sources[i, slot], shape, column)
                for t in range(steps):
                    residual[t] -= weights[i, slot, shape] * column[t]
        for t in range(steps - 1, -1, -1):
            later = history[i, SENSOR, t] * residual[t] + history[i, KEPT, t] * later
            pull[i, t] = later
            later *= history[i, JACOBIAN, t]
    return pull, precision
