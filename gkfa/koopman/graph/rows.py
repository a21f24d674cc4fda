"""Turn a filter's steps into rows of each target's regression, and tell it how much noise to expect.

Filtered states have been pulled towards the current graph, so a regression on them is biased. An
innovation has not: it is carry . weights - offset + noise, where `carry` is how the prediction error
depends on the target's weights, and `offset` is what the weights in use have already explained.
"""

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import inner, kernel
from gkfa.koopman.filters.kalman import NOISE, TOPOLOGY, TRUNCATION, Update
from gkfa.koopman.filters.lift import Lifted
from gkfa.model.model import Model

LONGEST_MEMORY = 25.0  # steps for which a truncation error keeps its sign; unseen, it would grow for ever
# Columns of `misfit`, the running test of each node's process noise.
VARIANCE_SLOPE, STATE_SLOPE, EVIDENCE, INFORMATION, EXTRA = range(5)
FADE = 0.999  # a step; the test looks back about a thousand
SIGNIFICANT = 1.0  # standard errors, taken off the extra noise so that a true model mostly gets none
CLEAR = 3.0  # standard errors. Below these the extra noise may be chance, and is not blamed on the functions
INPUT_VARIANCE = 4.0  # of an unknown input, over that of the process noise; wide, as it is soon learned
# Draws of the weights' errors, on the columns where any is not zero: where each target's edges and its own
# error start in the other two, those columns, and the errors (column, draw). The number of draws is even.
WeightErrors = tuple[Array, Array, Array]


class Innovations:
    STATE: tuple[str, ...] = ("carry", "offset", "memory", "misfit", "ever_seen", "push")

    def __init__(self, model: Model, columns: int) -> None:
        nodes, width = model.shape
        self.process = np.ascontiguousarray(model.process_variance, float)
        self.carry = np.zeros((nodes, width, columns))
        self.offset = np.zeros((nodes, width))
        self.memory = np.zeros((nodes, width))  # the carry of a constant
        self.misfit = np.zeros((nodes, 5))
        self.ever_seen = np.zeros(nodes, bool)
        # An episode's unknown input: its estimate from each column and the response, its variance, its carry.
        self.push = np.zeros((nodes, columns + 3))

    def reset(self) -> None:
        self.carry[:] = self.offset[:] = self.memory[:] = self.misfit[:, :EVIDENCE] = self.push[:] = 0

    def anticipate(self, lifted: Lifted, errors: WeightErrors, truncation: Array) -> Array:
        """The next step's process noise, (source of error, node, component)."""
        state = self.carry, self.offset, self.memory, self.misfit, self.ever_seen
        step = lifted.diagonal, lifted.features, lifted.drive, lifted.rest
        return anticipate(*state, *step, errors, self.process, truncation)

    def record(self, update: Update, state: Array, rows: Array, at: int) -> None:
        """Write the step's whitened rows, with the response last, to rows[:, at:]."""
        record(self.carry, self.offset, self.memory, self.misfit, self.ever_seen, *update, rows, at)

    def absorb_input(self, lifted: Lifted, update: Update, perturbed: bool, row: Array) -> Array:
        """Take out of `row` (node, column) what a constant, unknown input to each node would explain.

        This is a Kalman filter on the input. Returns its (2, node) sensitivity and gain.
        """
        estimate, variance, carry = self.push[:, :-2], self.push[:, -2], self.push[:, -1]
        variance[variance == 0] = INPUT_VARIANCE * self.process[variance == 0, 0]
        carry[:] = lifted.diagonal[:, 0, 0] * carry + perturbed
        seen = ~np.isnan(update.innovation[:, 0])
        sensitivity = seen * carry * update.slope[:, 0, 0] / np.sqrt(update.variance[:, 0])
        spread = 1 + variance * sensitivity**2
        row -= sensitivity[:, None] * estimate
        gain = variance * sensitivity / spread
        estimate += gain[:, None] * row
        row /= np.sqrt(spread)[:, None]
        variance /= spread
        carry *= update.kept[:, 0, 0]
        return np.stack([sensitivity, gain])


