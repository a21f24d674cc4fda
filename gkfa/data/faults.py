"""Samples that are a sensor's fault, told from real shocks.

A fault is gone at the next sample, and moves no other node. A shock lingers, or is echoed: it is the best
evidence that a recording has, and it stays.
"""

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import expit

from gkfa.arrays import Array

MAD = 1.4826  # the standard deviation of a Gaussian, over its median absolute deviation
CODE_SHARE = 0.2  # of a node's samples; a more common value is a state of the node, such as "off"
CODE_GAP = 1.0  # times the range of all other samples, by which a repeated code lies outside it
LONE_GAP = 20.0  # the same for a value that comes once, or in a known input
SUSPECT = 4.5  # standard errors: once in 150,000 samples of a Gaussian
FEWEST = 12  # samples; fewer cannot show what is usual
LOCAL = 21  # samples over which a stormy spell raises the scale
ECHO_LAGS = 10


def missing_codes(values: Array, inputs: Array) -> Array:
    """True for each of `values` (row, node) that stands for "no reading", such as -999, or 0 in a dropout."""
    codes = np.zeros(values.shape, bool)
    for node, y in enumerate(values.T):
        levels, counts = np.unique(y[y == y], return_counts=True)
        for _ in range(3):  # a logger may have several codes
            if len(levels) < FEWEST / 2:
                break
            for end, rest in ((0, levels[1:]), (-1, levels[:-1])):
                gap = abs(levels[end] - rest[end]) / np.ptp(rest[1:] if end else rest[:-1])
                repeated = counts[end] > 1 and counts.sum() >= 4 * FEWEST and not inputs[node]
                if gap > (CODE_GAP if repeated else LONE_GAP) and counts[end] <= CODE_SHARE * counts.sum():
                    codes[:, node] |= y == levels[end]
                    levels, counts = rest, np.delete(counts, end)
                    break
            else:
                break
    return codes


def spikes(values: Array, first: Array) -> Array:
    """The chance that each of `values` (row, node) is a fault. Episodes start where `first` (row,) holds."""
    episode = np.cumsum(first)
    chance, innovation = np.zeros((2, *values.shape))
    for node, y in enumerate(values.T):
        rows = np.flatnonzero(y == y)
        for _ in range(2):  # one fault can hide its neighbour
            if len(rows) < FEWEST or np.ptp(y[rows]) == 0:
                break
            chance[rows, node], innovation[rows, node] = _of_one_node(y[rows], episode[rows])
            if chance[rows, node].max() <= 0.5:
                break
            rows = rows[chance[rows, node] <= 0.5]
    _spare_echoes(chance, innovation.clip(-4, 4), episode)
    _spare_shocks(chance, abs(innovation), episode)
    return chance


def _of_one_node(y: Array, episode: Array) -> tuple[Array, Array]:
    """Each sample's chance of a fault, and its innovation in standard errors, under an autoregression."""
    index = np.arange(len(y))
    start, end = np.searchsorted(episode, episode), np.searchsorted(episode, episode, "right") - 1
    near = index + np.arange(-2, 3)[:, None]
    near = np.where(near < start, 2 * start - near, np.where(near > end, 2 * end - near, near)).clip(
        start, end
    )
    y = y - np.median(y)
    local = np.median(y[near], 0)
    clean = np.where(
        abs(y - local) > SUSPECT * _scale(y[index > start] - y[near[1]][index > start]), local, y
    )
    before, after = clean[near[1]], y[near[3]]
    memory = np.clip(clean @ before / (before @ before + 1e-300), 0, 1)
    innovation = y - memory * before
    scale = _scale(innovation[index > start])
    if abs(innovation).max() < SUSPECT * scale:
        return 0 * y, innovation / scale
    scale = np.maximum(scale, MAD * median_filter(abs(innovation), LOCAL, mode="reflect"))
    size = abs(innovation) / scale
    # After a fault the next sample follows the one before it. After a shock it follows the shock, loosely.
    fault = _log_density(after - memory**2 * before, scale * np.sqrt(1 + memory**2))
    shock = _log_density(after - memory * y, scale + 0.15 * abs(innovation))
    # Nothing follows an episode's last sample, and an episode may start anywhere, so these need more.
    evidence = np.where(index == start, -3.0, np.where(index == end, -1.0, fault - shock))
    evidence += 2 * np.log(np.maximum(size / SUSPECT, 1e-9))
    return expit(evidence) * (size > SUSPECT) * (abs(y - local) > SUSPECT / 2 * scale), innovation / scale


def _scale(steps: Array) -> float:
    """A robust standard deviation, which holds up where most steps are 0."""
    if not len(steps):
        return np.inf
    middle, wide = np.quantile(abs(steps), [0.5, 0.9])
    return float(max(MAD * middle, wide / 1.645) or np.std(steps) or np.inf)


def _log_density(error: Array, scale: Array) -> Array:
    """Of Student's t with 4 degrees of freedom, but for its constant."""
    return -2.5 * np.log1p((error / scale) ** 2 / 4) - np.log(scale)


def _spare_echoes(chance: Array, innovation: Array, episode: Array) -> None:
    """Where a node's spikes are followed by moves of another, or follow them, all of them are real."""
    hurdle = np.sqrt(2 * np.log(2 * ECHO_LAGS * chance.shape[1])) + 1.5
    lags = np.r_[-ECHO_LAGS:0, 1 : ECHO_LAGS + 1]
    for node in np.flatnonzero((chance > 0.5).sum(0) > 1):
        rows = np.flatnonzero(chance[:, node] > 0.5)
        later = (rows + lags[:, None]).clip(0, len(innovation) - 1)
        signs = np.sign(innovation[rows, node]) * (episode[later] == episode[rows])
        echo = abs(np.einsum("lr,lrn->ln", signs, innovation[later])) / np.sqrt(len(rows))
        echo[:, node] = 0
        if echo.max() > hurdle:
            chance[:, node] = np.minimum(chance[:, node], 0.1)


def _spare_shocks(chance: Array, size: Array, episode: Array) -> None:
    """Even one spike is real if, at the next sample, another node makes a lasting jump of its own."""
    hurdle = np.sqrt(2 * np.log(chance.shape[1])) + SUSPECT
    jumps = ((size > hurdle) & (chance < 0.5))[1:] & (np.diff(episode) == 0)[:, None]
    echoed = jumps.sum(1, keepdims=True) > jumps
    chance[:-1] = np.where(echoed, np.minimum(chance[:-1], 0.1), chance[:-1])
