"""Read a command's recording, and say what was read."""

import argparse
import logging
import sys
import warnings
from typing import TYPE_CHECKING

from gkfa_flows.commands import reading_flags

if TYPE_CHECKING:
    import xarray as xr


def read(paths: list[str], arguments: argparse.Namespace) -> "xr.Dataset":
    import gkfa_ingest

    progress = logging.getLogger("gkfa_ingest")
    progress.handlers, progress.propagate = [logging.StreamHandler()], False
    progress.setLevel(logging.INFO)
    with warnings.catch_warnings(record=True) as guesses:
        recording = gkfa_ingest.read(paths, **reading_flags.options(arguments))
    print(f"Read {named(paths)}: {gkfa_ingest.describe(recording)}.", flush=True)
    for guess in guesses:
        print(f"Warning: {guess.message}", file=sys.stderr, flush=True)
    return recording


def named(paths: list[str]) -> str:
    return paths[0] + (f" and {len(paths) - 1} more" if paths[1:] else "")
