"""The keys of an experiment, grouped by the step that takes them, and the checks on their values."""

from collections.abc import Iterable
from dataclasses import asdict
from difflib import get_close_matches
from typing import Any

from gkfa import systems
from gkfa.infer.settings import METHODS, Settings
from gkfa.model.dictionary import KINDS
from gkfa.systems.simulation import SYSTEMS
from gkfa_ingest.options import Options, parse

SIMULATED = tuple(SYSTEMS)
PUBLIC = ("dream4", "ngsim")
ORACLES = {
    "known_topology": "gkfa",
    "known_topology_ekf": "ekf_admm",
    "known_topology_ukf": "ukf_admm",
    "known_topology_pf": "pf_admm",
}
# The online estimator behind each method. With no pre-training, `gkfa` itself is `gkfa.fit`.
ESTIMATORS = {name: name for name in METHODS} | {"gkfa_online": "gkfa"} | ORACLES

ESTIMATOR = {key: value for key, value in asdict(Settings()).items() if key not in ("method", "seed")}
PRETRAINING: dict[str, Any] = {"dictionary": "auto", "dictionary_size": None}
FIT: dict[str, Any] = {
    "model": "auto",
    "perturbed_until": None,
    "use_positions": False,
    "fdr": None,
    "inputs": [],
    "regulators": None,
    "required": [],
    "forbidden": [],
}
NOISE: dict[str, Any] = {"snr_db": None, "noise_std": None}
READING: dict[str, Any] = {key: [] if value == () else value for key, value in asdict(Options()).items()}
MODELS = ("auto", "genes", "traffic", "oscillators", "generic")
_OTHER_WORDS = {"nodes": "size", "genes": "nodes", "noise": "noise_std"}
_LISTS = ("inputs", "regulators", "required", "forbidden", "keep", "ignore")


def source_keys(system: str) -> dict[str, Any]:
    """What chooses the recording, with defaults."""
    if system in SIMULATED:
        return systems.defaults(system)
    if system == "dream4":
        return {"size": 10, "network": 1}
    return READING | ({"file": None} if system == "ngsim" else {})


def method_keys(system: str) -> dict[str, Any]:
    """What a method may set for itself."""
    return ESTIMATOR | FIT | (PRETRAINING | {"pretrained": True} if system in SIMULATED else {})


def all_keys(system: str) -> dict[str, Any]:
    return NOISE | source_keys(system) | method_keys(system)


def holds_a_list(system: str, key: str) -> bool:
    """Such a key's list is its one value, and not a sweep."""
    return key in _LISTS or (key == "missing" and system not in SIMULATED)


def meaning(system: str, key: str, label: Any) -> Any:
    """TOML has no None, so "none" or "auto" stands for it where a key is optional."""
    return None if label in ("none", "auto") and all_keys(system)[key] is None else label


def pick(values: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    return {key: values[key] for key in keys if key in values}


def unknown(what: str, name: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    word = str(name).strip().lower()
    near = [each for each in choices if word and each.startswith(word)] or get_close_matches(
        word, choices, 1, 0.5
    )
    if _OTHER_WORDS.get(word) in choices and word not in choices:
        near = [_OTHER_WORDS[word]]
    fix = f"Did you mean `{near[0]}`?" if near else f"Choose from {', '.join(choices)}."
    return f"There is no {what} `{name}`. {fix}"


def check_source(system: str, values: dict[str, Any]) -> None:
    """Raise now what would otherwise fail every run."""
    given = pick(values, source_keys(system))
    if system in SIMULATED:
        least = {"episodes": 1, "steps": 2, "training_samples": 16}
        brief = {key: min(given[key], size) for key, size in least.items() if type(given[key]) is int}
        systems.simulate(system, 0, **given | brief)
        return
    if system != "dream4":
        _expect(given.pop("file", None), "file", str, "the name of a file")
        parse(given)
    for key in NOISE:
        _expect(values[key], key, int | float, "a number")
    if values["noise_std"] is not None and (values["noise_std"] <= 0 or values["snr_db"] is not None):
        raise ValueError("Give either `snr_db`, or a `noise_std` above 0.")


def check_method(values: dict[str, Any]) -> None:
    Settings.of(**pick(values, ESTIMATOR))
    for key, choices in {"dictionary": ("auto", *KINDS), "model": MODELS}.items():
        if values.get(key, "auto") not in choices:
            raise ValueError(unknown(key, values[key], choices))
    for key in ("pretrained", "use_positions"):
        _expect(values.get(key), key, bool, "true or false")
    for key in ("perturbed_until", "fdr"):
        _expect(values[key], key, int | float, "a number")
    _expect(values.get("dictionary_size"), "dictionary_size", int, "a whole number")
    if values.get("dictionary_size") is not None and values["dictionary_size"] < 2:
        raise ValueError(f"`dictionary_size` must be at least 2; it is {values['dictionary_size']}.")
    if values["fdr"] is not None and not 0 < values["fdr"] < 1:
        raise ValueError(f"`fdr` is a share between 0 and 1, such as 0.1; it is {values['fdr']}.")
    for key in ("required", "forbidden"):
        if not all(isinstance(pair, list) and len(pair) == 2 for pair in values[key]):
            raise ValueError(f'`{key}` lists edges, as in [["source", "target"]]; it is {values[key]!r}.')


def _expect(value: Any, key: str, kind: Any, wanted: str) -> None:
    if value is not None and (not isinstance(value, kind) or isinstance(value, bool) != (kind is bool)):
        raise ValueError(f"`{key}` must be {wanted}, not {value!r}.")
