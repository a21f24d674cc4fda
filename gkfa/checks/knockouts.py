"""Each edge against its own experiment: when its source alone was moved, did its target follow?

Resting levels have no order in time, so what a model misses of one response can make an edge between two
targets of the same source. Hundreds of other rows then outvote the one that shows the edge to be false.
"""

import numpy as np

from gkfa.arrays import Array
from gkfa.infer.chain import Chain
from gkfa.infer.summary import Summary
from gkfa.model import scalar

FEWEST_ROWS = 8  # resting levels, to tell a node's usual one
# These three were set on DREAM4's knockouts.
MISFIT = 0.45  # the share of found edges that are false in this way, where no row has a time
MASKED = 0.15  # the share of true edges whose target stays put, held by its other sources
MOVE = (4.0, 3.0)  # the mean and spread of the others' move, in standard errors


def confirmation(chain: Chain, summary: Summary) -> Array:
    """(target, source): the chance that a found edge is no misfit; 1 where no experiment bears on it."""
    series, scene = chain.series, chain.scene
    resting = np.flatnonzero(series.resting)
    touched = ((series.production != 1) | ~np.isnan(series.held))[:, resting]
    alone = touched & (touched.sum(0) == 1) & ~series.unknown[resting]
    if len(resting) < FEWEST_ROWS or not alone.any():
        return np.ones(summary.chance.shape)
    levels = series.filled[:, resting]
    moved = levels - np.median(levels, 1, keepdims=True)
    cause = (moved * alone)[scene.sources]
    rate, process, sensor = np.exp(summary.noise[:, :3].T)[..., None]
    variance = process / -np.expm1(-2 * (rate + chain.reach)) * chain.scaled[:, scalar.PROCESS, resting]
    variance = variance + sensor * chain.scaled[:, scalar.SENSOR, resting]
    weight = np.isfinite(series.values[np.ix_(scene.targets, resting)]) / variance
    information = weight @ cause.T**2
    score = np.sign(summary.slope) * (weight * moved[scene.targets] @ cause.T) / np.sqrt(information + 1e-300)
    score, (mean, spread) = score.clip(0, 8), MOVE
    ratio = MASKED + (1 - MASKED) / spread * np.exp((score**2 - ((score - mean) / spread) ** 2) / 2)
    # An experiment in which the edge predicts no clear move cannot speak against it.
    telling = -np.expm1(-(summary.slope**2) * information / 2)
    misfit = MISFIT * series.resting.mean() ** 1.5  # time series rule out more than their share
    return 1 - telling * misfit / ((1 - misfit) * ratio + misfit)
