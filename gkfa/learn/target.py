"""One target's Markov chain: its noise levels given its columns, then its columns given those."""

from dataclasses import dataclass

import numpy as np

from gkfa.arrays import Array
from gkfa.learn import kernels
from gkfa.learn.gibbs import sample_columns
from gkfa.learn.tune import P

NOISE_MOVES = 8


@dataclass(frozen=True, eq=False)
class Design:
    """What all targets share in a round. Columns run: edges, the constant, pulses, a target's own terms."""

    gap: Array  # (row,), as `kernels.schedule` takes it
    reach: float
    noise_prior: Array  # (4, 3), as `kernels.sample_noise` takes it
    steps: Array  # (3,): the size of Metropolis moves on the noise levels
    group: Array  # (column,)
    size: Array  # (column,)
    precision: Array  # (column,)
    capacity: int  # the most columns that may be in at once


class Target:
    def __init__(self, y: Array, noise: Array, rng: np.random.Generator) -> None:
        self.y, self.noise, self.rng = y, noise, rng
        self.level = np.ones(len(y))
        self.plan = np.empty((5, len(y)))
        self.active, self.signs = np.zeros(0, int), np.zeros(0)  # besides the constant; edges come first

    def sample_noise(self, design: Design, edges: Array, extras: Array, moves: int = NOISE_MOVES) -> Array:
        """Move the noise levels; return the drive (row,) of one draw of the weights."""
        width = edges.shape[1]
        active, signs = np.append(self.active, width), np.append(self.signs, 1.0)
        columns = np.empty((len(self.y), len(active)), np.float32)
        split = np.count_nonzero(active < width)
        columns[:, :split], columns[:, split:] = edges[:, active[:split]], extras[:, active[split:] - width]
        steps = self.rng.normal(size=(moves, 3)) * design.steps
        steps[::2] *= 0.3
        weights = self.rng.normal(size=len(active))
        kernels.sample_noise(
            self.y, design.gap, self.level, design.reach, columns, design.size[active] * signs,
            design.precision[active], design.noise_prior, steps, -self.rng.exponential(size=moves),
            self.noise, self.plan, weights,
        )  # fmt: skip
        return columns @ weights

    def sample_columns(
        self,
        design: Design,
        edges: Array,
        extras: Array,
        odds: Array,
        repeat: Array,
        temper: float,
        sweeps: int,
    ) -> tuple[Array, Array, float]:
        """Each column's chance (sign, column) and mean weight, and the autocorrelation of the residual.

        The likelihood is raised to the power `temper`.
        """
        rows, width = edges.shape
        white_y, white = np.empty(rows), np.empty((rows, len(design.group)), np.float32)
        plan = self.plan.copy()
        plan[kernels.WEIGHT] *= temper**0.5
        kernels.whiten(self.y, edges, plan, white_y, white, 0)
        kernels.whiten(self.y, extras, plan, white_y, white, width)
        slots, signs = np.full(design.capacity, -1), np.ones(design.capacity)
        count = len(self.active) + 1
        slots[0], slots[1:count], signs[1:count] = width, self.active, self.signs
        chance, effect = np.zeros((2, len(design.group)), np.float32), np.zeros(len(design.group), np.float32)
        uniform = self.rng.random((sweeps, design.capacity))
        sample_columns(
            white_y, white, design.group, odds, repeat, design.size, design.precision, slots, signs, uniform,
            chance, effect,
        )  # fmt: skip
        order = np.argsort(slots[1:])[np.count_nonzero(slots < 0) :] + 1
        self.active, self.signs = slots[order], signs[order]
        residual, one = white_y - white @ effect, white[:, width]
        effect[width] = one @ residual / (one @ one + design.precision[width])
        residual = (residual - one * effect[width])[plan[kernels.WEIGHT] > 0]
        return chance, effect, residual[1:] @ residual[:-1] / (residual @ residual + 1e-300)

    def smooth(self, drive: Array) -> Array:
        """(4, row): the filtered mean and variance, then the smoothed."""
        out = np.empty((4, len(self.y)))
        kernels.smooth(self.y, drive.astype(float), self.plan, out)
        return out
