"""Bring a store's experiment in line with the study, or refuse if that would alter stored results."""

import itertools
import json
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from gkfa_flows.pipeline import versions
from gkfa_flows.pipeline.inputs import Input, identity
from gkfa_flows.study import keys
from gkfa_flows.study.plan import Experiment, Study
from gkfa_store.group import Group
from gkfa_store.reading import SUPERSEDED
from gkfa_store.study import StudyStore

# Chunks of these widths cost a small run little, and hold a large one in a moderate number of files.
_AMPLE = {"episode": 4, "time": 512, "node": 48}


@dataclass(frozen=True, eq=False)
class Request:
    """An experiment once its recordings are known."""

    experiment: Experiment
    inputs: list[tuple[dict[str, Any], Input]]

    @property
    def axes(self) -> dict[str, list[Any]]:
        axes: dict[str, list[Any]] = {"method": list(self.experiment.methods), "seed": self.experiment.seeds}
        if self.experiment.system == "folder":
            axes["recording"] = list(dict.fromkeys(labels["recording"] for labels, _ in self.inputs))
        return axes | self.experiment.sweeps


def differences(request: Request, group: Group | None) -> list[str]:
    """What the study changes that finished runs depend on."""
    if group is None or not group.finished():
        return []
    experiment, stored = request.experiment, group.layout.definition
    if stored["system"] != experiment.system:
        return [f"system: {stored['system']} in the store, {experiment.system} now"]
    found = []
    for key, default in keys.all_keys(experiment.system).items():
        was = stored["settings"].get(key, default)
        if key in group.layout.dimensions:
            continue
        if key in experiment.sweeps and _label(was) not in experiment.sweeps[key]:
            now = f"{_shown(experiment.sweeps[key])} now (add {_shown(was)} to the list to keep both)"
            found.append(f"{key}: {_shown(was)} in the store, {now}")
        elif key in experiment.settings and experiment.settings[key] != was:
            found.append(f"{key}: {_shown(was)} in the store, {_shown(experiment.settings[key])} now")
    for label, method in experiment.methods.items():
        if stored["methods"].get(label, method) != method and group.finished(method=label):
            found.append(
                f"method {label}: {_shown(stored['methods'][label])} in the store, {_shown(method)} now"
            )
    if experiment.system == "folder":  # where an edited file is fitted again
        return found
    return found + [
        f"the values in {experiment.path or identity(experiment, labels)} or in its gold standard: "
        f"{was['summary']} ({was['content'][:8]}) in the store, {now.summary} ({now.content[:8]}) now"
        for labels, was, now in _edited(request, group)
    ]


def _edited(request: Request, group: Group) -> Iterator[tuple[dict[str, Any], dict[str, Any], Input]]:
    """Each input whose values differ from those of its finished runs: its labels, then and now."""
    experiment = request.experiment
    fixed = {key: _label(value) for key, value in experiment.settings.items()}
    for labels, now in request.inputs:
        was = group.layout.definition["inputs"].get(identity(experiment, labels))
        if was is None or not now.content:
            continue
        same_tables = all(now.steady.get(kind, each) == each for kind, each in was.get("steady", {}).items())
        if (was["content"] != now.content or not same_tables) and group.finished(**fixed | labels):
            yield labels, was, now


def _supersede(recording: str, group: Group) -> str:
    """Give a recording's runs the label `NAME@N`, and make room for new ones. No chunk moves."""
    layout, inputs = group.layout, group.layout.definition["inputs"]
    labels = (f"{recording}@{number}" for number in itertools.count(1))
    earlier = next(label for label in labels if label not in layout.axes["recording"])
    layout.relabel("recording", recording, earlier)
    group.extend("recording", [recording])
    for name in list(inputs):
        if (chosen := json.loads(name))["recording"] == recording:
            chosen["recording"] = earlier
            inputs[json.dumps(chosen, sort_keys=True, ensure_ascii=False)] = inputs.pop(name)
    layout.attrs[SUPERSEDED] = [*layout.attrs.get(SUPERSEDED, []), earlier]
    return earlier


def _note_moves(request: Request, group: Group) -> None:
    """A file that now has another name is superseded too, or the consensus would count it twice."""
    present, contents = set(request.axes["recording"]), {each.content for _, each in request.inputs}
    moved = [
        json.loads(name)["recording"]
        for name, was in group.layout.definition["inputs"].items()
        if was["content"] in contents
    ]
    earlier = dict.fromkeys([*group.layout.attrs.get(SUPERSEDED, []), *moved])
    group.layout.attrs[SUPERSEDED] = [label for label in earlier if label not in present]


