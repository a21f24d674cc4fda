"""How the episodes were run: whether they began at rest, and until when they were perturbed."""

import numpy as np

from gkfa.arrays import Array
from gkfa.learn import kernels
from gkfa.learn.series import Series
from gkfa.learn.target import Design, Target

MOST_TIMES = 60
PUSHED = 0.2  # share of (node, episode) pairs that the search takes to be perturbed
FASTER = (0.0, 0.4, 0.8)  # added to a target's log decay rate
DECISIVE = 5.0  # log Bayes factor


def pulse(series: Series, until: float) -> Array:
    """(row,): the share of each row's interval that lies before `until`."""
    length = np.maximum(series.gap * series.interval, 1e-300)
    return np.clip(until - series.time + length, 0, length) / length * (series.gap > 0)


def start_at_rest(series: Series, design: Design, targets: list[Target], drives: Array) -> bool:
    """Whether first samples lie where their drives hold them, more likely than anywhere at all."""
    plan, gain = np.empty((5, len(series.gap))), 0.0
    for sign, gap in ((1, np.where(series.gap > 0, series.gap, -1.0)), (-1, series.gap)):
        for target, drive in zip(targets, drives, strict=True):
            columns = np.stack([drive, np.ones_like(drive)], 1).astype(np.float32)
            gain += sign * kernels.sample_noise(
                target.y, gap, target.level, design.reach, columns, np.array([1.0, 0]), np.array([25.0, 1]),
                design.noise_prior, np.zeros((0, 3)), np.zeros(0), target.noise, plan, np.zeros(2),
            )  # fmt: skip
    return gain > 0


def perturbed_until(series: Series, design: Design, targets: list[Target], drives: Array) -> float | None:
    """The end of the pulses that best explain what the edges' `drives` leave, if pulses explain it at all."""
    times = np.unique(series.time[series.gap > 0])
    times = times[np.unique(np.linspace(0, len(times) - 1, MOST_TIMES).round().astype(int))]
    columns = np.stack([np.ones(len(series.gap))] * 2 + [pulse(series, time) for time in times], 1)
    columns = columns.astype(np.float32)
    starts, total = np.flatnonzero(series.gap == 0), np.zeros(len(times) + 1)
    white_y, white = np.empty(len(columns)), np.empty_like(columns)
    plan = np.empty((5, len(columns)))
    for target, drive in zip(targets, drives, strict=True):
        columns[:, 0], options = drive, []
        # A fit without pulses takes them for slow decay, so faster rates are tried too.
        for faster in FASTER:
            noise = target.noise + [faster, 0, 0]
            evidence = kernels.schedule(target.y, design.gap, target.level, noise, design.reach, plan)
            kernels.whiten(target.y, columns, plan, white_y, white, 0)
            known, pulses = white[:, :2].astype(float), white[:, 2:]
            weights = np.linalg.solve(known.T @ known + np.diag([10, 0.1]), white_y @ known + [10, 0])
            rest = white_y - known @ weights
            options.append(evidence - rest @ rest / 2 + np.r_[0, _gain(pulses, rest, starts)])
        total += np.logaddexp.reduce(options)
    gain = total[1:] - total[0]
    return float(times[gain.argmax()]) if gain.max() > DECISIVE else None


def _gain(pulses: Array, rest: Array, starts: Array) -> Array:
    """The log Bayes factor of each whitened pulse (row, time), which may or may not act in each episode."""
    precision = np.add.reduceat(pulses**2, starts) + 1
    factor = 0.5 * (np.add.reduceat(pulses * rest[:, None], starts) ** 2 / precision - np.log(precision))
    return np.logaddexp(np.log(1 - PUSHED), np.log(PUSHED) + factor).sum(0)
