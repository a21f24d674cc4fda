"""Each target's regression statistics, and what they forget."""

from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import kernel
from gkfa.koopman.graph import change
from gkfa.memory import require_memory

BLOCK = 64  # steps that wait, to be added in one matrix product
MARKS = 10  # times at which a change can be placed; each costs a copy of the sums
SHORTEST_STRETCH = 50  # steps between marks; fewer could not show a change
DOUBTFUL = 0.01  # below this probability of a change, nothing is forgotten
CERTAIN = 0.999  # at this probability of a change, a target's older data goes for good


class Regression(NamedTuple):
    """The log likelihood of a target's weights a is moment . a - a . gram . a / 2."""

    gram: Array  # (target, column, column)
    moment: Array  # (target, column)


class Statistics:
    """Sums over steps. A mark is a copy of the sums at some step, so a subtraction forgets all before it.

    Parameters
    ----------
    nodes, columns : int
        Targets, and regressors of each.
    per_step : int
        Rows that a step adds for each target.
    forgetting, window
        As in `Settings`.
    """

    STATE = ("sums", "rows", "waiting", "steps", "marks", "marked_at", "breaks", "dropped", "dispersion")

    def __init__(
        self, nodes: int, columns: int, per_step: int, forgetting: float | str, window: int | None
    ) -> None:
        self.per_step, self._window = per_step, window
        self._automatic = forgetting == "auto" and window is None
        self._forgetting = 1.0 if forgetting == "auto" else float(forgetting)
        marks = MARKS if self._automatic or window else 0
        require_memory(
            8.0 * nodes * (columns + 1) ** 2 * (marks + 6), "use a smaller dictionary, or fewer nodes"
        )
        self.sums = np.zeros((nodes, columns + 1, columns + 1))  # the response is the last column
        self.rows = np.zeros((nodes, BLOCK * per_step, columns + 1))
        self.waiting = self.steps = 0
        self.marks = np.zeros((marks, *self.sums.shape))
        self.marked_at = np.zeros(marks, int)  # 0: not in use
        self.breaks = np.zeros(marks, bool)  # some target surely changed here
        self.dropped = np.zeros((nodes, marks))  # the share of each mark that each target forgets
        self.dispersion = np.ones(nodes)  # how much more its weights vary over time than noise explains

    def advance(self) -> None:
        """Accept the step that was written to `rows`."""
        self.waiting += 1
        self.steps += 1
        if self.waiting == BLOCK:
            self._flush()
        if self._window and self.steps % -(-self._window // (MARKS - 2)) == 0:
            self._flush()
            self._mark(int(self.marked_at.argmin()))

    def review(self, size: float) -> None:
        """Look for changes of the graph, whose weights are about `size`."""
        self._flush()
        if not self._automatic or self.steps < self.marked_at.max() + SHORTEST_STRETCH:
            return
        used = self._in_order()
        if len(used):
            evidence, self.dispersion = change.test(self.sums, self.marks, used, size**2)
            self.dropped[:, used] = change.probability(evidence, self.breaks[used])
            for target in np.flatnonzero(self.dropped.sum(1) > CERTAIN).tolist():
                self._commit(target, used)
        spare = int(self.marked_at.argmin())
        if len(used) == MARKS:
            # Thin the marks out with age, but keep those at which something happened.
            times = np.r_[0, self.marked_at[used], self.steps]
            cost = (times[2:] - times[:-2]) / np.sqrt(self.steps - times[1:-1] + 1)
            place = int((cost * (1 + 3 * np.maximum(self.breaks, self.dropped.max(0))[used])).argmin())
            spare = used[place]
            if place:
                self.dropped[:, used[place - 1]] += self.dropped[:, spare]
        self._mark(spare)

    def regression(self) -> Regression:
        """The statistics as they stand. Asking changes nothing."""
        sums = self.sums
        if self.waiting:
            sums = sums.copy()
            self._add(sums)
        if self._window:
            used = self._in_order()
            start = self.steps - self._window
            if len(used) and start > self.marked_at[used[0]] / 2:
                sums = sums - self.marks[used[np.abs(self.marked_at[used] - start).argmin()]]
        return Regression(*_remembered(sums, self.marks, self.dropped, self.dispersion))

    def rebuild(self, targets: Array, rows: Array) -> None:
        """Replace some targets' sums, and their marks.

        Parameters
        ----------
        targets : (changed,) array of int
        rows : (changed, column, step) array
            The latest steps, with the response as the last column.
        """
        self._flush()
        steps = rows.shape[2]
        if self._forgetting < 1:
            rows = rows * self._forgetting ** (np.arange(steps)[::-1] / 2)
        total, start = np.zeros((len(targets), *self.sums.shape[1:])), 0
        for mark in self._in_order():
            end = max(self.marked_at[mark] - (self.steps - steps), 0)
            total += rows[..., start:end] @ rows[..., start:end].swapaxes(1, 2)
            self.marks[mark, targets], start = total, end
        self.sums[targets] = total + rows[..., start:] @ rows[..., start:].swapaxes(1, 2)

    def _in_order(self) -> Array:
        order = np.argsort(self.marked_at)
        return order[self.marked_at[order] > 0]

    def _mark(self, mark: int) -> None:
        self.marks[mark], self.marked_at[mark] = self.sums, self.steps
        self.breaks[mark], self.dropped[:, mark] = False, 0

    def _commit(self, target: int, used: Array) -> None:
        shares = self.dropped[target, used] / self.dropped[target].sum()
        self.breaks[used[shares.argmax()]] = True
        segments = np.diff(self.marks[used, target], axis=0, prepend=0)
        remaining = np.cumsum(segments * (np.cumsum(shares) - shares)[:, None, None], 0)
        self.sums[target] += remaining[-1] - self.marks[used[-1], target]
        self.marks[used, target], self.dropped[target] = remaining, 0

    def _flush(self) -> None:
        if self.waiting:
            self._add(self.sums)
            self.rows[:, : self.waiting * self.per_step], self.waiting = 0, 0

    def _add(self, sums: Array) -> None:
        rows = self.rows[:, : self.waiting * self.per_step]
        if self._forgetting < 1:
            age = np.repeat(np.arange(self.waiting)[::-1], self.per_step)
            rows = rows * (self._forgetting ** (age / 2))[:, None]
            _accumulate(sums, rows, rows.shape[1], self._forgetting**self.waiting)
        else:
            _accumulate(sums, self.rows, rows.shape[1], 1.0)


@kernel
def _remembered(sums: Array, marks: Array, dropped: Array, dispersion: Array) -> tuple[Array, Array]:
    """Gram matrices and moments, less the share of each mark that is dropped, and tempered by dispersion."""
    nodes, columns = len(sums), sums.shape[1] - 1
    gram, moment = np.empty((nodes, columns, columns)), np.empty((nodes, columns))
    for i in range(nodes):
        scale, change = 1 / dispersion[i], 0.0
        for mark in range(len(marks)):
            change += dropped[i, mark]
        for k in range(columns):
            moment[i, k] = scale * sums[i, columns, k]
            for other in range(columns):
                gram[i, k, other] = scale * sums[i, k, other]
        for mark in range(len(marks) if change > DOUBTFUL else 0):
            share = scale * dropped[i, mark]
            for k in range(columns):
                moment[i, k] -= share * marks[mark, i, columns, k]
                for other in range(columns):
                    gram[i, k, other] -= share * marks[mark, i, k, other]
    return gram, moment


@kernel
def _accumulate(sums: Array, rows: Array, count: int, fade: float) -> None:
    """sums[i] = fade sums[i] + rows[i]' rows[i], over each target's first `count` rows."""
    product = np.empty(sums.shape[1:])
    flat, added = sums.reshape(len(sums), product.size), product.ravel()
    for i in range(len(sums)):
        block = rows[i][:count]
        np.dot(block.T, block, product)
        for k in range(len(added)):
            flat[i, k] = fade * flat[i, k] + added[k]
