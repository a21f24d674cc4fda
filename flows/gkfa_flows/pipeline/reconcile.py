"""Bring a store's experiment in line with the study, or refuse if that would alter stored results."""

import json
from dataclasses import dataclass
from typing import Any

from gkfa_flows.pipeline import versions
from gkfa_flows.pipeline.inputs import Input, identity
from gkfa_flows.study import keys
from gkfa_flows.study.plan import Experiment, Study
from gkfa_store.group import Group
from gkfa_store.study import StudyStore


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
    for labels, each in request.inputs:
        name = identity(experiment, labels)
        was = stored["inputs"].get(name, {"content": each.content})
        fixed = {key: _label(value) for key, value in experiment.settings.items()}
        if each.content and was["content"] != each.content and group.finished(**fixed | labels):
            what = labels.get("recording") or experiment.path or name
            found.append(
                f"the values in {what} or in its gold standard: {was['summary']} ({was['content'][:8]}) in "
                f"the store, {each.summary} ({each.content[:8]}) now"
            )
    return found


def reconcile(study: Study, request: Request, store: StudyStore) -> Group:
    """Make room for every run of a request that has no `differences`."""
    experiment = request.experiment
    group = store.group(experiment.name)
    if group is None or not group.finished():
        group = store.create(experiment.name, request.axes)
        group.layout.definition = {"settings": dict(experiment.settings), "methods": {}, "inputs": {}}
    stored = group.layout.definition
    for key in experiment.sweeps:
        if key not in group.layout.dimensions:
            was = stored["settings"].pop(key, keys.all_keys(experiment.system)[key])
            group.add_dimension(key, _label(was))
    for axis, labels in axes_in(request, group).items():
        group.extend(axis, labels)
    inputs = {
        identity(experiment, labels): {"content": each.content, "summary": each.summary} | each.attrs
        for labels, each in request.inputs
        if each.content
    }
    methods_changed = any(
        stored["methods"].get(label, new) != new for label, new in experiment.methods.items()
    )
    if methods_changed or any(stored["inputs"].get(name, new) != new for name, new in inputs.items()):
        group.renew()
    stored["system"] = experiment.system
    stored["methods"] |= experiment.methods
    stored["inputs"] |= inputs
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
    group.widths = {
        axis: max((each[axis] for each in sizes), default=1) for axis in ("episode", "time", "node")
    }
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
