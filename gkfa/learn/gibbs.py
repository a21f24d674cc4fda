"""A Gibbs sampler over which columns explain one target, with their weights integrated out.

The target has a fixed number of slots, each empty or holding a column and a sign. A move empties one slot
and refills it from all columns at once, so look-alike sources trade places as easily as one is added.
One Cholesky factor is updated throughout, and rows of the Gram matrix are formed only when needed.
"""

import math

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import kernel

CACHED_ROWS = 96
NEVER = -1e20  # log odds of what cannot be
JITTER = 2e-6  # share of a column's energy added to its precision, above single precision's rounding
single = np.float32


@kernel
def _project(white: Array, vector: Array, out: Array) -> None:
    """`out = vector @ white`, four rows to a pass."""
    for c in range(len(out)):
        out[c] = 0
    last = len(vector) - 1
    for t in range(0, len(vector), 4):
        r0, r1, r2, r3 = white[t], white[min(t + 1, last)], white[min(t + 2, last)], white[min(t + 3, last)]
        v0 = vector[t]
        v1 = vector[t + 1] if t + 1 <= last else single(0)
        v2 = vector[t + 2] if t + 2 <= last else single(0)
        v3 = vector[t + 3] if t + 3 <= last else single(0)
        for c in range(len(out)):
            out[c] += v0 * r0[c] + v1 * r1[c] + v2 * r2[c] + v3 * r3[c]


@kernel
def _score(
    moment: Array, shift: Array, odds: Array, taken: Array, spread: Array, out: Array, strict: Array
) -> int:
    """Each column's log posterior odds, but for its Occam factor; returns their largest, rounded up."""
    top = np.int32(0)
    for c in range(len(out)):
        pull = moment[c] + shift[c]
        value = single(0.5) * pull * pull * spread[c] + odds[c] + taken[c]
        value = single(NEVER) if pull * strict[c] < 0 else value
        out[c] = value
        top = max(top, np.int32(min(max(value, single(0)), single(2e9))))
    return int(top)


@kernel
def _exponentiate(weight: Array, top: float, factor: Array) -> float:
    """`weight = factor exp(weight - top)`, by squaring a short series, which vectorises; returns the sum."""
    total, peak = single(0), single(top)
    for c in range(len(weight)):
        below = weight[c] - peak
        x = min(max(below, single(-40)), single(2)) * single(1 / 128)
        x = single(1) + x * (single(1) + x * (single(1 / 2) + x * (single(1 / 6) + x * single(1 / 24))))
        for _ in range(7):
            x *= x
        x = x * factor[c] if below > single(-40) else single(0)
        weight[c] = x
        total += x
    return np.float64(total)


