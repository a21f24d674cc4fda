"""From a history to a posterior: clean it, choose a preset, run the chains, and check them."""

from dataclasses import asdict, dataclass, replace
from functools import cache

import numpy as np

from gkfa.arrays import Array
from gkfa.data.cleaning import Cleaned, clean
from gkfa.data.constraints import Constraints
from gkfa.data.history import History, variable_names
from gkfa.data.series import FEWEST_SAMPLES, Series, Units
from gkfa.infer import promoters as promoting
from gkfa.infer.chain import SETTLING, WARM_UP, Chain
from gkfa.infer.drawing import Drawing, noise_law
from gkfa.infer.kinds import bears_out_genes, favours_traffic
from gkfa.infer.limits import check_history, usable_workers
from gkfa.infer.options import Options
from gkfa.infer.summary import POINTS, Summary, edge_chance, summarise
from gkfa.infer.verdict import Verdict, judge
from gkfa.infer.workers import Workers
from gkfa.model.posterior import Posterior
from gkfa.model.presets import PRESETS, Preset
from gkfa.model.terms.pulses import Pulses
from gkfa.model.terms.term import Scene
from gkfa.model.terms.trends import SHORTEST

WORK = 1.2e7  # rounds times pairs times rows: a smaller job gets more rounds, and more chains
ROUNDS = (14, 160)  # the fewest and most that are averaged, over all chains
MOST_CHAINS, SHORTEST_CHAIN = 6, 16
DRAWS = 36  # of the whole network, which the model keeps
REMEMBERED = 4096  # rows of the time series that it keeps
AGREEMENT = 0.08  # the range of two chains' chances; that of their mean is then far smaller


@dataclass(frozen=True, eq=False)
class Learned:
    """Matrices are (target, source), over the scene's."""

    posterior: Posterior
    cleaned: Cleaned
    known: Constraints
    chains: list[Chain]
    summary: Summary
    verdict: Verdict

    @property
    def acting(self) -> Array:
        return self.verdict.acting


def learn(
    history: History,
    nodes: list[str],
    components: list[str],
    options: Options,
    workers: Workers,
    since: Array | None = None,
) -> Learned:
    """`components` names those of a vector state; a scalar has none.

    `since` (variable,) is how many of the latest samples show each one's present equation; by default all.
    """
    sources = len(options.regulators or nodes) * max(len(components), 1)
    with workers.started(usable_workers(history, sources, workers.threads)) as pool:
        return _learn(history, nodes, components, options, pool, since)


