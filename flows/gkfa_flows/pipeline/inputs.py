"""The ingest stage: real recordings and their truths, read once and left where workers can reach them."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import xarray as xr

import gkfa_ingest
from gkfa_flows.study import keys
from gkfa_flows.study.plan import Experiment, points, resolve
from gkfa_ingest.datasets import locate_ngsim
from gkfa_ingest.files import checksum
from gkfa_ingest.options import parse
from gkfa_ingest.reading import read_with_leaders
from gkfa_store.cache import CACHE, content_digest, digest, pack
from gkfa_store.place import Place

_NOT_RECORDINGS = (".toml", ".md", ".html", ".log", ".part", ".partial", ".tmp", ".crdownload")
_MEANING = ("kind", "perturbed_until")  # attributes that change a fit


@dataclass(frozen=True)
class Input:
    """What the command keeps of a recording. The values lie in the store's cache, under `content`."""

    content: str = ""
    summary: str = ""
    nodes: list[str] = field(default_factory=list)
    sizes: dict[str, int] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    has_gold: bool = False
    error: str = ""  # why a file in a folder could not be read


def identity(experiment: Experiment, labels: dict[str, Any]) -> str:
    """Names a recording within an experiment, the same whichever of its keys are swept."""
    defaults, values = keys.source_keys(experiment.system), resolve(experiment, labels)
    chosen = {
        key: values[key] for key in defaults if experiment.system == "dream4" or values[key] != defaults[key]
    }
    return json.dumps(keys.pick(labels, ["recording"]) | chosen, sort_keys=True, ensure_ascii=False)


def recordings_in(experiment: Experiment, settled: float) -> dict[str, Path]:
    """A folder's files by name, less hidden ones, gold standards and any newer than `settled` seconds."""
    path = experiment.path
    assert path is not None
    found = sorted(path.iterdir() if path.is_dir() else path.parent.glob(path.name))
    golds = {_gold_of(experiment, file) for file in found}
    return {
        file.name: file
        for file in found
        if (file.is_file() or (file.suffix == ".zarr" and not (file / ".gkfa").exists()))
        and not file.name.startswith((".", "~$"))
        and file.suffix.lower() not in _NOT_RECORDINGS
        and file not in golds
        and not 0 <= time.time() - file.stat().st_mtime < settled
    }


def ingest(
    experiment: Experiment, place: Place, data: str | None, settled: float
) -> list[tuple[dict[str, Any], Input]]:
    """Each recording of the experiment, with the labels that choose it."""
    if experiment.system in keys.SIMULATED:
        return []
    found = []
    try:
        files = recordings_in(experiment, settled) if experiment.system == "folder" else {"": experiment.path}
    except OSError as error:
        raise ValueError(f"{experiment.path} cannot be listed: {error.strerror}.") from error
    for name, path in files.items():
        for point in points(experiment, keys.source_keys(experiment.system)):
            values = keys.pick(resolve(experiment, point), keys.source_keys(experiment.system))
            try:
                each = _one(experiment, path, values, place, data)
            except ValueError as error:
                if not name:
                    raise
                each = Input(error=str(error))  # one bad file must not hold up a folder
            found.append((point | ({"recording": name} if name else {}), each))
    return found


def _one(
    experiment: Experiment, path: Path | None, values: dict[str, Any], place: Place, data: str | None
) -> Input:
    if experiment.system == "dream4":
        return _keep(place, *gkfa_ingest.dream4(data=data, **values))
    if path is None:
        path, options = locate_ngsim(values.pop("file"), data, parse(values))
    else:
        options = parse(values)
    gold = _gold_of(experiment, path)

    def read() -> Input:
        recording, leaders = read_with_leaders(path, options)
        truth = leaders if gold is None else gkfa_ingest.read_gold(gold, recording.node.values)
        return _keep(place, recording, truth, leaders=int(gold is None and leaders is not None))

    files = [path, *filter(None, [gold])]
    try:
        checksums = [checksum([file]) for file in files]
    except OSError as error:
        raise ValueError(f"{error.filename} cannot be read: {error.strerror}.") from error
    if not all(file.exists() for file in files):
        return read()  # which says what is missing
    return _cached(place, digest(_readers(), checksums, repr(options)), read)


def _gold_of(experiment: Experiment, recording: Path) -> Path | None:
    stem = Path(recording.name.removesuffix(".gz")).stem
    return None if experiment.gold is None else Path(experiment.gold.replace("{name}", stem))


@cache
def _readers() -> str:
    return digest(*(file.read_bytes() for file in sorted(Path(gkfa_ingest.__file__).parent.glob("*.py"))))


def _cached(place: Place, key: str, read: Callable[[], Input]) -> Input:
    if content := place.get(f"{CACHE}/files/{key}"):
        return Input(**json.loads(content))
    found = read()
    place.put({f"{CACHE}/files/{key}": json.dumps(vars(found)).encode()})
    return found


def _keep(place: Place, recording: xr.Dataset, gold: xr.DataArray | None, leaders: int = 0) -> Input:
    whole = recording.assign_attrs(leaders=leaders)
    if gold is not None:
        whole = whole.assign(true_adjacency=gold)
    content = digest(content_digest(whole), keys.pick(whole.attrs, _MEANING))
    place.put({f"{CACHE}/recordings/{content}": pack(whole)})
    return Input(
        content,
        gkfa_ingest.describe(recording),
        [str(node) for node in recording.node.values],
        {str(axis): size for axis, size in recording.sizes.items()},
        keys.pick(recording.attrs, ["checksum", "units", "time_units"]),
        gold is not None,
    )
