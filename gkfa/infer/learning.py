"""From a history to a posterior: clean it, choose a preset, run the chains, and check them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from gkfa.arrays import Array
from gkfa.data.cleaning import Cleaned, clean
from gkfa.data.constraints import Constraints
from gkfa.data.history import History, variable_names
from gkfa.errors import InputError
from gkfa.infer.chain import SETTLING, WARM_UP, Chain
from gkfa.infer.drawing import Drawing
from gkfa.infer.kinds import Choice, choose_kind
from gkfa.infer.limits import check_history, usable_workers
from gkfa.infer.options import Options
from gkfa.infer.promoters import sampling as promoters
from gkfa.infer.saving import posterior_of
from gkfa.infer.scenes import scene_of
from gkfa.infer.summary import POINTS, Summary, edge_chance, summarise
from gkfa.infer.verdict import Verdict, judge
from gkfa.infer.workers import Workers
from gkfa.model.posterior import Draws, Posterior
from gkfa.model.presets import Preset
from gkfa.model.sensors.sensors import Sensors

WORK = 1.2e7  # rounds times pairs times rows: a smaller job gets more rounds, and more chains
ROUNDS = (14, 160)  # the fewest and most that are averaged, over all chains
USUAL_CHAINS, SHORTEST_CHAIN = 6, 16
# Below this many pairs times rows, the data leaves many choices open, and chains are cheap.
TINY, MOST_CHAINS = 5000, 36
CHAIN_ROWS = 2000  # chains times rows, there
PRECISION = 0.03  # the standard error of a mean chance, at which no further chain is started
SETTLED = (0.02, 0.9)  # chances beyond which a pair is no longer in doubt
TINY_RUNS = 3  # of promoters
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
    sensors: Sensors | None = None,
) -> Learned:
    """`components` names those of a vector state; a scalar has none.

    `since` (variable,) is how many of the latest samples show each one's present equation; by default all.
    `sensors` are the laws of an earlier fit, which this one keeps.
    """
    names, width = variable_names(nodes, components), max(len(components), 1)
    known = options.constraints(nodes).per_component(width)
    check_history(history, names, known)
    threads = usable_workers(history, int(known.allowed.any(0).sum()), workers.threads)
    cleaned = clean(history, names, known.inputs, options.kind, width, sensors)
    if cleaned.computed.any():
        known = known.without(cleaned.computed)
    scene_in = cache(partial(scene_of, cleaned.history, names, known, width, options, since))

    with workers.started(threads) as pool:

        def start(preset: Preset, index: int = 0, known: Constraints = known) -> Chain:
            _check_evidence(history, preset)
            return Chain(
                scene_in(preset.units),
                preset.for_vectors() if width > 1 else preset,
                known,
                (options.seed, index),
                pool,
            )

        chains = _run_chains(choose_kind(options.kind, cleaned, scene_in("own"), start), start)
        summary, draws = _pool(chains)
        verdict = judge(chains, summary, cleaned.doubtful)
        if chains[0].preset.refined:
            draws = _refined(chains[0], verdict, known, start)
    posterior = posterior_of(
        chains, draws, summary, verdict, known, history, nodes, components, options, cleaned.sensors
    )
    return Learned(posterior, cleaned, known, chains, summary, verdict)


def _run_chains(choice: Choice, start: Callable[[Preset, int], Chain]) -> list[Chain]:
    """As many as the job's size allows, or until they agree."""
    first = choice.first
    size = _size(first)
    rounds = int(np.clip(WORK / size, *ROUNDS))
    most = int(np.clip(rounds // SHORTEST_CHAIN, 1, USUAL_CHAINS))
    length = rounds // most
    if size < TINY:
        length, most = ROUNDS[0], int(np.clip(CHAIN_ROWS // len(first.series.gap), 2 * most, MOST_CHAINS))
    before = first.workers.done - first.round - SETTLING
    first.workers.total = before + most * (SETTLING + WARM_UP + length + 2)
    chains = [first]
    while True:
        chains[-1].run(length)
        spread = np.std([edge_chance(chain) for chain in chains], 0).max()
        if len(chains) == most or (
            len(chains) >= (USUAL_CHAINS if size < TINY else 2)
            and spread < PRECISION * (len(chains) - 1) ** 0.5
        ):
            return chains
        chains.append(start(choice.preset(len(chains)), len(chains)))


def _size(chain: Chain) -> int:
    return chain.hierarchy.free.size * len(chain.series.gap)


def _pool(chains: list[Chain]) -> tuple[Summary, Draws]:
    """Chains count alike, each with its promoters if the preset has them."""
    first, count = chains[0], len(chains)
    grid, steps, each = first.first.grid(POINTS), promoters.steps_for(first), DRAWS // count
    # Promoters mix slowly, so among many short chains a few long runs serve all.
    able = [chain for chain in chains if promoters.possible(chain)]
    every, tiny = np.arange(len(first.scene.targets)), _size(first) < TINY
    runs = min(len(able), TINY_RUNS) if tiny else len(able)
    length = steps if tiny else max(steps // max(runs, 1), promoters.STEPS[0])
    sampled = [
        promoters.sample_promoters(chain, edge_chance(chain), grid, length, each, every)
        for chain in able[:runs]
    ]
    found = [sampled[able.index(chain) % runs] if chain in able else None for chain in chains]
    leads = [one.lead for one in sampled]
    weight = promoters.weight_of(float(np.mean(leads)), steps) if leads else 0.0
    of_promoters = np.diff(np.round(weight * each * np.cumsum([0, *map(bool, found)]))).astype(int)
    drawing = Drawing(first, each * count)
    for chain, promoter, number in zip(chains, found, of_promoters.tolist(), strict=True):
        drawing.add(chain, each, promoter, number)
    return summarise(chains, found, weight, grid), drawing.finish()


def _refined(first: Chain, verdict: Verdict, known: Constraints, start: Callable[..., Chain]) -> Draws:
    """Draws under the preset's finer terms. Only the edges that were left in doubt may come and go."""
    chance = np.zeros(known.allowed.shape, np.float32)
    chance[np.ix_(first.scene.targets, first.scene.sources)] = verdict.acting
    known = replace(known, allowed=chance > SETTLED[0], required=chance > SETTLED[1])
    chain = start(replace(first.preset, terms=first.preset.refined), MOST_CHAINS, known)
    chain.run(DRAWS // 3)
    drawing = Drawing(chain, DRAWS // 3)
    drawing.add(chain, DRAWS // 3, None, 0)
    return drawing.finish()


def _check_evidence(history: History, preset: Preset) -> None:
    scaled = any("*" in text for text in set(history.intervention))
    if preset.relative and (scaled or (history.episode < 0).any()):
        raise InputError(
            f"Nodes of the kind {preset.name} have no production and no resting level. Hold a node with "
            "NODE=LEVEL in a time series, or choose another `model`."
        )
