"""What a model keeps of a fit."""

from dataclasses import asdict, replace

import numpy as np

from gkfa.data.constraints import Constraints
from gkfa.data.history import History
from gkfa.data.series import FEWEST_SAMPLES
from gkfa.infer.drawing import noise_law
from gkfa.infer.members import Member
from gkfa.infer.options import Options
from gkfa.infer.summary import Summary
from gkfa.model.posterior import Draws, Posterior
from gkfa.model.sensors.sensors import Sensors
from gkfa.model.terms.pulses import Pulses

REMEMBERED = 4096  # rows of the time series


def posterior_of(
    members: list[Member],
    draws: Draws,
    summary: Summary,
    known: Constraints,
    history: History,
    nodes: list[str],
    components: list[str],
    options: Options,
    sensors: Sensors,
) -> Posterior:
    chain, chains = summary.chain, [each.chain for each in members]
    series, scene, circular = chain.series, chain.scene, chain.preset.units == "angle"
    states, doubt = series.filled.copy(), np.zeros(series.values.shape)
    states[scene.targets], doubt[scene.targets] = summary.smoothed
    starts = series.starts if len(series.starts) else np.arange(len(series.gap))
    spread = states[:, starts].var(1) + doubt[:, starts].mean(1) + states.var(1) / len(starts)
    start = np.array([states[:, starts].mean(1), np.where(series.seen, spread, 1)])
    if circular:
        start[:, ~scene.inputs] = [[0], [np.pi**2 / 3]]
    states += series.level

    sources = np.flatnonzero(known.allowed.any(0) | np.isin(np.arange(len(states)), scene.sources))
    # An unseen node keeps the prior chance of its edges, and a constant one has none.
    varies = series.seen | (np.isfinite(series.values).sum(1) < FEWEST_SAMPLES)
    probability = known.allowed[:, sources] * np.outer(varies, varies[sources]) * summary.prior
    weight = np.zeros(probability.shape, np.float32)
    fitted = np.ix_(scene.targets, np.searchsorted(sources, scene.sources))
    probability[fitted] = summary.chance
    weight[fitted] = summary.chance * summary.step_slope(chain.preset.relative)

    # The model keeps the perturbation that has the most weight.
    lengths = [next((term.length for term in each.terms if isinstance(term, Pulses)), 0.0) for each in chains]
    usual = int(np.argmax(np.equal.outer(lengths, lengths) @ [each.weight for each in members]))
    lasting = (
        options.perturbed_for
        if options.perturbed_for is not None
        else lengths[usual] * series.interval or None
    )
    return Posterior(
        draws=draws,
        noise=noise_law(chains[usual]),
        nodes=nodes,
        components=components,
        inputs=known.inputs,
        learned=series.seen,
        relative=chain.preset.relative,
        circular=circular,
        levelled=series.levelled,
        sensors=sensors,
        centre=series.centre,
        scale=series.scale,
        start=start,
        extent=np.array([states.min(1), states.max(1)]),
        interval=series.interval,
        origin=series.origin,
        sources=sources,
        probability=probability,
        step_weight=weight,
        history=history.latest(REMEMBERED),
        options=asdict(replace(options, perturbed_for=lasting)),
    )