def reconcile(study: Study, request: Request, store: StudyStore, say: Callable[[str], None]) -> Group:
    """Make room for every run of a request that has no `differences`."""
    experiment = request.experiment
    group = store.group(experiment.name)
    if group is None or not group.finished():
        group = store.create(experiment.name, request.axes)
        group.layout.definition = {"settings": dict(experiment.settings), "methods": {}, "inputs": {}}
    stored = group.layout.definition
    for recording in dict.fromkeys(labels["recording"] for labels, _, _ in _edited(request, group)):
        earlier = _supersede(recording, group)
        say(f"{experiment.name}: {recording} has changed. Its earlier result is kept as {earlier}.")
    for key in experiment.sweeps:
        if key not in group.layout.dimensions:
            was = stored["settings"].pop(key, keys.all_keys(experiment.system)[key])
            group.add_dimension(key, _label(was))
    for axis, labels in axes_in(request, group).items():
        group.extend(axis, labels)
    inputs = {}
    for point, each in request.inputs:
        if each.content:
            name = identity(experiment, point)
            inputs[name] = {"content": each.content, "summary": each.summary} | each.attrs
            if steady := stored["inputs"].get(name, {}).get("steady", {}) | each.steady:
                inputs[name]["steady"] = steady
    methods_changed = any(
        stored["methods"].get(label, new) != new for label, new in experiment.methods.items()
    )
    if methods_changed or any(stored["inputs"].get(name, new) != new for name, new in inputs.items()):
        group.renew()
    stored["system"] = experiment.system
    stored["methods"] |= experiment.methods
    stored["inputs"] |= inputs
    if experiment.system == "folder":
        _note_moves(request, group)
    _reserve(request, group)
    group.layout.attrs |= _attributes(study, experiment, stored)
    group.commit()
    return group


def axes_in(request: Request, group: Group) -> dict[str, list[Any]]:
    """The request's labels along the group's dimensions, where a key may be swept that is now fixed."""
    axes, settings = request.axes, request.experiment.settings
    return {
        axis: axes[axis] if axis in axes else [_label(settings[axis])] for axis in group.layout.dimensions
    }


def _reserve(request: Request, group: Group) -> None:
    """Fix the nodes' order and the chunks' size now, so that neither depends on which run ends first."""
    experiment = request.experiment
    sizes = [each.sizes for _, each in request.inputs if each.content]
    if experiment.system in keys.SIMULATED:
        named = {"episode": "episodes", "time": "steps", "node": "nodes"}
        sizes = [
            {
                axis: max(experiment.sweeps.get(key) or [experiment.settings[key]])
                for axis, key in named.items()
            }
        ]
    group.widths = {}
    for axis, ample in _AMPLE.items():
        lengths = [each[axis] for each in sizes] or [1]
        # One recording far above the rest is split, or every small one would write chunks of its size.
        group.widths[axis] = min(max(lengths), max(ample, 2 * statistics.median_low(lengths)))
    group.widths |= dict.fromkeys(("source", "target"), group.widths["node"])
    if nodes := list(dict.fromkeys(node for _, each in request.inputs for node in each.nodes)):
        for axis in ("node", "source", "target"):
            group.extend(axis, [*nodes])


def _attributes(study: Study, experiment: Experiment, stored: dict[str, Any]) -> dict[str, Any]:
    attributes: dict[str, Any] = {
        "system": experiment.system,
        "description": experiment.description,
        "study": study.text,
        "settings": json.dumps(
            {key: each for key, each in stored["settings"].items() if each not in (None, [])}
        ),
        "methods": json.dumps(stored["methods"]),
        "inputs": json.dumps(stored["inputs"]),
        "versions": json.dumps(versions.packages()),
        "circular": int(experiment.system == "kuramoto"),
    }
    simulated = {"kuramoto": ("rad", "s"), "car_following": ("m/s", "s")}.get(experiment.system, ("", ""))
    for name, usual in zip(("units", "time_units"), simulated, strict=True):
        found = {each.get(name, "") for each in stored["inputs"].values()} or {usual}
        attributes[name] = "see inputs" if len(found) > 1 else found.pop() or "unspecified"
    return attributes


def _label(value: Any) -> Any:
    return "none" if value is None else value


def _shown(value: Any) -> str:
    return json.dumps(_label(value), ensure_ascii=False)
