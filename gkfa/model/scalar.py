"""The Kalman filter of one target, given its sources: whitening, evidence and smoothing.

A target follows `x' = a x + g (columns @ weights) + w`, and is seen as `y = x + v`. Filtering y and every
column with the same gains leaves a regression with unit noise, whatever is missing or unevenly spaced.
"""

import math

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import kernel

# Rows of a target's data: its samples; the steps since the row before, 0 at an episode's start and -1 at a
# resting level; factors on the process and measurement variances; the factor on its production, and the
# resting level that this factor alone would give; the level at which it was held, or NaN.
SAMPLE, GAP, PROCESS, SENSOR, PRODUCTION, BASAL, HELD = range(7)
KEEP, DRIVE, GAIN, WEIGHT, PREDICTED, BIAS = range(6)  # rows of a schedule
START_VARIANCE = 4.0  # of a standardised node, before its first sample
NO_DECAY = 1e-6  # a node with a lower rate has no level of its own, and may begin anywhere


@kernel
def schedule(data: Array, noise: Array, reach: float, out: Array) -> float:
    """Fill `out` (6, row) with the scalar filter's coefficients; return the sum of log(1 / innovation std).

    `noise` holds the logs of the decay rate and of the process and measurement variances, then 1 if episodes
    start at rest. Drives are scaled by `rate + reach`, so that a weight of 1 moves the target by about 1.
    """
    rate, q, r = math.exp(noise[0]), math.exp(noise[1]), math.exp(noise[2])
    variance, last, lost, added = 0.0, -1.0, 0.0, 0.0
    total, product = 0.0, 1.0
    for t in range(data.shape[1]):
        y, gap, share = data[SAMPLE, t], data[GAP, t], 0.0  # of the way to the resting level
        out[KEEP, t], out[GAIN, t], out[WEIGHT, t] = 0.0, 0.0, 0.0
        if data[HELD, t] == data[HELD, t]:  # the sample says nothing of the node's own equation
            variance = 1e-9
            out[DRIVE, t], out[BIAS, t], out[PREDICTED, t] = 0.0, data[HELD, t], variance
            continue
        if gap > 0:
            if gap != last:
                last, lost = gap, -math.expm1(-rate * gap)
                added = q * math.expm1(-2 * rate * gap) / math.expm1(-2 * rate)
            out[KEEP, t], share = 1 - lost, lost
            variance = (1 - lost) ** 2 * variance + added * data[PROCESS, t]
        elif gap < 0 or (noise[3] > 0 and data[PRODUCTION, t] == 1):
            variance, share = -q * data[PROCESS, t] / math.expm1(-2 * (rate + reach)), 1.0
        else:
            variance = START_VARIANCE + (y * y if y == y else 0.0 if rate > NO_DECAY else 1e4)
        out[DRIVE, t] = share * (1 + reach / rate) * data[PRODUCTION, t]
        out[BIAS, t], out[PREDICTED, t] = share * data[BASAL, t], variance
        if y == y:
            precision = 1 / (variance + r * data[SENSOR, t])
            out[GAIN, t], out[WEIGHT, t] = variance * precision, math.sqrt(precision)
            variance *= r * data[SENSOR, t] * precision
            product *= precision
            if not 1e-100 < product < 1e100:
                total, product = total + math.log(product), 1.0
    return 0.5 * (total + math.log(product))


@kernel
def whiten(y: Array, columns: Array, plan: Array, white_y: Array, white: Array, offset: int) -> None:
    """The innovations of `y`, and of each column's effect on it, in units of their standard deviation.

    The columns' go into `white`, from column `offset` on.
    """
    carry = np.zeros(columns.shape[1], np.float32)
    cast = np.zeros(3, np.float32)  # keeps the inner loop in the columns' precision
    mean, kept = 0.0, 0.0
    for t in range(len(y)):
        cast[0], cast[1], cast[2] = plan[KEEP, t] * kept, plan[DRIVE, t], plan[WEIGHT, t]
        keep, drive, weight = cast[0], cast[1], cast[2]
        given, out = columns[t], white[t, offset:]
        for c in range(len(carry)):
            value = keep * carry[c] + drive * given[c]
            carry[c], out[c] = value, weight * value
        mean = plan[KEEP, t] * mean + plan[BIAS, t]
        error = y[t] - mean if y[t] == y[t] else 0.0
        white_y[t] = plan[WEIGHT, t] * error
        mean += plan[GAIN, t] * error
        kept = 1 - plan[GAIN, t]


