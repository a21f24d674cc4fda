"""The paper's assumptions, checked on a fit."""

import numpy as np
import xarray as xr

from gkfa.arrays import Array
from gkfa.infer.learning import Learned
from gkfa.infer.summary import resting_gain
from gkfa.infer.target import Target
from gkfa.koopman import assumptions
from gkfa.model import scalar

CANDIDATES = 24  # each target's likeliest sources, on which identifiability is checked


def graph_checks(learned: Learned, step_weight: Array) -> tuple[Array, xr.Dataset]:
    """The least slope (target, source) that would probably be found, and the checks themselves."""
    posterior, chain = learned.posterior, learned.chain
    targets, count = chain.scene.targets, len(posterior.names)
    detectable, levels = np.full(step_weight.shape, np.nan), np.full((2, count), np.nan)
    felt = np.ascontiguousarray(chain.states()[0][:, chain.series.earlier(1)].T, np.float32)
    for place, (target, gain) in enumerate(zip(chain.targets(), resting_gain(chain), strict=True)):
        allowed = np.flatnonzero(chain.hierarchy.signs[place].any(-1))
        best = allowed[np.argsort(-learned.summary.chance[place, allowed], kind="stable")[:CANDIDATES]]
        gram, moment = _statistics(learned, target, felt, best, gain)
        width = np.full(len(best), (chain.size * target.unit * gain) ** 2)
        chance = learned.summary.chance[place, best]
        *levels[:, target.node], information = assumptions.of_one_target(gram, moment, chance, width)
        detectable[place, best] = assumptions.least_weight(
            information, width, chain.hierarchy.edge[place, best], 1
        )

    jacobian = np.zeros((count, count) if count <= assumptions.MOST_STATES else (1, 1))
    if len(jacobian) == count:
        jacobian[np.ix_(targets, chain.scene.sources)] = step_weight
        pulled = jacobian[targets][:, ~posterior.inputs].sum(1)
        jacobian[targets, targets] = (
            1 - pulled if posterior.relative else np.exp(-np.exp(learned.summary.noise[:, 0]))
        )
    sensors = np.isfinite(chain.series.values).mean(1)[:, None, None]
    checks = assumptions.dynamics(
        jacobian, sensors, np.maximum(chain.recent["memory"] - 1, 0) * np.exp(learned.summary.noise[:, 1])
    )
    by_node = levels.reshape(2, -1, posterior.width)
    checks["excitation"] = "target", np.fmin.reduce(by_node[0], 1)
    checks["irrepresentability"] = "target", np.fmax.reduce(by_node[1], 1)
    return detectable, checks.merge(assumptions.without_admm())


def _statistics(
    learned: Learned, target: Target, felt: Array, sources: Array, gain: float
) -> tuple[Array, Array]:
    """The Gram matrix and the moment of straight responses, beside the constant."""
    chain = learned.chain
    nodes, plan = chain.scene.sources[sources], np.empty((6, len(felt)))
    columns = np.ones((len(felt), len(nodes) + 1), np.float32)
    columns[:, 1:] = felt[:, nodes]
    if chain.preset.relative:
        columns[:, 1:] -= felt[:, [target.node]] * ~chain.scene.inputs[nodes]
    if learned.posterior.circular:
        columns[:, 1:] = np.where(chain.scene.inputs[nodes], columns[:, 1:], np.sin(columns[:, 1:]))
    white_y, white = np.empty(len(felt)), np.empty_like(columns)
    scalar.schedule(target.data, target.noise, chain.reach, plan)
    scalar.whiten(target.data[scalar.SAMPLE], columns, plan, white_y, white, 0)
    one, rest = white[:, 0].astype(float), white[:, 1:] / gain
    rest = rest - np.outer(one, one @ rest) / (one @ one + chain.preset.drift**-2)
    return target.temper * rest.T @ rest, target.temper * white_y @ rest