def _learn(
    history: History,
    nodes: list[str],
    components: list[str],
    options: Options,
    workers: Workers,
    since: Array | None,
) -> Learned:
    names, width = variable_names(nodes, components), max(len(components), 1)
    known = options.constraints(nodes).per_component(width)
    check_history(history, names, known)
    angles = None if options.kind == "auto" and width == 1 else options.kind == "oscillators"
    cleaned = clean(history, names, known.inputs, angles)
    if cleaned.computed.any():
        known = replace(
            known, allowed=known.allowed & ~cleaned.computed & ~cleaned.computed[:, None] | known.required
        )

    @cache
    def scene_in(units: Units) -> Scene:
        series = Series.build(cleaned.history, names, units, known.inputs)
        series = series if since is None else series.forgetting(since)
        sources = series.seen & known.allowed.any(0)
        steps = [
            None if time is None else time / series.interval
            for time in (options.max_lag, options.perturbed_for)
        ]
        if units != "own":  # nothing decays, so a steady push would be a drift, which is not searched for
            steps[1] = steps[1] or 0.0
        elif (
            len(series.starts) == 1 and series.span >= SHORTEST
        ):  # in one long series, its end is a shift of level
            steps[1] = steps[1] or 0.0
        targets = np.flatnonzero(series.seen & ~known.inputs)
        return Scene(
            series,
            names,
            targets,
            np.flatnonzero(sources if sources.any() else series.seen),
            known.inputs,
            width,
            *steps,
        )

    def start(preset: Preset, chain: int = 0) -> Chain:
        _check_evidence(history, preset)
        return Chain(
            scene_in(preset.units),
            preset.for_vectors() if width > 1 else preset,
            known,
            (options.seed, chain),
            workers,
        )

    kind, scene = options.kind, scene_in("own")
    if kind == "auto":
        values = cleaned.history.values[:, scene.targets]
        plain = width == 1 and not scene.series.resting.any() and (scene.series.production == 1).all()
        if cleaned.angles:
            kind = "oscillators"
        elif plain and favours_traffic(values, scene.series.span, start):
            kind = "traffic"
        else:
            kind = "genes" if width == 1 and np.nanmin(values) >= 0 else "generic"
    rounds = int(np.clip(WORK / (len(scene.targets) * len(scene.sources) * len(scene.series.gap)), *ROUNDS))
    most = int(np.clip(rounds // SHORTEST_CHAIN, 1, MOST_CHAINS))
    workers.total = most * (SETTLING + WARM_UP + rounds // most + 1) + 2
    chains = [start(PRESETS[kind])]
    if options.kind == "auto" and kind == "genes" and not bears_out_genes(chains[0]):
        chains = [start(PRESETS["generic"])]
    chains[0].run(rounds // most)
    while len(chains) < most and not _agree(chains):
        chains.append(start(chains[0].preset, len(chains)))
        chains[-1].run(rounds // most)
    count = len(chains)

    first = chains[0]
    scene, grid, steps = first.scene, first.first.grid(POINTS), promoting.steps_for(first)
    promoters: list[promoting.Promoters | None] = [None] * count
    weight = 0.0
    if promoting.possible(first):
        every = np.arange(len(scene.targets))
        found = [
            promoting.sample_promoters(
                chain,
                edge_chance(chain),
                grid,
                max(steps // count, promoting.STEPS[0]),
                DRAWS // count,
                every,
            )
            for chain in chains
        ]
        promoters, weight = (
            list(found),
            promoting.weight_of(float(np.mean([each.lead for each in found])), steps),
        )
    summary = summarise(chains, promoters, weight, grid)
    drawing = Drawing(first, DRAWS // count * count)
    for index, (chain, each) in enumerate(zip(chains, promoters, strict=True)):
        share = weight * (DRAWS // count)
        drawing.add(chain, DRAWS // count, each, round(share * (index + 1)) - round(share * index))

    verdict = judge(first, summary, cleaned.doubtful)
    posterior = _posterior(first, drawing, summary, verdict, known, history, nodes, components, options)
    return Learned(posterior, cleaned, known, chains, summary, verdict)


def _agree(chains: list[Chain]) -> bool:
    """Two chains that agree closely on every edge need no third."""
    chances = [edge_chance(chain) for chain in chains]
    return len(chains) > 1 and np.ptp(chances, axis=0).max() < AGREEMENT * len(chains) ** 0.5


def _check_evidence(history: History, preset: Preset) -> None:
    if preset.relative and (
        (history.episode < 0).any() or any("*" in text for text in set(history.intervention))
    ):
        raise ValueError(
            f"Nodes of the kind {preset.name} have no production and no resting level. Hold a node with "
            "NODE=LEVEL in a time series, or choose another `model`."
        )


def _posterior(
    chain: Chain,
    drawing: Drawing,
    summary: Summary,
    verdict: Verdict,
    known: Constraints,
    history: History,
    nodes: list[str],
    components: list[str],
    options: Options,
) -> Posterior:
    series, scene, circular = chain.series, chain.scene, chain.preset.units == "angle"
    states, doubt = series.filled.copy(), np.zeros(series.values.shape)
    states[scene.targets], doubt[scene.targets] = summary.smoothed
    starts = series.starts if len(series.starts) else np.arange(len(series.gap))
    spread = states[:, starts].var(1) + doubt[:, starts].mean(1) + states.var(1) / len(starts)
    start = np.array([states[:, starts].mean(1), np.where(series.seen, spread, 1)])
    if circular:
        start[:, ~scene.inputs] = [[0], [np.pi**2 / 3]]
    sources = np.flatnonzero(known.allowed.any(0) | np.isin(np.arange(len(states)), scene.sources))
    # An unseen node keeps the prior chance of its edges, and a constant one has none.
    varies = series.seen | (np.isfinite(series.values).sum(1) < FEWEST_SAMPLES)
    everywhere = known.allowed[:, sources] * np.outer(varies, varies[sources]) * summary.prior
    fitted, weight = (
        np.ix_(scene.targets, np.searchsorted(sources, scene.sources)),
        np.zeros(everywhere.shape, np.float32),
    )
    everywhere[fitted], weight[fitted] = (
        verdict.probability,
        verdict.acting * summary.step_slope(chain.preset.relative),
    )
    law = noise_law(chain)
    length = next((term.length for term in chain.terms if isinstance(term, Pulses)), 0.0)
    kept = replace(
        options, kind=chain.preset.name, perturbed_for=length * series.interval or options.perturbed_for
    )
    return Posterior(
        drawing.finish(),
        law,
        nodes,
        components,
        known.inputs,
        series.seen,
        chain.preset.relative,
        circular,
        series.centre,
        series.scale,
        start,
        np.array([states.min(1), states.max(1)]),
        series.interval,
        series.origin,
        sources,
        everywhere,
        weight,
        history.latest(REMEMBERED),
        asdict(kept),
    )