@kernel
def evidence(
    white_y: Array, white: Array, mean: Array, precision: Array, normal: Array, weights: Array
) -> float:
    """Log marginal likelihood under independent normal priors.

    `weights` gets the posterior mean if `normal` is zero, and a draw if that is standard normal.
    """
    k = len(mean)
    root = np.zeros((k + 1, k + 1))
    value = 0.0
    rows = np.empty((k + 1, len(white_y)))
    for t in range(len(white_y)):
        rows[k, t] = white_y[t]
        for a in range(k):
            rows[a, t] = white[t, a]
    for a in range(k + 1):
        for b in range(a + 1):
            total = 0.0
            for t in range(len(white_y)):
                total += rows[a, t] * rows[b, t]
            if b < k and a == b:
                total += precision[a]
            elif b < k and a == k:
                total += precision[b] * mean[b]
            for c in range(b):
                total -= root[a, c] * root[b, c]
            if b < a:
                root[a, b] = total / root[b, b]
            elif a < k:
                root[a, a] = math.sqrt(max(total, precision[a]))
                value += 0.5 * (math.log(precision[a]) - precision[a] * mean[a] ** 2) - math.log(root[a, a])
            else:
                value -= 0.5 * total
    for a in range(k - 1, -1, -1):
        total = root[k, a] + normal[a]
        for b in range(a + 1, k):
            total -= root[b, a] * weights[b]
        weights[a] = total / root[a, a]
    return value


@kernel
def sample_noise(
    data: Array,
    reach: float,
    columns: Array,
    mean: Array,
    precision: Array,
    prior: Array,
    moves: Array,
    thresholds: Array,
    noise: Array,
    plan: Array,
    weights: Array,
) -> float:
    """Metropolis steps on `noise`, in place, with the weights integrated out; returns the log evidence.

    `prior` (4, 4) has rows of centres, Student scales, and lower and upper limits. The process variance's
    scale is that of its ratio to the measurement variance, and the last centre is the log odds of starting at
    rest, which a move of 1 flips. `plan` is left at the accepted point.
    `weights` comes in as `evidence`'s `normal`, and goes out as its `weights`.
    """
    y = data[SAMPLE]
    white_y, white = np.empty(len(y)), np.empty(columns.shape, columns.dtype)
    trial, normal = np.empty(4), np.empty(len(weights))
    for a in range(len(weights)):
        normal[a] = weights[a]
    best, likelihood = -np.inf, 0.0
    for step in range(-1, len(moves) + 1):
        for a in range(4):
            trial[a] = noise[a] + (moves[step, a] if 0 <= step < len(moves) else 0.0)
        trial[3] = 0.0 if trial[3] > 1 else trial[3]
        log_prior = trial[3] * prior[0, 3]
        for a in range(3):
            away = trial[a] - prior[0, a] - (trial[2] - prior[0, 2] if a == 1 else 0.0)
            log_prior -= 2.5 * math.log(1 + (away / prior[1, a]) ** 2 / 4)
            if not prior[2, a] <= trial[a] <= prior[3, a]:
                log_prior -= 1e100
        likelihood = schedule(data, trial, reach, plan)
        whiten(y, columns, plan, white_y, white, np.int64(0))  # type: ignore[arg-type]
        likelihood += evidence(white_y, white, mean, precision, normal, weights)
        if step < 0 or (step < len(moves) and likelihood + log_prior - best > thresholds[step]):
            best = likelihood + log_prior
            for a in range(4):
                noise[a] = trial[a]
    return likelihood


@kernel
def smooth(y: Array, drive: Array, plan: Array, out: Array) -> None:
    """Rows of `out`: the filtered mean and variance, then the smoothed mean and variance."""
    mean = 0.0
    for t in range(len(y)):
        mean = plan[KEEP, t] * mean + plan[DRIVE, t] * drive[t] + plan[BIAS, t]
        if y[t] == y[t]:
            mean += plan[GAIN, t] * (y[t] - mean)
        out[0, t], out[1, t] = mean, plan[PREDICTED, t] * (1 - plan[GAIN, t])
    for t in range(len(y) - 1, -1, -1):
        out[2, t], out[3, t] = out[0, t], out[1, t]
        if t + 1 < len(y):
            back = out[1, t] * plan[KEEP, t + 1] / plan[PREDICTED, t + 1]
            predicted = plan[KEEP, t + 1] * out[0, t] + plan[DRIVE, t + 1] * drive[t + 1] + plan[BIAS, t + 1]
            out[2, t] += back * (out[2, t + 1] - predicted)
            out[3, t] += back * back * (out[3, t + 1] - plan[PREDICTED, t + 1])
