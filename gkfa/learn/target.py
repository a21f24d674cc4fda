"""One target's Markov chain: its noise levels given its columns, then its columns given those."""

from dataclasses import dataclass

import numpy as np

from gkfa.arrays import Array
from gkfa.learn import kernels
from gkfa.learn.gibbs import sample_columns


@dataclass(frozen=True, eq=False)
class Design:
    """What all targets share in a round. Columns run: edges, the constant, pulses, a target's own terms."""

    gap: Array  # (row,), as `kernels.schedule` takes it
    reach: float
    noise_prior: Array  # (4, 3), as `kernels.sample_noise` takes it
    steps: Array  # (3,): the size of Metropolis moves on the noise levels
    group: Array  # (column,); this and the next three are as `sample_columns` takes them
    size: Array
    precision: Array
    crowding: float
    capacity: int  # the most columns that may be in at once


class Target:
    def __init__(self, y: Array, noise: Array, unit: float, rng: np.random.Generator) -> None:
        """`unit` scales the prior on the weights of this target's edges."""
        self.y, self.noise, self.unit, self.rng = y, noise, unit, rng
        self.level = np.ones(len(y))
        self.evidence = 0.0  # the log marginal likelihood of the columns that are in
        self.plan = np.empty((5, len(y)))
        self.active, self.signs = np.zeros(0, int), np.zeros(0)  # in rising order, without the constant

    def _prior(self, design: Design, width: int) -> tuple[Array, Array]:
        size, precision = design.size.copy(), design.precision.copy()
        size[:width] *= self.unit
        precision[:width] /= self.unit**2
        return size, precision

    def sample_noise(self, design: Design, edges: Array, extras: Array, moves: int) -> Array:
        """Move the noise levels; return the drive (row,) of one draw of the weights."""
        width = edges.shape[1]
        active, signs = np.concatenate([self.active, [width]]), np.concatenate([self.signs, [1.0]])
        split = self.active.searchsorted(width)
        columns = np.concatenate([edges.take(active[:split], 1), extras.take(active[split:] - width, 1)], 1)
        size, precision = self._prior(design, width)
        steps = self.rng.normal(size=(moves, 3)) * design.steps
        steps[::2] *= 0.3
        weights = self.rng.normal(size=len(active))
        self.evidence = kernels.sample_noise(
            self.y, design.gap, self.level, design.reach, np.ascontiguousarray(columns), size[active] * signs,
            precision[active], design.noise_prior, steps, -self.rng.exponential(size=moves), self.noise,
            self.plan, weights,
        )  # fmt: skip
        return columns @ weights

    def whiten(self, edges: Array, extras: Array, temper: float = 1.0) -> tuple[Array, Array]:
        """A regression with unit noise: outcome (row,) and columns, the likelihood raised to `temper`."""
        rows, width = edges.shape
        white_y, white = np.empty(rows), np.empty((rows, width + extras.shape[1]), np.float32)
        plan = self.plan.copy()
        plan[kernels.WEIGHT] *= temper**0.5
        kernels.whiten(self.y, edges, plan, white_y, white, 0)
        kernels.whiten(self.y, extras, plan, white_y, white, width)
        return white_y, white

    def sample_columns(
        self, design: Design, edges: Array, extras: Array, log_odds: Array, temper: float, sweeps: int
    ) -> tuple[Array, Array, float]:
        """Chances (sign, column), mean weights, and the residual's correlation time."""
        width = edges.shape[1]
        white_y, white = self.whiten(edges, extras, temper)
        slots, signs = np.full(design.capacity, -1), np.ones(design.capacity)
        count = len(self.active) + 1
        slots[0], slots[1:count], signs[1:count] = width, self.active, self.signs
        chance, effect = np.zeros(log_odds.shape, np.float32), np.zeros(len(design.group), np.float32)
        sample_columns(
            white_y, white, design.group, log_odds, *self._prior(design, width), design.crowding, slots,
            signs, self.rng.random((sweeps, design.capacity)), chance, effect,
        )  # fmt: skip
        order = slots[1:].argsort()[np.count_nonzero(slots < 0) :] + 1
        self.active, self.signs = slots[order], signs[order]
        residual, one = white_y - white @ effect, white[:, width]
        effect[width] = one @ residual / (one @ one + design.precision[width])
        residual = (residual - one * effect[width])[self.plan[kernels.WEIGHT] > 0]
        return chance, effect, correlation_time(residual)

    def smooth(self, drive: Array) -> Array:
        """(4, row): the filtered mean and variance, then the smoothed."""
        out = np.empty((4, len(self.y)))
        kernels.smooth(self.y, np.asarray(drive, float), self.plan, out)
        return out


def correlation_time(residual: Array) -> float:
    """Rows to an independent sample: the autocorrelations summed, until they fall into the noise."""
    energy, total = residual @ residual + 1e-300, 1.0
    for lag in range(1, min(len(residual) // 4, 200)):
        correlation = residual[lag:] @ residual[:-lag] / energy
        total += 2 * max(correlation, 0)
        if correlation < 0.15:
            break
    return total
