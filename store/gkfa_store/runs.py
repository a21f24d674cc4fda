"""What a worker does with a store: write a run's arrays, and then a receipt that holds its scores.

The receipt makes the run finished. The command copies receipts into the score arrays, and so does the next
command if this one dies first.
"""

import json
import time
from contextlib import suppress
from dataclasses import dataclass

import xarray as xr

from gkfa_store import extent
from gkfa_store.chunks import run_chunks
from gkfa_store.layout import Layout, Slot
from gkfa_store.place import PRIVATE, Place

Scores = dict[str, float | str]
RECEIPTS = f"{PRIVATE}/receipts"
PAUSES = (0.2, 1.0)  # seconds before a failed write is tried again


@dataclass(frozen=True)
class Address:
    experiment: str
    epoch: str
    slot: Slot

    @property
    def receipt(self) -> str:
        return f"{RECEIPTS}/{self.experiment}/{self.epoch}.{'.'.join(map(str, self.slot))}"


def read_receipt(place: Place, address: Address) -> Scores | None:
    content = place.get(address.receipt)
    return None if content is None else json.loads(content)


def deliver(place: Place, address: Address, arrays: xr.Dataset, scores: Scores) -> bool:
    """Write a run if the layout has room for it. If not, only the command can make room."""
    layout = Layout.read(place, address.experiment, shared=True)
    if layout is None or layout.epoch != address.epoch:
        raise RuntimeError("A later command has changed the experiment.")
    arrays = extent.noted(arrays)
    if not layout.holds(arrays):
        return False
    write_run(place, layout, address, arrays, scores)
    return True


def write_run(place: Place, layout: Layout, address: Address, arrays: xr.Dataset, scores: Scores) -> None:
    chunks = run_chunks(layout, address.slot, arrays)
    contents = {f"{address.experiment}/{key}": content for key, content in chunks.items()}
    for pause in (*PAUSES, None):
        try:
            place.put(contents)
            place.put({address.receipt: json.dumps(scores).encode()})
            return
        except OSError:
            if pause is None:
                _retract(place, [address.receipt, *contents])
                raise
            time.sleep(pause)


def _retract(place: Place, keys: list[str]) -> None:
    """A failed run reads as NaN. The receipt goes first: it may have arrived though its reply did not."""
    with suppress(OSError):
        place.remove(keys[:1])
        for key in keys[1:]:
            with suppress(OSError):
                place.remove([key])
