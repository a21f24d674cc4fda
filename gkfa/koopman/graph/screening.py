"""In a large network each target weighs a few candidates. This finds them among all the sources.

It keeps a few numbers for each node over the latest steps. From them it scores every pair by matrix
products, and builds again the rows of any target whose candidates change, as if it had always had them.
Pairs are scored a block of targets at a time, so that nothing of size nodes squared is ever held.
"""

import numpy as np
from scipy.special import expit

from gkfa.arrays import Array, wrap
from gkfa.compiled import inner, kernel
from gkfa.koopman.filters.kalman import Update
from gkfa.koopman.filters.lift import Lifted
from gkfa.koopman.filters.tables import Table, link_input, rough_mean, tabulate
from gkfa.koopman.graph.candidates import target_blocks
from gkfa.koopman.graph.own_error import Basis, write_terms
from gkfa.koopman.graph.pair_scores import Product, largest, of_pairs, of_sources
from gkfa.koopman.graph.solvers import Posterior
from gkfa.koopman.graph.statistics import Statistics
from gkfa.model.model import Model

# The window is as long as fits in these bytes, which leave 10,000 nodes about 2,000 steps.
SHORTEST_WINDOW, LONGEST_WINDOW, WINDOW_BYTES = 1024, 4096, 750e6
FIRST_SCREENING = 20  # steps; with the first solve
GROWTH = 0.3  # of the data between screenings, so that all of them cost about four times the last
GRID = 64  # levels of a state in the table of a link of x_j - x_i: enough to rank sources
WORTH_KEEPING = 0.05  # a likelier candidate keeps its place, unless it is in its target's lowest quarter
TARGETS_AT_ONCE = 32  # whose rows are built again together: 26 MB at the longest window
# Up to this many nodes, every pair's evidence is kept and every step is taken by itself.
# Beyond, lists shorten and steps are pooled in proportion, down to these least numbers of each.
EXHAUSTIVE_NODES, SHORTEST_LIST, FEWEST_STEPS = 1024, 64, 128
# Rows of `history`. STATE and STD are from before the step; SENSITIVITY and GAIN are of an unknown input.
STATE, STD, JACOBIAN, KEPT, SENSOR, RESPONSE, SENSITIVITY, GAIN, CONTINUED = range(9)
Own = tuple[Table, Basis, Array]  # the nodes' own functions, and the basis and weights of their errors


