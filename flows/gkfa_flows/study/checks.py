"""Refuse, before any work, an experiment whose runs would all fail or say nothing."""

import itertools
import math
from typing import Any

from gkfa_flows.study import keys
from gkfa_flows.study.plan import Experiment, points, resolve

MOST_RUNS = 1_000_000  # the command holds each one's scores


def check_runs(experiment: Experiment) -> None:
    system = experiment.system
    axes: dict[str, list[Any]] = {"method": list(experiment.methods), "seed": experiment.seeds}
    axes |= experiment.sweeps
    if (runs := math.prod(map(len, axes.values()))) > MOST_RUNS:
        raise ValueError(f"It has {runs:,} runs, and an experiment holds {MOST_RUNS:,}. Split it.")
    for point in points(experiment, keys.NOISE | keys.source_keys(system)):
        keys.check_source(system, resolve(experiment, point))
    for point, method in itertools.product(points(experiment, keys.method_keys(system)), experiment.methods):
        keys.check_method(resolve(experiment, point | {"method": method}))
    choices = {key: [value] for key, value in experiment.settings.items()} | axes
    for key, values in (item for rule in experiment.leave_out for item in rule.items()):
        if key not in choices:
            raise ValueError(f"In `leave_out`: {keys.unknown('key', key, choices)}")
        for value in values:
            if value not in choices[key]:
                raise ValueError(f"`leave_out` names {key} {value!r}, which the experiment does not have.")


def check_effect(experiment: Experiment, given: set[str]) -> None:
    """A key that no method reads would give equal results under different labels."""
    used: set[str] = set()
    for point, method in itertools.product(points(experiment, {"pretrained": None}), experiment.methods):
        values = resolve(experiment, point | {"method": method})
        if values["method"] in keys.PEERS:
            own = {"ridge_var": ["fdr"], "trees": ["tree_count"]}.get(values["method"], [])
            used |= {"lags", *keys.KNOWN_EDGES, *own}
            continue
        used |= set(keys.PRETRAINING if values.get("pretrained") else keys.FIT)
        if values.get("pretrained") or values["method"] != "gkfa":
            used |= set(keys.ESTIMATOR)
    for group, why in (
        (
            keys.ESTIMATOR,
            "sets the online estimator, and here `gkfa` fits the whole recording. Add `gkfa_online`",
        ),
        (keys.PRETRAINING, "sets pre-training, and no method here is pre-trained. Leave it out"),
        (keys.FIT, "sets a fit from the recording alone. Add `pretrained = false`"),
        (keys.PEER, "sets another tool's method that is not among the `methods`. Leave it out"),
    ):
        for key in sorted(given & group.keys() - used):
            raise ValueError(f"`{key}` {why}.")