class FilteredStates(Innovations):
    """The paper's regression: the filtered state's move, on the lifted filtered state before it."""

    STATE = (*Innovations.STATE, "anchored")

    def __init__(self, model: Model, columns: int) -> None:
        super().__init__(model, columns)
        # Seen in this episode. The jump to a node's first sample is no move of its own.
        self.anchored = np.zeros(model.shape[0], bool)

    def reset(self) -> None:
        super().reset()
        self.anchored[:] = False

    def anticipate(self, lifted: Lifted, errors: WeightErrors, truncation: Array) -> Array:
        whiten = self.anchored[:, None] / np.sqrt(self.process + truncation)
        self.carry, self.memory = lifted.features * whiten[..., None], whiten
        self.offset = lifted.mean - lifted.drive
        return np.stack([truncation, self.process, np.zeros_like(truncation)])

    def record(self, update: Update, state: Array, rows: Array, at: int) -> None:
        width = self.offset.shape[1]
        self.anchored |= ~np.isnan(update.innovation).all(1)
        self.ever_seen |= self.anchored
        rows[:, at : at + width, :-1] = self.carry
        rows[:, at : at + width, -1] = (state - self.offset) * self.memory


@kernel
def weight_errors(deviations: Array, edges: int) -> WeightErrors:
    """From draws (target, draw, column) of the weights, less those in use, keep the columns in doubt.

    The first `edges` columns are those of edges, and the others those of `OwnError`.
    """
    nodes, draws, columns = deviations.shape
    starts, doubtful = np.zeros(2 * nodes + 1, np.uint32), np.empty(nodes * columns, np.uint32)
    errors, count = np.empty((nodes * columns, draws)), 0
    for i in range(nodes):
        for k in range(columns):
            doubtful[count], size = k, 0.0
            for r in range(draws):
                errors[count, r] = deviations[i, r, k]
                size += abs(deviations[i, r, k])
            count += size > 0
            if k == edges - 1:
                starts[2 * i + 1] = count
        starts[2 * i + 2] = count
    return starts, doubtful[:count], errors[:count]


@inner
def _multiply(matrix: Array, vectors: Array, i: int, before: Array) -> None:
    """vectors[i] = matrix[i] vectors[i], for (node, component, column). `before` is room for a vector."""
    _, width, columns = vectors.shape
    if width == 1:
        factor = matrix[i, 0, 0]
        for k in range(columns):
            vectors[i, 0, k] *= factor
        return
    for k in range(columns):
        for c in range(width):
            before[c] = vectors[i, c, k]
        for c in range(width):
            vectors[i, c, k] = 0.0
            for d in range(width):
                vectors[i, c, k] += matrix[i, c, d] * before[d]


@inner
def _doubt(
    carry: Array, features: Array, errors: WeightErrors, i: int, c: int, first: int, last: int
) -> float:
    """The variance that a run of the doubtful columns adds to node i's component c in this step."""
    _, doubtful, deviations = errors
    # A wrong weight errs the same way at every step: (old + new)^2 - old^2, not new^2.
    doubt = 0.0
    for r in range(0, deviations.shape[1], 2):  # two draws at a time share their loads
        old = new = other_old = other_new = 0.0
        for e in range(first, last):
            carried, feature = carry[i, c, doubtful[e]], features[i, c, doubtful[e]]
            old += deviations[e, r] * carried
            new += deviations[e, r] * feature
            other_old += deviations[e, r + 1] * carried
            other_new += deviations[e, r + 1] * feature
        doubt += new * (new + 2 * old) + other_new * (other_new + 2 * other_old)
    return max(doubt / deviations.shape[1], 0.0)


