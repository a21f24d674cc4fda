"""A node's own past, beyond the plain decay that every node has."""

import numpy as np

from gkfa.arrays import Array
from gkfa.model.columns import Basis, Curve, Tap
from gkfa.model.terms.term import Term

STAGES = (1.0, 3.0, 10.0, 30.0)  # time constants, in steps, over which a node's past is averaged
SPANS = 10  # time constants that an episode must hold, to show a slow stage


def _bends(x: Array) -> Array:
    """An odd and an even bend, each about uncorrelated with a standard normal x and with 1."""
    return np.stack([np.tanh(2 * x) - 0.7 * x, np.exp(-x * x) - 0.6])


def _powers(x: Array) -> Array:
    return np.stack([np.ones_like(x), x, x * x - 1])


class Momentum(Term):
    """The latest step goes on, or swings back."""

    per_target = reads_target = True

    def basis(self, target: int) -> Basis:
        return Basis([Tap(target), Tap(target, -1.0, lag=2)])


class Inertia(Term):
    """The recent rate of change goes on, as a driver keeps accelerating. It is read over several spans."""

    per_target = reads_target = True
    odds, spread = 0.3, 2.0  # a smooth path is extrapolated with weights of about 2 and -1

    def basis(self, target: int) -> Basis | None:
        stages = np.array([stage for stage in (0.0, *STAGES) if SPANS * stage <= self.series.span])
        weights, signal = np.diag(1 / (1 + stages)), np.full(len(stages), target)
        earlier = [Tap(signal, -weight, 2, stage) for weight, stage in zip(weights, stages, strict=True)]
        return Basis([Tap(signal, weights.sum(0)), *earlier])


class Memory(Term):
    """The node's earlier levels still act on it, as a river's base flow outlasts its floods.

    Its targets carry that past too. Without these columns, they would seem to drive it in return.
    """

    per_target = reads_target = True
    odds, spread = 0.3, 1.0

    def basis(self, target: int) -> Basis | None:
        stages = [stage for stage in STAGES if SPANS * stage <= self.series.span]
        weights, signal = np.eye(len(stages)), np.full(len(stages), target)
        taps = [Tap(signal, weight, 2, stage) for weight, stage in zip(weights, stages, strict=True)]
        return Basis(taps) if taps else None


class Bends(Term):
    """Decay that is not in proportion to the level."""

    per_target = reads_target = True

    def basis(self, target: int) -> Basis:
        return Basis([Tap(target)], Curve(_bends, -5.0, 5.0))


class Components(Term):
    """Within a vector state: each component, alone and times each component and its square."""

    per_target = reads_target = True
    odds, spread = 0.3, 3.0  # what couples a position to its velocity is far stronger than its decay

    def basis(self, target: int) -> Basis:
        width = self.scene.width
        own = target - target % width + np.arange(width)
        # The constant shape would repeat each factor once for every component, so it is kept only once.
        gain = np.ones((3, width, width))
        gain[0] = np.eye(width)
        taps, curve = [Tap(np.repeat(own, width))], Curve(_powers, -5.0, 5.0)
        return Basis(taps, curve, 0.0, gain.reshape(3, -1), 0.0, np.tile(own, width))