class Screen:
    """The latest steps, and each target's `shortlist` of sources with their log Bayes factors, `evidence`."""

    STATE = ("history", "origin", "steps", "due", "shortlist", "evidence")

    def __init__(self, model: Model) -> None:
        self._model, nodes = model, model.shape[0]
        self._link = tabulate(model.link), bool(model.relative), bool(model.circular)
        self._own = tabulate(model.own)
        window = int(np.clip(WINDOW_BYTES / (9 * 4 * nodes), SHORTEST_WINDOW, LONGEST_WINDOW))
        self.history = np.zeros((nodes, 9, window), np.float32)  # a ring, which begins at the step `origin`
        self.shortlist, self.evidence = np.zeros((nodes, 0), int), np.zeros((nodes, 0), np.float32)
        self.origin, self.steps, self.due = 0, 0, FIRST_SCREENING

    def add(
        self,
        before: tuple[Array, Array],
        lifted: Lifted | None,
        update: Update,
        response: Array,
        push: Array | None,
    ) -> None:
        """Remember a step.

        Parameters
        ----------
        before : two (node, 1) arrays
            The mean and variance that `lifted` came from.
        lifted : Lifted or None
            None at an episode's first step.
        update : Update
        response : (node,) array
            The last column of the step's rows.
        push : (2, node) array or None
            What `Innovations.absorb_input` returned.
        """
        step = np.zeros((9, len(response)), np.float32)
        step[STATE], step[STD] = before[0][:, 0], np.sqrt(before[1][:, 0])
        if lifted is not None:
            step[JACOBIAN], step[KEPT] = lifted.diagonal[:, 0, 0], update.kept[:, 0, 0]
            step[SENSOR] = (
                ~np.isnan(update.innovation[:, 0]) * update.slope[:, 0, 0] / np.sqrt(update.variance[:, 0])
            )
            step[RESPONSE], step[CONTINUED] = response, 1
        if push is not None:
            step[SENSITIVITY], step[GAIN] = push
        self.history[..., (self.steps - self.origin) % self.history.shape[2]] = step.T
        self.steps += 1

    def exchange(self, belief: Posterior, statistics: Statistics) -> tuple[Array, Array]:
        """Give unlikely candidates' places to promising sources.

        Parameters
        ----------
        belief : Posterior
            Its `sources` and `active` are changed.
        statistics : Statistics
            Those of the changed targets are built again.

        Returns
        -------
        targets : (changed,) array of int
        carry : (changed, column) array
            Their new `Innovations.carry`.
        """
        window, steps = self.history.shape[2], self._unroll()
        self.due = self.steps + int(min(GROWTH * self.steps, window / 4))
        best, promising = self._rank(belief, steps)
        # Once the window no longer holds everything, a change of candidates costs a target its older data.
        targets = np.flatnonzero(promising | (self.steps <= window))
        was_active = np.where(belief.active, belief.sources, -1)
        belief.sources[targets] = best[targets]
        belief.active = (belief.sources[:, :, None] == was_active[:, None]).any(2)
        carry = np.empty((len(targets), belief.columns))
        own, shapes = (self._own, belief.own.basis, belief.own.weights), belief.weights.shape[2]
        for at in range(0, len(targets), TARGETS_AT_ONCE):
            some = slice(at, at + TARGETS_AT_ONCE)
            rows, carry[some] = _replay(
                *self._link, own, self.history, steps, targets[some], belief.sources, shapes
            )
            statistics.rebuild(targets[some], rows)
        return targets, carry

    def fill(self, probability: Array, targets: slice, log_odds: Array) -> None:
        """Write what screening makes of each pair.

        A source that was only screened has not been weighed against the others, so it gets at most a half.
        One that missed the shortlist gets no more than its prior, or than any source that made it.

        Parameters
        ----------
        probability : (target in `targets`, source) array
            Overwritten.
        targets : slice
        log_odds : (target in `targets`, source) array
            Of the prior.
        """
        listed = self.shortlist[targets]
        found = np.minimum(expit(np.take_along_axis(log_odds, listed, 1) + self.evidence[targets]), 0.5)
        np.minimum(expit(log_odds), found.min(1, keepdims=True, initial=0.5), out=probability)
        np.put_along_axis(probability, listed, found, 1)

    def _unroll(self) -> int:
        """Turn the ring so that its oldest step comes first, and say how many it holds."""
        window = self.history.shape[2]
        if self.steps > window:
            for node in self.history:
                node[:] = np.roll(node, self.origin - self.steps, 1)
            self.origin = self.steps
        return min(self.steps, window)

    def _rank(self, belief: Posterior, steps: int) -> tuple[Array, Array]:
        """Renew the shortlists. Returns the best candidates, and which targets have a likely outsider."""
        nodes, slots = belief.sources.shape
        length = min(max(EXHAUSTIVE_NODES**2 // nodes, SHORTEST_LIST, 2 * slots), nodes)
        self.shortlist, self.evidence = np.empty((nodes, length), int), np.zeros((nodes, length), np.float32)
        best, promising = np.empty_like(belief.sources), np.empty(nodes, bool)
        least = np.sort(belief.probability, 1)[:, slots // 4, None]
        held = (belief.probability > WORTH_KEEPING) & (belief.probability >= least)
        own = self._own, belief.own.basis, belief.own.weights
        products = self._products(
            *_unexplained(*self._link, own, self.history, steps, belief.sources, belief.weights)
        )
        for targets in target_blocks(nodes):
            log_odds, mean, variance = belief.prior.on_all(targets, np.float32)
            sums = [(score.of(targets), information.of(targets)) for score, information in products]
            rank, sources = log_odds.copy(), belief.sources[targets]
            for shape, (score, information) in enumerate(sums):
                _add_fit(rank, score, information, variance[..., shape])
            rank[np.nonzero(held[targets])[0], sources[held[targets]]] = np.inf
            self.shortlist[targets] = listed = largest(rank, length)
            at = np.arange(len(listed))[:, None], listed
            for shape, (score, information) in enumerate(sums):
                self.evidence[targets] += _evidence(
                    score[at], information[at], mean[at][..., shape], variance[at][..., shape]
                )
            best[targets] = np.sort(np.take_along_axis(listed, largest(rank[at], slots), 1), 1)
            np.put_along_axis(log_odds, sources, -np.inf, 1)
            promising[targets] = (log_odds[at] + self.evidence[targets]).max(1) > 0
        return best, promising

    def _products(self, gradient: Array, precision: Array) -> list[tuple[Product, Product]]:
        """From what `_unexplained` gives, each shape's score and information."""
        model, (nodes, steps) = self._model, gradient.shape
        x = self.history[:, STATE, :steps]
        most = max(min(nodes // EXHAUSTIVE_NODES, steps // FEWEST_STEPS), 1)
        if not model.relative:
            links = np.empty((len(model.link.coefficients), nodes, steps), np.float32)
            for node in range(nodes):
                values = model.link.every(x[node, :, None].astype(float))[..., 0]
                links[:, node] = (values - values.mean(0)).T  # any edge can supply a constant
            return [
                (of_sources(link, gradient, most, True), of_sources(link**2, precision, most, False))
                for link in links
            ]
        x = wrap(x) if model.circular else x
        # A node that has run far off must not leave the others a single cell.
        low, high = np.quantile(x.min(1), 0.1), np.quantile(x.max(1), 0.9)
        low, high = float(max(x.min(), 2 * low - high)), float(min(x.max(), 2 * high - low)) + 1e-6
        grid = np.linspace(low, high, GRID)
        cell = np.rint((x - low) * ((GRID - 1) / (high - low))).clip(0, GRID - 1).astype(np.uint8)
        gaps = grid - grid[:, None]
        tables = model.link.every((wrap(gaps) if model.circular else gaps)[..., None])[..., 0]
        return [
            (of_pairs(table, cell, gradient, most, True), of_pairs(table**2, cell, precision, most, False))
            for table in tables.transpose(2, 0, 1)
        ]


def _evidence(score: Array, information: Array, mean: Array, variance: Array) -> Array:
    """The log Bayes factor of a weight from the slab N(mean, variance) against none."""
    widened = 1 + variance * np.maximum(information, 0)
    return ((variance * score**2 + 2 * mean * score - mean**2 * information) / widened - np.log(widened)) / 2


@kernel
def _add_fit(rank: Array, score: Array, information: Array, variance: Array) -> None:
    """Ranks go by the score alone: the information ignores what look-alike sources already explain."""
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    for i in range(rank.shape[0]):
        for j in range(rank.shape[1]):
            spread = variance[i, j]
            rank[i, j] += (
                half * spread * score[i, j] * score[i, j] / (one + spread * max(information[i, j], zero))
            )


@inner
def _column(
    link: Table, relative: bool, circular: bool, history: Array, i: int, j: int, shape: int, column: Array
) -> float:
    """One column of target i's rows, as `Innovations` would have written it. Returns its final carry."""
    for t in range(len(column)):
        u = link_input(history[j, STATE, t], relative * history[i, STATE, t], circular)
        std = np.sqrt(history[j, STD, t] ** 2 + relative * history[i, STD, t] ** 2)
        column[t] = rough_mean(link, shape, u, std)
    return _carried(history, i, column)


@kernel
def _own_columns(own: Own, history: Array, i: int, columns: Array) -> Array:
    """As `_column`, for all the columns (column, step) of the error in target i's own function."""
    table, (scales, centre, circular), _ = own
    basis = scales[i : i + 1], centre[i : i + 1], circular
    x, values, carry = np.empty((1, 1)), np.zeros(len(columns)), np.empty(len(columns))
    for t in range(columns.shape[1]):
        x[0, 0] = history[i, STATE, t]
        write_terms(basis, 0, 0, x, rough_mean(table, i, x[0, 0], history[i, STD, t]) - x[0, 0], values)
        for k in range(len(columns)):
            columns[k, t] = values[k]
    for k in range(len(columns)):
        carry[k] = _carried(history, i, columns[k])
    return carry


@inner
def _carried(history: Array, i: int, column: Array) -> float:
    """Turn a term's value at each step into its column, in place. Returns the final carry."""
    carry = estimate = 0.0
    for t in range(len(column)):
        carry = history[i, JACOBIAN, t] * carry + column[t]
        column[t] = history[i, SENSOR, t] * carry
        carry *= history[i, KEPT, t]
        estimate *= history[i, CONTINUED, t]
        if history[i, SENSITIVITY, t] != 0:
            column[t] -= history[i, SENSITIVITY, t] * estimate
            estimate += history[i, GAIN, t] * column[t]
            column[t] *= np.sqrt(max(1 - history[i, GAIN, t] * history[i, SENSITIVITY, t], 0.0))
    return carry


@kernel
def _replay(
    link: Table,
    relative: bool,
    circular: bool,
    own: Own,
    history: Array,
    steps: int,
    targets: Array,
    sources: Array,
    shapes: int,
) -> tuple[Array, Array]:
    edges = sources.shape[1] * shapes
    columns = edges + own[2].shape[1]
    rows, carry = np.empty((len(targets), columns + 1, steps)), np.empty((len(targets), columns))
    for at, i in enumerate(targets):
        if columns > edges:
            carry[at, edges:] = _own_columns(own, history, i, rows[at, edges:columns])
        for k in range(edges):
            carry[at, k] = _column(
                link, relative, circular, history, i, sources[i, k // shapes], k % shapes, rows[at, k]
            )
        for t in range(steps):
            rows[at, columns, t] = history[i, RESPONSE, t]
    return rows, carry


@kernel
def _unexplained(
    link: Table,
    relative: bool,
    circular: bool,
    own: Own,
    history: Array,
    steps: int,
    sources: Array,
    weights: Array,
) -> tuple[Array, Array]:
    """What a push at each (node, step) explains of the residuals, and the information in a lasting one."""
    nodes = len(history)
    gradient, precision = np.empty((nodes, steps), np.float32), np.empty((nodes, steps), np.float32)
    residual, column, errors = np.empty(steps), np.empty(steps), own[2]
    own_columns = np.empty((errors.shape[1], steps))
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
        if errors[i].any():
            _own_columns(own, history, i, own_columns)
            for k in range(len(own_columns)):
                for t in range(steps):
                    residual[t] -= errors[i, k] * own_columns[k, t]
        for t in range(steps - 1, -1, -1):
            later = history[i, SENSOR, t] * residual[t] + history[i, KEPT, t] * later
            gradient[i, t] = later
            later *= history[i, JACOBIAN, t]
    return gradient, precision