@kernel
def anticipate(
    carry: Array,
    offset: Array,
    memory: Array,
    misfit: Array,
    ever_seen: Array,
    diagonal: Array,
    features: Array,
    drive: Array,
    rest: Array,
    errors: WeightErrors,
    process: Array,
    truncation: Array,
) -> Array:
    """Carry the regression's columns through a prediction, and say how much noise to expect.

    Parameters
    ----------
    carry, offset, memory, misfit, ever_seen : arrays
        Those of `Innovations`, updated in place.
    diagonal, features, drive, rest : arrays
        As in `Lifted`.
    errors : WeightErrors
    process, truncation : (node, component) arrays
        Variances of the model's noise, and of its functions' errors.

    Returns
    -------
    (cause, node, component) array
    """
    nodes, width, columns = carry.shape
    starts = errors[0]
    noise = np.empty((3, nodes, width))
    offsets, room = offset.reshape(nodes, width, 1), np.empty(width)
    all_seen = ever_seen.all()
    for i in range(nodes):
        _multiply(diagonal, carry, i, room)
        _multiply(diagonal, offsets, i, room)
        first, own, last = starts[2 * i], starts[2 * i + 1], starts[2 * i + 2]
        for c in range(width):
            doubt, own_doubt = _doubt(carry, features, errors, i, c, first, last), 0.0
            if own < last and doubt > 0:  # the correction's share is an error of the function, not the graph
                alone = _doubt(carry, features, errors, i, c, own, last)
                others = _doubt(carry, features, errors, i, c, first, own)
                own_doubt = doubt * alone / max(alone + others, 1e-300)
            for k in range(columns):
                carry[i, c, k] += features[i, c, k]
            offset[i, c] += drive[i, c]
            memory[i, c] = min(abs(diagonal[i, c, c]) * memory[i, c] + 1, LONGEST_MEMORY)
            noise[TRUNCATION, i, c] = rest[i, c] + truncation[i, c] * (2 * memory[i, c] - 1) + own_doubt
            noise[NOISE, i, c] = process[i, c]
            noise[TOPOLOGY, i, c] = doubt - own_doubt
        if width == 1:
            misfit[i, VARIANCE_SLOPE] = min(diagonal[i, 0, 0] ** 2 * misfit[i, VARIANCE_SLOPE] + 1, 1e6)
            misfit[i, STATE_SLOPE] *= min(max(diagonal[i, 0, 0], -1.0), 1.0)
            clear = own < last or misfit[i, EVIDENCE] ** 2 > CLEAR**2 * misfit[i, INFORMATION]
            # With a node unseen, what the model misses is most likely that node's edges.
            cause = (TRUNCATION if clear else NOISE) if all_seen else TOPOLOGY
            noise[cause, i, 0] += misfit[i, EXTRA]
    return noise


@kernel
def record(
    carry: Array,
    offset: Array,
    memory: Array,
    misfit: Array,
    ever_seen: Array,
    innovation: Array,
    variance: Array,
    slope: Array,
    kept: Array,
    rows: Array,
    at: int,
) -> None:
    """Write a step's whitened rows, and carry the columns through the update.

    Parameters
    ----------
    carry, offset, memory, misfit, ever_seen : arrays
        Those of `Innovations`, updated in place.
    innovation, variance, slope, kept : arrays
        As in `Update`.
    rows : (node, row, column) array
        The response is its last column.
    at : int
        The first row to write. It and the next, one for each channel, must be zero.
    """
    nodes, width, columns = carry.shape
    offsets, room = offset.reshape(nodes, width, 1), np.empty(width)
    for i in range(nodes):
        gradient = precision = 0.0
        for m in range(innovation.shape[1]):
            if np.isnan(innovation[i, m]):
                continue
            ever_seen[i] = True
            whiten = 1 / np.sqrt(variance[i, m])
            rows[i, at + m, columns] = whiten * innovation[i, m]
            for c in range(width):
                factor = whiten * slope[i, m, c]
                rows[i, at + m, columns] += factor * offset[i, c]
                for k in range(columns):
                    rows[i, at + m, k] += factor * carry[i, c, k]
            gradient += slope[i, m, 0] * innovation[i, m] / variance[i, m]
            precision += slope[i, m, 0] ** 2 / variance[i, m]
        _multiply(kept, carry, i, room)
        _multiply(kept, offsets, i, room)
        for c in range(width):
            memory[i, c] *= abs(kept[i, c, c])

        # Fisher scoring for process noise beyond the model's. VARIANCE_SLOPE is dP/dq, and STATE_SLOPE dx/dq.
        variance_slope, state_slope = misfit[i, VARIANCE_SLOPE], misfit[i, STATE_SLOPE]
        if variance_slope > 0 and precision > 0:
            score = 0.5 * variance_slope * (gradient * gradient - precision) + gradient * state_slope
            information = 0.5 * (variance_slope * precision) ** 2 + state_slope**2 * precision
            misfit[i, EVIDENCE] = FADE * misfit[i, EVIDENCE] + information * misfit[i, EXTRA] + score
            misfit[i, INFORMATION] = total = FADE * misfit[i, INFORMATION] + information
            misfit[i, EXTRA] = max(misfit[i, EVIDENCE] / total - SIGNIFICANT / np.sqrt(total), 0.0)
            misfit[i, STATE_SLOPE] = kept[i, 0, 0] * (state_slope + variance_slope * gradient)
            misfit[i, VARIANCE_SLOPE] = kept[i, 0, 0] ** 2 * variance_slope
