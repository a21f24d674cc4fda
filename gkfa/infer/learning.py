"""From a history to a posterior: clean it, choose a preset, run the chains, and check them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from gkfa.arrays import Array
from gkfa.data.cleaning import Cleaned, clean
from gkfa.data.constraints import Constraints
from gkfa.data.history import History, variable_names
from gkfa.infer import promoters
from gkfa.infer.chain import SETTLING, WARM_UP, Chain
from gkfa.infer.drawing import Drawing
from gkfa.infer.kinds import first_chain
from gkfa.infer.limits import check_history, usable_workers
from gkfa.infer.options import Options
from gkfa.infer.saving import posterior_of
from gkfa.infer.scenes import scene_of
from gkfa.infer.summary import POINTS, Summary, edge_chance, summarise
from gkfa.infer.verdict import Verdict, judge
from gkfa.infer.workers import Workers
from gkfa.model.posterior import Draws, Posterior
from gkfa.model.presets import PRESETS, Preset

WORK = 1.2e7  # rounds times pairs times rows: a smaller job gets more rounds, and more chains
ROUNDS = (14, 160)  # the fewest and most that are averaged, over all chains
MOST_CHAINS, SHORTEST_CHAIN = 6, 16
AGREEMENT = 0.08  # the range of two chains' chances; the error of their mean is then about a third of it
DRAWS = 36  # of the whole network, which the model keeps


@dataclass(frozen=True, eq=False)
class Learned:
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
    names, width = variable_names(nodes, components), max(len(components), 1)
    known = options.constraints(nodes).per_component(width)
    check_history(history, names, known)
    threads = usable_workers(history, int(known.allowed.any(0).sum()), workers.threads)
    angles = None if options.kind == "auto" and width == 1 else options.kind == "oscillators"
    cleaned = clean(history, names, known.inputs, angles)
    if cleaned.computed.any():
        known = known.without(cleaned.computed)
    scene_in = cache(partial(scene_of, cleaned.history, names, known, width, options, since))

    with workers.started(threads) as pool:

        def start(preset: Preset, index: int = 0) -> Chain:
            _check_evidence(history, preset)
            return Chain(
                scene_in(preset.units),
                preset.for_vectors() if width > 1 else preset,
                known,
                (options.seed, index),
                pool,
            )

        chains = _run_chains(first_chain(options.kind, cleaned, scene_in("own"), start), start)
        summary, draws = _pool(chains)
        verdict = judge(chains[0], summary, cleaned.doubtful)
    posterior = posterior_of(chains, draws, summary, verdict, known, history, nodes, components, options)
    return Learned(posterior, cleaned, known, chains, summary, verdict)


def _run_chains(first: Chain, start: Callable[[Preset, int], Chain]) -> list[Chain]:
    """As many as the job's size allows, or until they agree."""
    rounds = int(np.clip(WORK / (first.hierarchy.free.size * len(first.series.gap)), *ROUNDS))
    most = int(np.clip(rounds // SHORTEST_CHAIN, 1, MOST_CHAINS))
    first.workers.total = (
        first.workers.done - first.round - SETTLING + most * (SETTLING + WARM_UP + rounds // most + 1) + 1
    )
    chains = [first]
    while True:
        chains[-1].run(rounds // most)
        apart = np.ptp([edge_chance(chain) for chain in chains], axis=0).max()
        if len(chains) == most or (len(chains) > 1 and apart < AGREEMENT * len(chains) ** 0.5):
            return chains
        chains.append(start(PRESETS[first.preset.name], len(chains)))


def _pool(chains: list[Chain]) -> tuple[Summary, Draws]:
    """Chains count alike, each with its promoters if the preset has them."""
    first, count = chains[0], len(chains)
    grid, steps, each = first.first.grid(POINTS), promoters.steps_for(first), DRAWS // count
    found: list[promoters.Promoters | None] = [None] * count
    weight = 0.0
    if promoters.possible(first):
        every, length = np.arange(len(first.scene.targets)), max(steps // count, promoters.STEPS[0])
        sampled = [
            promoters.sample_promoters(chain, edge_chance(chain), grid, length, each, every)
            for chain in chains
        ]
        found, weight = (
            list(sampled),
            promoters.weight_of(float(np.mean([one.lead for one in sampled])), steps),
        )
    drawing, of_promoters = (
        Drawing(first, each * count),
        np.diff(np.round(weight * each * np.arange(count + 1))).astype(int),
    )
    for chain, promoter, number in zip(chains, found, of_promoters.tolist(), strict=True):
        drawing.add(chain, each, promoter, number)
    return summarise(chains, found, weight, grid), drawing.finish()


def _check_evidence(history: History, preset: Preset) -> None:
    scaled = any("*" in text for text in set(history.intervention))
    if preset.relative and (scaled or (history.episode < 0).any()):
        raise ValueError(
            f"Nodes of the kind {preset.name} have no production and no resting level. Hold a node with "
            "NODE=LEVEL in a time series, or choose another `model`."
        )
