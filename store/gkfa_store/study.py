"""A study's store, open for writing."""

import json
from contextlib import suppress
from functools import partial
from typing import Any

from gkfa_store import chunks, lock
from gkfa_store.export_files import PathLike
from gkfa_store.export_zarr import FORMAT_VERSION
from gkfa_store.group import Group
from gkfa_store.layout import LAYOUTS, Label, Layout
from gkfa_store.place import PRIVATE, Folder, Place, place_at
from gkfa_store.runs import RECEIPTS

CONTENT = "gkfa study"
_HINT = "Each experiment is a group: xarray.open_zarr(store, group=name)."


def root_attributes(place: Place) -> dict[str, Any] | None:
    """The attributes of a study's store, or None if something else is there. A newer format is refused."""
    try:
        attributes = json.loads(place.get(".zattrs") or b"")
        version = attributes["format_version"] if attributes["content"] == CONTENT else None
    except (ValueError, KeyError, TypeError):
        return None
    if version is not None and not (isinstance(version, int) and version <= FORMAT_VERSION):
        raise ValueError(
            f"{place.url} has format version {version}, and this gkfa reads up to {FORMAT_VERSION}. "
            "Upgrade gkfa."
        )
    return None if version is None else attributes


def check_store(url: PathLike) -> Place:
    """The place at `url`, once it is known to be free or to hold a study."""
    place = place_at(url)
    if isinstance(place, Folder) and place.root.is_file():
        raise ValueError(f"{url} is a file, so it is left alone. Give another --store.")
    try:
        names = set(place.names()) - {".DS_Store"}
        ours = root_attributes(place) is not None
    except OSError as error:
        raise unreachable(place, error) from error
    if not ours and names not in (set(), {PRIVATE}, {PRIVATE, ".zgroup"}):
        raise ValueError(
            f"{url} exists and is not the store of a study, so it is left alone. Give another --store."
        )
    if ours and PRIVATE not in names:
        raise ValueError(
            f"{url} lacks its {PRIVATE} folder, so it can be read but not extended. Copy that folder too."
        )
    return place


def unreachable(place: Place, error: OSError) -> ValueError:
    fix = "Mend that, or give another --store."
    if not isinstance(place, Folder):
        fix = "Check that the bucket exists, and that the AWS_* variables hold its endpoint and credentials."
    return ValueError(f"{place.url} cannot be written to ({error.strerror or error}). {fix}")


class StudyStore:
    """Holds the lock from `with` to its end.

    An experiment's layout file is the truth, and the Zarr metadata is derived from it. A change is
    committed by writing that one file, so whatever a crash interrupts, the next command completes.
    """

    def __init__(self, url: PathLike) -> None:
        self.place = check_store(url)
        self._groups: dict[str, Group] = {}

    def __enter__(self) -> "StudyStore":
        place = self.place
        self._new = isinstance(place, Folder) and not place.root.exists()
        try:
            self._lock = lock.acquire(place)
        except OSError as error:
            raise unreachable(place, error) from error
        try:
            with suppress(OSError):  # a dead command's workers may still be writing there
                place.remove_folder(f"{PRIVATE}/partial")
            names = sorted(
                name.removesuffix(".json") for name in place.names(LAYOUTS) if name.endswith(".json")
            )
            self._published = json.loads(place.get(".zmetadata") or b"{}").get("metadata", {})
            order = self._published.get(".zattrs", {}).get("experiments", [])
            layouts = {name: Layout.read(place, name) for name in [*order, *names]}
            self._layouts = {name: layout for name, layout in layouts.items() if layout}
            self._metadata = {name: _copy(chunks.metadata(layout)) for name, layout in self._layouts.items()}
            if self._published or self._layouts:
                self._publish()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._new and not self._layouts and isinstance(self.place, Folder):
            with suppress(OSError):  # a refused study leaves nothing behind
                self.place.remove_folder(PRIVATE)
                self.place.root.rmdir()
        self._lock.release()

    def group(self, name: str) -> Group | None:
        for other in self._layouts:
            if other != name and other.lower() == name.lower():
                raise ValueError(
                    f"{self.place.url} holds {other!r}, which some disks take for {name!r}. Rename it."
                )
        if name in self._layouts and name not in self._groups:
            self._groups[name] = Group(self.place, name, self._layouts[name], partial(self._commit, name))
        return self._groups.get(name)

    def create(self, name: str, axes: dict[str, list[Label]]) -> Group:
        """A new, empty experiment, in place of any of that name. It exists once it commits."""
        self._lock.check()
        self._groups.pop(name, None)
        self._layouts.pop(name, None)
        self._metadata.pop(name, None)
        self.place.remove([f"{LAYOUTS}/{name}.json"])
        self._publish()
        for folder in (name, f"{RECEIPTS}/{name}"):
            self.place.remove_folder(folder)
        self._layouts[name] = Layout.of(axes)
        self._groups[name] = Group(self.place, name, self._layouts[name], partial(self._commit, name))
        return self._groups[name]

    def flush(self) -> None:
        for group in self._groups.values():
            if group.unsaved:
                self._lock.check()
                group.flush()

    def _commit(self, name: str) -> None:
        self._lock.check()
        layout = self._layouts[name]
        layout.attrs |= {"format_version": FORMAT_VERSION, "run_dimensions": layout.dimensions}
        layout.write(self.place, name)
        self._metadata[name] = _copy(chunks.metadata(layout))
        self._publish()

    def _publish(self) -> None:
        """Write the metadata that differs from the root's consolidated copy, and that copy last."""
        names = list(self._metadata)
        root = {"content": CONTENT, "format_version": FORMAT_VERSION, "experiments": names, "hint": _HINT}
        wanted: dict[str, Any] = {".zattrs": root, ".zgroup": {"zarr_format": 2}}
        for name, documents in self._metadata.items():
            wanted |= {f"{name}/{key}": document for key, document in documents.items()}
        if wanted == self._published:
            return
        changed = {key: each for key, each in wanted.items() if self._published.get(key) != each}
        gone = self._published.keys() - wanted.keys()
        labels: dict[str, bytes] = {}
        for name in {key.split("/")[0] for key in [*changed, *gone]} & set(names):
            changed[f"{name}/.zmetadata"] = _consolidated(self._metadata[name])
            for axis, each in self._layouts[name].axes.items():
                if isinstance(each, list) and f"{name}/{axis}/.zarray" in changed:
                    labels |= {
                        f"{name}/{key}": chunk for key, chunk in chunks.coordinate_chunks(axis, each).items()
                    }
        self.place.put(labels)
        self.place.put({key: json.dumps(document).encode() for key, document in changed.items()})
        self.place.remove(gone)
        self.place.put({".zmetadata": json.dumps(_consolidated(wanted)).encode()})
        self._published = wanted


def _copy(documents: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(documents))


def _consolidated(documents: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_consolidated_format": 1, "metadata": documents}
