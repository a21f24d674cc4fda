"""What travels between the command and a worker."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from gkfa_flows.study import keys
from gkfa_store.cache import digest
from gkfa_store.runs import Address, Scores


@dataclass(frozen=True)
class Job:
    """One run. It is small: a worker simulates the recording, or takes it from the store's cache."""

    store: str
    build: str  # of the command
    address: Address
    system: str
    content: str  # the digest of a real recording
    seed: int
    values: dict[str, Any]  # every key of the experiment, and `method`
    steady: tuple[str, ...] = ()  # the digests of its tables of resting levels
    threads: int = 1

    @property
    def pretrained(self) -> bool:
        return bool(self.values.get("pretrained"))

    @property
    def is_fit(self) -> bool:
        """Such a run is also the pre-training of the other methods."""
        return self.values["method"] == "gkfa" and not self.pretrained

    @property
    def is_peer(self) -> bool:
        return self.values["method"] in keys.PEERS

    @property
    def has_series(self) -> bool:
        return keys.SERIES in self.values.get("evidence", [keys.SERIES])

    @property
    def source(self) -> dict[str, Any]:
        """The keys that, with the seed, make the recording."""
        return keys.pick(self.values, keys.NOISE if self.content else keys.source_keys(self.system))

    @property
    def training(self) -> dict[str, Any]:
        return keys.pick(self.values, keys.PRETRAINING if self.pretrained else keys.FIT)

    @property
    def recording_key(self) -> str:
        return digest(self.build, self.content or self.system, self.seed, self.source)

    @property
    def model_key(self) -> str:
        return digest(self.recording_key, self.training, self.steady, self.has_series)


@dataclass(frozen=True)
class Outcome:
    scores: Scores | None = None  # None if it failed, or if it only trained a model
    arrays: xr.Dataset | None = None  # what the worker found no room for in the store
    reason: str = ""
    passing: bool = False  # the cause may be gone at a second attempt
    full: str = ""  # which disk has no space left
