"""A Gibbs sampler over which columns explain one target, with their weights integrated out.

The target has a fixed number of slots, each empty or holding a column and a sign. A move empties one slot
and refills it from all columns at once, so look-alike sources trade places as easily as one is added
(George and McCulloch 1997, "Approaches for Bayesian variable selection", with the updates of their section
5). One Cholesky factor is updated throughout, and rows of the Gram matrix are formed only when needed.

What a column adds to the others is a small difference of large sums. In a smooth recording with little noise
it is a billionth of them or less, so every sum is in double precision. Only the columns themselves, and odds
that have been scaled by the largest, are in single.
"""

import math
from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import inner, uncounted
from gkfa.model.terms.term import NEVER

CACHED_ROWS = 96  # of the Gram matrix; a visit seldom tries more columns
ROUNDING = 2.0**-53  # the most that one operation errs by, as a share of its result
single, double = np.float32, np.float64


class Slab(NamedTuple):
    """The prior on one target's columns, in single precision. A weight is N(sign * size, 1 / precision)."""

    log_odds: Array  # (sign, column), of entering as + or as -
    size: Array  # (column,)
    precision: Array  # (column,)
    group: Array  # (column,) of int32: the columns of one edge share a number
    further: Array  # (column,): added to the log odds once another column of the group is in
    crowding: Array  # (column,): taken off them once any column with crowding is in

    def among(self, columns: Array) -> "Slab":
        return self if len(columns) == len(self.size) else Slab(*(each.take(columns, -1) for each in self))


class _Work(NamedTuple):
    """G is the Gram matrix plus the prior precision, b the moment, and A the columns that are in."""

    variance: Array  # (column,): G_cc - G_cA G_AA^-1 G_Ac
    moment: Array  # (column,): b_c - G_cA G_AA^-1 b_A
    ridge: Array  # (column,): the prior precision, with the jitter
    spread: Array  # (column,): the weight's posterior variance, were the column to enter
    siblings: Array  # (column,): how many columns of its group are in
    offset: Array  # (column,): what the columns in add to its log odds
    occam: Array  # (column,), in single precision: the column's Occam factor
    shift: Array  # (sign, column): prior precision times prior mean
    odds: Array  # (sign, column): the log odds, with the prior's constant
    strict: Array  # (sign, column): the sign that the weight must have, or 0
    score: Array  # (sign, column): the log of the posterior odds of filling the empty slot, without `occam`
    mass: Array  # (sign, column), in single precision: proportional to the chance of filling it
    gram: Array  # (CACHED_ROWS + 1, column); the last row is scratch
    cached: Array  # (column,): its row of `gram`, or 0
    vector: Array  # (row,): scratch
    basis: Array  # (slot, column): L^-1 G_A., where L L' = G_AA
    root: Array  # (slot, slot + 1): L, and then L^-1 b_A
    order: Array  # (slot,): the slots, in the factor's order


def sample_columns(
    white_y: Array, white: Array, slab: Slab, slots: Array, signs: Array, uniform: Array
) -> tuple[Array, Array]:
    """Run a sweep for each row of `uniform`, updating `slots` and `signs`.

    Parameters
    ----------
    white_y, white : (row,), and (row, column) in single precision
        A regression with unit noise.
    slab : Slab
    slots, signs : (slot,)
        The columns that are in, -1 for an empty slot, and their signs. The first slot never changes.
    uniform : (sweep, slot)
        Uniform random numbers.

    Returns
    -------
    chance : (sign, column)
        Summed over a group, the probability that any of its columns is in.
    effect : (column,)
        The mean weight. Both are averages of conditionals, which vary less than those of draws.
    """
    (rows, width), capacity = white.shape, len(slots)
    work = _Work._make(
        [
            *np.zeros((6, width)),
            np.zeros(width, single),
            *np.zeros((4, 2, width)),
            np.zeros((2, width), single),
            np.empty((CACHED_ROWS + 1, width)),
            np.zeros(width, np.int64),
            np.empty(rows),
            np.zeros((capacity, width)),
            np.zeros((capacity, capacity + 1)),
            np.zeros(capacity, np.int64),
        ]
    )
    chance, effect = np.zeros((2, width)), np.zeros(width)
    _sweep(white_y, white, slab, slots, signs, uniform, work, chance, effect)
    return chance, effect


