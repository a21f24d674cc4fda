"""From a history to a posterior: clean it, sample each model of it, and pool their draws."""

from dataclasses import dataclass, replace
from functools import cache, partial

from gkfa.arrays import Array
from gkfa.data.constraints import Constraints
from gkfa.data.history import History, variable_names
from gkfa.errors import InputError
from gkfa.infer.chain import Chain
from gkfa.infer.cleaning import Cleaned, clean
from gkfa.infer.drawing import draws_of
from gkfa.infer.kinds import could_be_traffic, traffic_share
from gkfa.infer.limits import check_history, usable_workers
from gkfa.infer.members import Member, pooled_chance, shares_of
from gkfa.infer.options import Options
from gkfa.infer.pooling import DRAWS, Sampler, mixed
from gkfa.infer.saving import posterior_of
from gkfa.infer.scenes import scene_of
from gkfa.infer.summary import Summary, summarise
from gkfa.infer.workers import Workers
from gkfa.model.posterior import Posterior
from gkfa.model.presets import PRESETS, Preset
from gkfa.model.sensors.sensors import Sensors

ARTEFACT = 0.55  # just over a half, so that no edge into such a column is called


@dataclass(frozen=True, eq=False)
class Learned:
    posterior: Posterior
    cleaned: Cleaned
    known: Constraints
    members: list[Member]
    summary: Summary

    @property
    def chain(self) -> Chain:
        return self.summary.chain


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
    choosing = options.kind == "auto" and not cleaned.angles
    preset = PRESETS["generic" if choosing else "oscillators" if cleaned.angles else options.kind]
    _check_evidence(history, preset)
    # What ties a doubtful column to the others is more likely the table's doing than an edge.
    doubt = ARTEFACT * cleaned.doubtful.any()

    with workers.started(threads) as pool:
        sampler = Sampler(scene_in, known, options.seed, pool)

        def sample(preset: Preset, genes: bool) -> list[Member]:
            undriven = replace(sampler, known=known.undriven(cleaned.doubtful)) if doubt else sampler
            return mixed(
                lambda: sampler.members(preset, genes), lambda: undriven.members(preset, genes), doubt
            )

        members = first = sample(preset, choosing)
        plain = choosing and width == 1 and _untouched(history)
        if plain and (screened := could_be_traffic(scene_in("own"), pooled_chance(first))) * DRAWS > 1:
            traffic = sample(PRESETS["traffic"], False)
            share = traffic_share(screened, first, traffic)
            members = mixed(lambda: first, lambda: traffic, share)
            preset = PRESETS["traffic"] if share > 0.5 else preset
        # Draws share their units, so kinds that differ in those all get the likelier one's equations.
        alike = all(each.chain.preset.units == preset.units for each in members)
        drawn = members if alike else [sampler.redrawn(members, preset)]
        summary = summarise(drawn, pooled_chance(members))
        if preset.refined:
            drawn = [sampler.redrawn(members, replace(preset, terms=preset.refined))]
    draws = draws_of(drawn, shares_of(drawn, DRAWS))
    posterior = posterior_of(
        drawn, draws, summary, known, history, nodes, components, options, cleaned.sensors
    )
    return Learned(posterior, cleaned, known, members, summary)


def _untouched(history: History) -> bool:
    return not any("*" in text for text in set(history.intervention)) and bool((history.episode >= 0).all())


def _check_evidence(history: History, preset: Preset) -> None:
    if preset.relative and not _untouched(history):
        raise InputError(
            f"Nodes of the kind {preset.name} have no production and no resting level. Hold a node with "
            "NODE=LEVEL in a time series, or choose another `model`."
        )
