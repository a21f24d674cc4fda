"""The certificate of a self-trained fit."""

import numpy as np
import xarray as xr

from gkfa import checks as certificate
from gkfa.arrays import Array
from gkfa.graph.admm import Problem
from gkfa.learn import kernels
from gkfa.learn.chain import Chain
from gkfa.learn.links import Phases
from gkfa.learn.posterior import Posterior, resting_gain

CANDIDATES = 24  # each target's likeliest sources, on which identifiability is checked


def certify(chain: Chain, posterior: Posterior) -> xr.Dataset:
    """The bound on each node's error, in the user's units, and the checks on the dynamics and the graph."""
    series, seen = chain.series, chain.series.seen
    learnable = np.outer(seen, seen) & ~np.eye(len(seen), dtype=bool)
    truncation = posterior.parts[0].mean(1)
    parts = posterior.parts.mean(2) * series.scale**2
    bound = certificate.error_bound(parts, _independent(chain, posterior), isinstance(chain.links, Phases))
    sensors = np.isfinite(series.values).mean(1)[:, None, None]
    dynamics = certificate.dynamics(_jacobian(chain, posterior), sensors, truncation)
    checks = _identifiability(chain, posterior)
    checks["detectable_weight"] = checks.detectable_weight.where(learnable)
    return xr.merge([bound, dynamics, checks]).assign(edge_learnable=(("source", "target"), learnable))


def _independent(chain: Chain, posterior: Posterior) -> Array:
    """How many independent errors each node's filtered errors are worth."""
    variance = posterior.filtered[1]
    kept = np.ones(len(variance))  # the share of a squared error that is left a step later
    for node, target in zip(chain.fitted, chain.targets, strict=True):
        left = (target.plan[kernels.KEEP] * (1 - target.plan[kernels.GAIN])) ** 2
        kept[node] = np.average(left, weights=variance[node] ** 2 + 1e-300)
    effective = variance.sum(1) ** 2 / ((variance**2).sum(1) + 1e-300)
    return np.maximum(effective * (1 - kept) / (1 + kept), 1)


def _jacobian(chain: Chain, posterior: Posterior) -> Array:
    across = posterior.probability * posterior.slope
    if posterior.relative:
        return across + np.diag(~chain.known.inputs - across[:, ~chain.known.inputs].sum(1))
    keep = np.exp(-np.exp(posterior.noise[:, 0])) * ~chain.known.inputs
    return np.diag(keep) + (1 - keep[:, None]) * across


def _identifiability(chain: Chain, posterior: Posterior) -> xr.Dataset:
    """Checks on each target's regression on straight responses, with weights in the units of `adjacency`."""
    links, nodes = chain.links, len(posterior.probability)
    sources, lags, shapes = chain.form
    slots = min(CANDIDATES, sources)
    per_time = 1 / chain.series.interval if posterior.relative else 1.0
    slopes = np.maximum(links.curves()[2][:, 0], 1e-9)
    gram, moment = np.zeros((nodes, slots, slots)), np.zeros((nodes, slots))
    candidates, log_odds = np.tile(links.sources[:slots], (nodes, 1)), np.full((nodes, slots), -np.inf)
    spread = np.ones((nodes, slots))
    for place, (node, gain) in enumerate(zip(chain.fitted, resting_gain(chain), strict=True)):
        target, (edges, extras) = chain.targets[place], chain.columns(place)
        best = np.argsort(-posterior.probability[node, links.sources], kind="stable")[:slots]
        white_y, white = target.whiten(edges.take(best * lags * shapes, 1), extras, chain.temper[place])
        unit = slopes[best] * gain * per_time
        # The constant, which a queue lacks, and the pulses and own terms that are in, are projected out.
        further = np.r_[0, target.active[target.active > edges.shape[1]] - edges.shape[1]]
        known = np.linalg.qr(white[:, slots + further[int(chain.kind.queue) :]].astype(float))[0]
        columns = white[:, :slots] / unit
        columns -= known @ (known.T @ columns)
        gram[node], moment[node], candidates[node] = (
            columns.T @ columns,
            white_y @ columns,
            links.sources[best],
        )
        allowed = chain.known.allowed[node, candidates[node]]
        log_odds[node] = np.where(allowed, chain.priors.edge[place, best], -np.inf)
        spread[node] = (chain.size * target.unit * unit) ** 2
    threshold = np.sqrt(2 * np.log(sources + 1) * np.einsum("tss->ts", gram))
    problem = Problem(gram, moment, 0 * moment, np.where(log_odds > -np.inf, threshold, np.inf), 1 / spread)
    probability = np.take_along_axis(posterior.probability, candidates, 1)
    return certificate.identifiability(
        problem, probability, candidates, log_odds, np.zeros((nodes, slots, 1)), spread[..., None]
    )