@uncounted
def _sweep(
    white_y: Array,
    white: Array,
    slab: Slab,
    slots: Array,
    signs: Array,
    uniform: Array,
    work: _Work,
    chance: Array,
    effect: Array,
) -> None:
    sweeps, capacity = uniform.shape
    # Each entry of the Gram matrix is a sum over the rows, and then takes two updates a move. This share of
    # its diagonal outweighs their rounding, so that the matrix of any slots stays positive definite.
    _start(white_y, white, slab, work, capacity * (len(white) + 2 * uniform.size) * ROUNDING)
    count, stored, crowd, stale, total, empty, uses = 0, 0, 0, True, 0.0, 0.0, 0.0
    # The first pass only factors the slots as they are. Each later move has two halves: out, and in.
    for half in range(-2 * capacity, 2 * sweeps * capacity + 1):
        move, adding = half >> 1, half & 1
        slot, final = move % capacity, move == sweeps * capacity
        column = slots[slot]
        if (move >= 0 and slot == 0 and not final) or (move < 0 and not adding):
            continue
        if adding and move >= 0:
            if stale:
                total, top = _conditional(slab, work, crowd > 0)
                # Slots are labelled, so "empty" stands for each of the slots that are free.
                empty, stale = (capacity - count) * math.exp(-top), False
            uses += 1 / ((total + empty) * sweeps)
            column, signs[slot] = _pick(work.mass, uniform[move // capacity, slot] * (total + empty) - empty)
        if column < 0 and not final:
            continue
        if uses > 0:  # the conditional is about to expire
            _average(work, uses, chance, effect)
            uses = 0.0
        if final:
            return
        if adding:
            stored = _append(white, work, column, signs[slot], count, stored)
            work.order[count], slots[slot] = slot, column
        else:
            count, slots[slot] = count - 1, -1
            _rotate_out(work, slot, count)
        _condition(slab, work, column, count, adding)
        count, crowd, stale = count + adding, crowd + (2 * adding - 1) * (slab.crowding[column] > 0), True


@inner
def _start(white_y: Array, white: Array, slab: Slab, work: _Work, jitter: float) -> None:
    variance, moment = work.variance, work.moment
    for t in range(len(white)):
        row, value = white[t], white_y[t]
        for c in range(len(row)):
            variance[c] += double(row[c]) * row[c]
            moment[c] += row[c] * value
    for c in range(len(moment)):
        size, precision = double(slab.size[c]), double(slab.precision[c])
        work.ridge[c] = precision + jitter * variance[c]
        for s in range(2):
            work.shift[s, c] = (1 - 2 * s) * size * precision
            work.odds[s, c] = slab.log_odds[s, c] - 0.5 * precision * size**2
            work.strict[s, c] = work.shift[s, c] if slab.log_odds[1 - s, c] < 0.5 * NEVER else 0.0


@inner
def _conditional(slab: Slab, work: _Work, crowded: bool) -> tuple[float, float]:
    """Fill `mass` with each column's posterior odds over exp(top); return their sum, and `top`."""
    spread, occam, moment, offset = work.spread, work.occam, work.moment, work.offset
    variance, ridge, precision, crowding = work.variance, work.ridge, slab.precision, slab.crowding
    for c in range(len(spread)):
        spread[c] = 1 / (max(variance[c], 0.0) + ridge[c])
        occam[c] = np.sqrt(single(precision[c] * spread[c]))
    bits, penalty, total = np.int64(0), double(crowded), single(0)
    for s in range(2):
        shift, odds, strict, score = work.shift[s], work.odds[s], work.strict[s], work.score[s]
        for c in range(len(score)):
            pull = moment[c] + shift[c]
            value = 0.5 * pull * pull * spread[c] + odds[c] + offset[c] - penalty * crowding[c]
            score[c] = value = NEVER if pull * strict[c] < 0 else value
            # Positive numbers are in the order of their bits, and a maximum of integers vectorises.
            bits = max(bits, double(value).view(np.int64))
    top = np.int64(bits).view(double)
    for s in range(2):
        score, mass = work.score[s], work.mass[s]
        for c in range(len(mass)):  # the exponential by squaring a short series, which vectorises
            below = single(score[c] - top)
            x = max(below, single(-40)) * single(1 / 128)
            x = single(1) + x * (single(1) + x * (single(1 / 2) + x * (single(1 / 6) + x * single(1 / 24))))
            for _ in range(7):
                x *= x
            mass[c] = x = x * occam[c] if below > single(-40) else single(0)
            total += x
    return double(total), top


@inner
def _pick(mass: Array, draw: float) -> tuple[int, int]:
    """The column and sign at which the running sum of `mass` passes `draw`; -1 if that is negative."""
    column, sign = -1, 1
    for s in range(2):
        for at in range(0, mass.shape[1], 64):
            if draw < 0:
                return column, sign
            some, block = mass[s, at : at + 64], single(0)
            for c in range(len(some)):
                block += some[c]
            if block <= draw:
                draw -= block  # type: ignore[assignment]
                continue
            for c in range(len(some)):
                if draw >= 0 and some[c] > 0:
                    column, sign, draw = at + c, 1 - 2 * s, draw - some[c]
            return column, sign
    return column, sign


@inner
def _average(work: _Work, uses: float, chance: Array, effect: Array) -> None:
    siblings, moment, spread = work.siblings, work.moment, work.spread
    for s in range(2):
        mass, shift, out = work.mass[s], work.shift[s], chance[s]
        for c in range(len(mass)):  # an edge's columns share its one count
            out[c] += uses * mass[c] / (1 + siblings[c])
        for c in range(len(mass)):
            effect[c] += uses * mass[c] * (moment[c] + shift[c]) * spread[c]


@inner
def _gram_row(white: Array, column: int, vector: Array, out: Array) -> None:
    """`out = white[:, column] @ white`, four rows to a pass."""
    last = len(vector) - 1
    for t in range(len(vector)):
        vector[t] = white[t, column]
    for c in range(len(out)):
        out[c] = 0
    for t in range(0, len(vector), 4):
        r0, r1, r2, r3 = white[t], white[min(t + 1, last)], white[min(t + 2, last)], white[min(t + 3, last)]
        v0 = vector[t]
        v1 = vector[t + 1] if t + 1 <= last else 0.0
        v2 = vector[t + 2] if t + 2 <= last else 0.0
        v3 = vector[t + 3] if t + 3 <= last else 0.0
        for c in range(len(out)):
            out[c] += v0 * r0[c] + v1 * r1[c] + v2 * r2[c] + v3 * r3[c]


@inner
def _append(white: Array, work: _Work, column: int, sign: float, count: int, stored: int) -> int:
    """Add a row to the factor. Returns how many rows of the Gram matrix are now kept."""
    if not work.cached[column]:
        stored = min(stored + 1, CACHED_ROWS)
        _gram_row(white, column, work.vector, work.gram[stored])
        work.cached[column] = stored % CACHED_ROWS
    lower, row = work.basis[count], work.gram[work.cached[column] if work.cached[column] else CACHED_ROWS]
    for c in range(len(lower)):
        lower[c] = row[c]
    for a in range(count):
        upper, u = work.basis[a], work.basis[a, column]
        work.root[count, a] = u
        for c in range(len(lower)):
            lower[c] -= u * upper[c]
    length = math.sqrt(max(work.variance[column], 0.0) + work.ridge[column])
    work.root[count, count] = length
    work.root[count, -1] = (work.moment[column] + sign * work.shift[0, column]) / length
    inverse = 1 / length
    for c in range(len(lower)):
        lower[c] *= inverse
    return stored


@inner
def _rotate_out(work: _Work, slot: int, count: int) -> None:
    """Move a slot to the factor's end, row `count`, by Givens rotations."""
    root, order, place = work.root, work.order, 0
    while order[place] != slot:
        place += 1
    for a in range(place, count):
        order[a] = order[a + 1]
        for b in range(a + 2):
            root[a, b] = root[a + 1, b]
    for a in range(place, count):
        length = math.sqrt(root[a, a] ** 2 + root[a, a + 1] ** 2)
        cos, sin = root[a, a] / length, root[a, a + 1] / length
        for b in range(a, count):
            x, y = root[b, a], root[b, a + 1]
            root[b, a], root[b, a + 1] = cos * x + sin * y, cos * y - sin * x
        x, y = root[a, -1], root[a + 1, -1]
        root[a, -1], root[a + 1, -1] = cos * x + sin * y, cos * y - sin * x
        upper, lower = work.basis[a], work.basis[a + 1]
        for c in range(len(upper)):
            u, v = upper[c], lower[c]
            upper[c], lower[c] = cos * u + sin * v, cos * v - sin * u


@inner
def _condition(slab: Slab, work: _Work, column: int, last: int, adding: int) -> None:
    """Bring the factor's `last` row into every column's conditional, or take it out."""
    variance, moment, siblings, offset = work.variance, work.moment, work.siblings, work.offset
    lower, way, group, further = work.basis[last], 1.0 - 2 * adding, slab.group, slab.further
    solved, own = way * work.root[last, -1], group[column]
    for c in range(len(lower)):
        variance[c] += way * lower[c] * lower[c]
        moment[c] += solved * lower[c]
    for c in range(len(lower)):
        siblings[c] -= way if group[c] == own else 0.0
        # A column that is in keeps its bar, which is lower than any other.
        offset[c] = offset[c] if offset[c] < 1.5 * NEVER else further[c] if siblings[c] > 0 else 0.0
    offset[column] = 2 * NEVER if adding else further[column] if siblings[column] > 0 else 0.0
