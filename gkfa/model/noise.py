"""The noise law: how its variance follows the level, its calm and stormy spells, and its tails."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from gkfa.arrays import Array
from gkfa.data.series import Series
from gkfa.model.autoregression import STRONG

BACKGROUND = 0.1  # of a node's mean level: the floor below which its noise no longer falls
FROM_SOURCES = 0.4  # the share of the variance that does not follow the level, since sources pass it on
FREEDOMS = (np.inf, 10.0, 5.0, 3.0, 2.0)  # of Student's t
SPELLS = (6.0, 20.0)  # time constants of the local variance, in steps
STRAY = 0.05  # standard deviations: the root mean square of what an amount may show below zero
NOTABLE = 0.01  # log likelihood a sample; a smaller gain changes no edge


def positive(series: Series) -> Array:
    """(node,): true for an amount, whose samples fall below zero by no more than a sensor's error might."""
    below = np.nan_to_num(series.values + series.zero[:, None]).clip(None, 0)
    return series.seen & (series.centre > 0) & (np.sqrt((below**2).mean(1)) < STRAY)


def noise_power(series: Series) -> Array:
    """(node,): the power of the level to which the noise variance is proportional, from 0 to 2.

    All amounts share one, and other nodes have 0.
    """
    amounts = positive(series)
    level = (series.values + series.zero[:, None])[amounts]
    inner = ((series.gap[1:-1] > 0) & (series.gap[2:] > 0)) | (series.resting[:-2] & (not series.gap.any()))
    before, now, after = level[:, :-2][:, inner], level[:, 1:-1][:, inner], level[:, 2:][:, inner]
    bend, mean = (before - 2 * now + after) ** 2, (before + now + after) / 3
    known = ~np.isnan(bend)
    count = known.sum(1)
    bend, mean = np.where(known, bend, 0), np.where(known, mean / series.zero[amounts, None], 1)
    powers, cost = np.linspace(0, 2, 9), []
    for power in powers:
        variance = np.where(known, _relative_variance(mean, power), 1)
        spread = (bend / variance).sum(1) / np.maximum(count, 1)
        cost.append((count @ np.log(spread + 1e-300) + np.log(variance).sum()) / 2)
    best = int(np.argmin(cost))
    return amounts * powers[best] * (cost[0] - cost[best] > 2 * STRONG)


def by_level(level: Array, power: Array) -> Array:
    """The noise variance at `level` times a node's mean, over that at its mean."""
    return FROM_SOURCES + (1 - FROM_SOURCES) * _relative_variance(level, power)


def _relative_variance(level: Array, power: Array) -> Array:
    return ((np.maximum(level, 0) + BACKGROUND) / (1 + BACKGROUND)) ** power


@dataclass(frozen=True, eq=False)
class Volatility:
    """Each innovation's variance is the product of a slow `spell` and its own `shock`, both (target, row)."""

    spell: Array
    shock: Array
    memory: float = 0.0  # the spells' time constant, in steps; 0 if there are none
    shared: bool = False  # all nodes have their spells together
    freedom: float = np.inf  # of the shocks

    def updated(self, residual: Array, span: float, choose: bool) -> "Volatility":
        """A step of expectation-maximisation, from residuals that were whitened under this law.

        A residual of exactly 0 is a missing one. With `choose`, the form of the law is chosen afresh.
        """
        if not choose and not self.memory and self.freedom == np.inf:
            return self
        seen = residual != 0
        squares = residual**2 * self.spell * self.shock
        memory, shared, freedom = self.memory, self.shared, self.freedom
        hurdle = STRONG + NOTABLE * seen.sum()

        def local(memory: float, shared: bool) -> Array:
            return _local_variance(squares, seen, memory, shared) if memory else np.ones_like(squares)

        if choose:
            forms = [(0.0, False)] + [
                (each, both) for each in SPELLS if 6 * each <= span for both in (True, False)
            ]
            fits = [_likelihood(squares, local(*form), seen, 5.0) - hurdle * (form[0] > 0) for form in forms]
            memory, shared = forms[int(np.argmax(fits))]
        spell = local(memory, shared)
        if choose:
            freedom = max(
                FREEDOMS, key=lambda nu: _likelihood(squares, spell, seen, nu) - hurdle * (nu < np.inf)
            )
        shock = np.ones_like(spell) if freedom == np.inf else (freedom + squares / spell) / (freedom + 1)
        return Volatility(spell, np.where(seen, shock, 1), memory, shared, freedom)


def _local_variance(squares: Array, seen: Array, memory: float, shared: bool) -> Array:
    """From the neighbours of each sample, without the sample itself. Its geometric mean is 1."""
    from scipy.signal import lfilter  # with scipy.stats, it takes a tenth of a fit that has no use for it

    keep = np.exp(-1 / memory)
    size = np.sqrt(squares)  # absolute values, which one shock moves less than it moves squares
    size /= size.sum(1, keepdims=True) / seen.sum(1, keepdims=True).clip(1) + 1e-30
    pair = np.stack([size, seen])
    total = pair.sum(1, keepdims=True) if shared else pair
    both = (
        lfilter([1], [1, -keep], total) + lfilter([1], [1, -keep], total[..., ::-1])[..., ::-1] - total - pair
    )
    log_variance = 2 * np.log((both[0].clip(0) + 1) / (both[1].clip(0) + 1))
    return np.exp(log_variance - log_variance.mean(1, keepdims=True))


def _likelihood(squares: Array, spell: Array, seen: Array, freedom: float) -> float:
    """Under Student's t, at about the best scale for each target."""
    nu, count = min(freedom, 1e6), seen.sum(1, keepdims=True)
    ratio = squares / spell
    scale = ratio.sum(1, keepdims=True) / count.clip(1) + 1e-30
    for _ in range(6 if freedom < np.inf else 0):
        weight = seen * (nu + 1) / (nu + ratio / scale)
        scale = (weight * ratio).sum(1, keepdims=True) / (weight.sum(1, keepdims=True) + 1e-30) + 1e-30
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(nu) / 2
    return float(
        (seen * (constant - np.log(scale * spell) / 2 - (nu + 1) / 2 * np.log1p(ratio / scale / nu))).sum()
    )
