"""A validation gate: set wild samples aside, and believe them once they last.

A sample is wild if it is far outside both the filter's prediction and the node's usual spread. The gate is
wide on purpose. It is there for the codes and glitches of sensors, and leaves heavy tails to the filter.
"""

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import inner, kernel
from gkfa.koopman.filters.kalman import Kalman
from gkfa.model.model import Model

# The gate's half-width adds these two in quadrature.
DEVIATIONS = 8.0  # of the innovation; Gaussian noise goes further once in 1e15 samples
SPREADS = 4.0  # of the states at an episode's start, so that an overconfident filter does not blind itself
WIDEST_ANGLE = 16 * np.pi  # phases may come unwrapped, but do not move by eight turns between samples
LASTING = 5.0  # wild samples, less calm ones, that make a new level; 1 in 10 at random gets there 1 in 1e4
REPEAT = 0.05  # what an exact repeat counts for: a live sensor has noise, and a stuck one has none
ABSURD = 1e6  # half-widths; the square of more would leave no digits for the noise in a covariance
RUN, PREVIOUS, BELIEVED = range(3)  # rows of `memory`: the count of wild samples, and two latest samples


class Gate:
    """Stands between the samples and a filter. `set_aside` (node,) counts the values that it kept out."""

    STATE = ("memory", "set_aside")

    def __init__(self, model: Model) -> None:
        self._model = model
        self.memory = np.zeros((3, *model.noise_variance.shape))
        self.set_aside = np.zeros(model.shape[0], np.int64)
        self.spread = np.ascontiguousarray(model.start_variance + model.process_variance, float)
        self.centre = np.ascontiguousarray(model.start_mean, float)

    def admit(self, sample: Array, belief: Kalman) -> Array:
        """The sample as the filter should take it. A lasting jump widens the filter's prediction.

        Parameters
        ----------
        sample : (node, channel) array
            In the user's units, with NaN where nothing was seen.
        belief : Kalman
            The filter, between its prediction and its update.

        Returns
        -------
        (node, channel) array
            In working units, with NaN also for what was set aside.
        """
        model, blocks = self._model, belief.blocks()
        working = model.to_working(sample)
        innovation, slope, noise, _ = belief.compare(working)
        if model.root:  # `to_working` takes any negative value for zero
            scale = 1 if model.scale is None else model.scale[:, None]
            innovation = innovation - np.sqrt(np.maximum(-sample, 0)) / scale
        state = self.memory, self.set_aside, self.spread
        jump = judge(*state, sample, innovation, slope, noise, blocks, belief.wraps)
        if jump.any():
            belief.widen(jump)
        return np.where(np.isnan(innovation), np.nan, working)

    def has_diverged(self, belief: Kalman) -> bool:
        """Whether a prediction has run so far off that the filter must start afresh."""
        return diverged(belief.mean, belief.blocks(), self.centre, self.spread)


@kernel
def judge(
    memory: Array,
    set_aside: Array,
    spread: Array,
    sample: Array,
    innovation: Array,
    slope: Array,
    noise: Array,
    blocks: Array,
    angles: bool,
) -> Array:
    """Turn the innovations of wild samples into NaN, and count them.

    Parameters
    ----------
    memory, set_aside, spread : arrays
        A `Gate`'s. The first two are updated.
    sample, innovation, noise : (node, channel) arrays
        The sample as it was given, its innovation, and R.
    slope : (node, channel, component) array
        H.
    blocks : (node, component, component) array
        Each node's predicted covariance.
    angles : bool
        Whether the samples are angles, whose innovations are wrapped and so never large.

    Returns
    -------
    (node, component) array
        The variance to add to the prediction, so that a believed jump moves the state and not the graph.
    """
    nodes, channels, width = slope.shape
    jump = np.zeros((nodes, width))
    for i in range(nodes):
        for m in range(channels):
            value = sample[i, m]
            if np.isnan(value):
                continue
            predicted, usual = noise[i, m], 0.0
            for c in range(width):
                usual += slope[i, m, c] ** 2 * spread[i, c]
                for d in range(width):
                    predicted += slope[i, m, c] * blocks[i, c, d] * slope[i, m, d]
            miss, limit = innovation[i, m] ** 2, DEVIATIONS**2 * predicted + SPREADS**2 * usual
            if angles:
                miss, limit = min(abs(value), abs(value - memory[BELIEVED, i, m])) ** 2, WIDEST_ANGLE**2
            run, believed = memory[RUN, i, m], True
            if miss <= limit:
                run = max(run - 1, 0.0)
            elif miss > ABSURD**2 * limit or _is_code(value):
                believed = False
            else:
                run = min(run + (REPEAT if value == memory[PREVIOUS, i, m] else 1.0), 2 * LASTING)
                believed = run >= LASTING
                for c in range(width if believed and not angles else 0):
                    jump[i, c] += miss * (slope[i, m, c] * spread[i, c] / max(usual, noise[i, m])) ** 2
            memory[RUN, i, m], memory[PREVIOUS, i, m] = run, value
            if believed:
                memory[BELIEVED, i, m] = value
            else:
                innovation[i, m] = np.nan
                set_aside[i] += 1
    return jump


@inner
def _is_code(value: float) -> bool:
    """Whether it is written with two or more nines alone, as are -999 and 99.99, to single precision."""
    size = abs(value)
    if size < 9:
        return False
    shortfall = 1 - size / 10.0 ** np.ceil(np.log10(size))  # 0.001 for 999
    return 0 < shortfall < 0.02 and abs(shortfall - 10.0 ** np.rint(np.log10(shortfall))) < 1e-7


@kernel
def any_infinite(sample: Array) -> bool:
    """Whether a sample holds an infinity. On a small sample this is quicker than NumPy's test."""
    for value in sample.flat:  # noqa: SIM110
        if abs(value) == np.inf:
            return True
    return False


@kernel
def diverged(mean: Array, blocks: Array, centre: Array, spread: Array) -> bool:
    """Whether a mean (node, component) or a variance is NaN, or beyond what any believed sample explains."""
    sound = True
    for i in range(mean.shape[0]):
        for c in range(mean.shape[1]):
            square = (mean[i, c] - centre[i, c]) ** 2 + blocks[i, c, c]
            sound &= blocks[i, c, c] >= 0 and square <= (10 * SPREADS * ABSURD) ** 2 * spread[i, c]
    return not sound