@kernel
def sample_columns(
    white_y: Array,
    white: Array,
    group: Array,
    log_odds: Array,
    size: Array,
    precision: Array,
    crowding: float,
    slots: Array,
    signs: Array,
    uniform: Array,
    chance: Array,
    effect: Array,
) -> None:
    """Run a sweep for each row of `uniform` (sweep, slot), updating `slots` (-1 is empty) and `signs`.

    Column c enters with sign + or - at `log_odds[0, c]` or `log_odds[1, c]`, less `crowding` if another has
    entered. Of a `group`, whose columns are adjacent, one at most is in. A weight is normal, of mean
    `sign * size[c]` and precision `precision[c]`. The first slot never changes. `chance` (sign, column) and
    `effect`, the mean weight, are averages of conditionals, which vary less than those of draws.
    """
    rows, width = white.shape
    capacity, sweeps = len(slots), len(uniform)
    gram = np.empty((CACHED_ROWS + 1, width), single)
    vector = np.empty((1, rows), single)[0]
    work = np.zeros((15, width), single)
    rest, moment, spread, occam, taken, ridge = work[0], work[1], work[2], work[3], work[4], work[5]
    weight, odds, shift, strict = work[6:8], work[8:10], work[10:12], work[12:14]
    prior = work[14]
    basis = np.zeros((capacity, width), single)  # inverse(root) @ G[in, :]
    root = np.zeros((capacity, capacity + 1))  # the last column is inverse(root) @ moment[in]
    cached, order = np.zeros(width, np.int64), np.zeros(capacity, np.int64)
    for t in range(rows):
        row, value = white[t], single(white_y[t])
        for c in range(width):
            rest[c] += row[c] * row[c]  # G_cc and b_c, given the columns that are in
            moment[c] += row[c] * value
    for c in range(width):
        prior[c], ridge[c] = precision[c], precision[c] + JITTER * rest[c]
        for s in range(2):
            shift[s, c] = (1 - 2 * s) * size[c] * precision[c]
            odds[s, c] = log_odds[s, c] - 0.5 * precision[c] * size[c] ** 2
            strict[s, c] = shift[s, c] if log_odds[1 - s, c] < 0.5 * NEVER else 0.0
    count, stored, stale, total, empty, uses = 0, 0, True, 0.0, 0.0, 0.0

    for move in range(-capacity, sweeps * capacity + 1):  # the first pass only factors the slots as they are
        slot, final = move % capacity, move == sweeps * capacity
        if move >= 0 and slot == 0 and not final:
            continue
        for adding in range(2):
            column = slots[slot]
            if adding and move >= 0 and not final:
                if stale:
                    for c in range(width):
                        spread[c] = single(1) / (max(rest[c], single(0)) + ridge[c])
                        occam[c] = np.sqrt(prior[c] * spread[c])
                    top = 0
                    for s in range(2):
                        top = max(top, _score(moment, shift[s], odds[s], taken, spread, weight[s], strict[s]))
                    total = 0.0
                    for s in range(2):
                        total += _exponentiate(weight[s], float(top), occam)
                    # Slots are labelled, so "empty" stands for each of the slots that are free.
                    empty, stale = (capacity - count) * math.exp(crowding * (count > 1) - top), False
                uses += 1 / ((total + empty) * sweeps)
                draw = uniform[move // capacity, slot] * (total + empty) - empty
                flat, at = weight.reshape(-1), 0
                while draw >= 0 and at < len(flat):
                    block = single(0)
                    for value in flat[at : at + 64]:
                        block += value
                    if block <= draw:
                        draw, at = draw - block, at + 64
                        continue
                    for c in range(at, min(at + 64, len(flat))):
                        if draw >= 0 and flat[c] > 0:
                            column, signs[slot], draw = c % width, 1 - 2 * (c // width), draw - flat[c]
                    break
            if (column < 0 and not final) or (move < 0 and not adding):
                continue
            if uses > 0:  # the conditional is about to expire, so add it to the averages
                for s in range(2):
                    mass, pushed, out, times = weight[s], shift[s], chance[s], single(uses)
                    for c in range(width):
                        out[c] += times * mass[c]
                    for c in range(width):
                        effect[c] += times * mass[c] * (moment[c] + pushed[c]) * spread[c]
                uses = 0.0
            if final:
                return

            if adding:
                if not cached[column]:
                    stored = min(stored + 1, CACHED_ROWS)  # the last row is scratch
                    for t in range(rows):
                        vector[t] = white[t, column]
                    _project(white, vector, gram[stored])
                    cached[column] = stored % CACHED_ROWS
                lower, row = basis[count], gram[cached[column] if cached[column] else CACHED_ROWS]
                for c in range(width):
                    lower[c] = row[c]
                for a in range(count):
                    upper, u = basis[a], basis[a, column]
                    root[count, a] = u
                    for c in range(width):
                        lower[c] -= u * upper[c]
                length = math.sqrt(max(rest[column], 0.0) + ridge[column])
                root[count, count], order[count], slots[slot] = length, slot, column
                root[count, capacity] = (moment[column] + signs[slot] * shift[0, column]) / length
                inverse = single(1 / length)
                for c in range(width):
                    lower[c] *= inverse
            else:  # rotate this slot to the factor's end, and drop it
                place, count, slots[slot] = 0, count - 1, -1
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
                    x, y = root[a, capacity], root[a + 1, capacity]
                    root[a, capacity], root[a + 1, capacity] = cos * x + sin * y, cos * y - sin * x
                    upper, lower, cos32, sin32 = basis[a], basis[a + 1], single(cos), single(sin)
                    for c in range(width):
                        u, v = upper[c], lower[c]
                        upper[c], lower[c] = cos32 * u + sin32 * v, cos32 * v - sin32 * u
            lower, way = basis[count], single(1 - 2 * adding)
            solved = way * single(root[count, capacity])
            for c in range(width):
                rest[c] += way * lower[c] * lower[c]
                moment[c] += solved * lower[c]
            count, stale, first = count + adding, True, column
            while first > 0 and group[first - 1] == group[column]:
                first -= 1
            while first < width and group[first] == group[column]:
                taken[first], first = NEVER * adding, first + 1
