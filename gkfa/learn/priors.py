"""What the targets teach one another: how common edges are, which sources are hubs, and what edges look like."""

import numpy as np

from gkfa.arrays import Array
from gkfa.learn.gibbs import NEVER
from gkfa.learn.links import Links
from gkfa.learn.tune import P


class EdgePriors:
    """Each target's prior comes from the other targets' evidence alone, so none confirms itself."""

    def __init__(self, links: Links, targets: Array, allowed: Array, required: Array, signs: Array) -> None:
        """All three are (target, source)."""
        self.free, self.required = allowed & ~required, required
        self.signs = np.stack([signs >= 0, signs <= 0], -1) & allowed[..., None]
        _, rows, columns = np.intersect1d(targets, links.sources, return_indices=True)
        self.both = np.ix_(rows, columns)  # nodes that are both targets and sources
        candidates = max(allowed.sum(1).max(), 1)
        density = min(0.3, P("degree", 2.0) / candidates)
        self.rates = np.geomspace(density / P("lowrate", 16), min(0.6, max(0.3, 3 * density)), 10)
        self.base = np.exp(-0.5 * (np.log(self.rates / density) / P("hubsd", 1.5)) ** 2) * (
            self.rates / density
        ) ** -P("tilt", 0.3)
        self.base /= self.base.sum()
        self.mixture = self.base
        self.probability = np.full(allowed.shape, density)
        self.usual = [
            np.array(p) for p in ((links.positive, 1 - links.positive), links.lag_prior, links.shape_prior)
        ]
        self.shares = [np.broadcast_to(p, (*allowed.shape, len(p))) for p in self.usual]
        self.mutual = 1.0
        self.inputs = links.inputs
        self.pair = np.ones(allowed.shape)

    def prepare(self) -> None:
        sign, lag, shape = self.shares
        sign = np.where(self.inputs[:, None], 0.5, sign)
        sign = (sign + 1e-9 * (self.signs.sum(-1, keepdims=True) == 1)) * self.signs
        edge = np.where(self.required, 200, np.log(self.probability / (1 - self.probability)))
        share = np.log(np.maximum(sign, 1e-300) / np.maximum(sign.sum(-1, keepdims=True), 1e-300))
        self._signed = (
            np.where(sign > 0, edge[..., None] + share, NEVER)
            .transpose(0, 2, 1)
            .astype(np.float32, order="C")
        )
        self._lag, self._shape = np.log(lag).astype(np.float32), np.log(shape).astype(np.float32)
        self.repeat = np.log(P("repeat", 1e-20)) - edge

    def odds(self, target: int) -> Array:
        """(sign, source * lag * shape)."""
        form = self._lag[target][:, :, None] + self._shape[target][:, None, :]
        return (self._signed[target][:, :, None] + form.reshape(len(form), -1)).reshape(2, -1)

    def learn(self, found: list[Array], assumed: Array) -> None:
        """`found`: probabilities (target, source, option) by sign, lag and shape, under the prior `assumed`."""
        posterior = np.clip(found[0].sum(-1), 1e-9, 1 - 1e-6)
        factor = np.where(self.free, posterior / (1 - posterior) * (1 - assumed) / assumed, 1.0)
        likelihood = np.log1p(self.rates * (factor[..., None] * self.pair[..., None] - 1)) * P(
            "hubtemp", 1.0
        )  # (target, source, rate)
        total = likelihood.sum(0)
        for _ in range(5):
            counts = _normalised(total + np.log(self.mixture)).sum(0) + P("mixn", 10) * self.base
            self.mixture = counts / counts.sum()
        rate = _normalised(total - likelihood + np.log(self.mixture)) @ self.rates
        self.pair = self._reciprocity(factor, rate)
        odds = rate / (1 - rate) * self.pair
        self.probability = odds / (1 + odds)
        for axis, (counts, usual) in enumerate(zip(found, self.usual, strict=True)):
            counts = counts * (posterior * self.free)[..., None]
            overall = counts.sum((0, 1)) + P("usualn", 4) * usual
            share = counts.sum(0) - counts + P("srcn", (4, 4, 10))[axis] * overall / overall.sum()
            self.shares[axis] = share / share.sum(-1, keepdims=True)

    def _reciprocity(self, factor: Array, rate: Array) -> Array:
        """The factor on an edge's odds from its reverse, with the odds ratio of mutual pairs set by evidence."""
        among = self.both
        prior = (rate / (1 - rate) * self.free)[among]
        odds = prior * factor[among]
        ratios = np.geomspace(1 / 16, 256, 13)
        fit = [
            np.log(
                (1 + odds + odds.T + ratio * odds * odds.T) / (1 + prior + prior.T + ratio * prior * prior.T)
            ).sum()
            / 2
            for ratio in ratios
        ]
        self.mutual = P("mutual", ratios[np.argmax(fit - 0.5 * np.log(ratios) ** 2)])
        pair = np.ones_like(factor)
        pair[among] = (1 + self.mutual * odds.T) / (1 + odds.T) * (1 + prior.T) / (1 + self.mutual * prior.T)
        return pair


def _normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)
