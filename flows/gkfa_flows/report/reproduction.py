"""What `gkfa fit` notes in its store, so that a report can say how to reproduce it."""

import argparse
import json
import shlex

from gkfa_flows.pipeline.versions import build, packages

_NO_EFFECT = ("help", "workers", "scheduler")  # on the result
_USED = ("python", "numpy", "scipy", "numba", "pandas", "xarray", "zarr")


def noted(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> dict[str, str]:
    """The attributes `command` and `versions` (JSON) of a fit's store."""
    words = parser.prog.split()
    for action in parser._actions:
        value = getattr(arguments, action.dest, None)
        if action.dest in _NO_EFFECT or value is None or (value == action.default and action.dest != "seed"):
            continue
        if not action.option_strings:
            words += value
        elif isinstance(value, bool):
            words.append(action.option_strings[0 if value else -1])
        else:
            for each in map(str, value if isinstance(value, list) else [value]):
                flag = action.option_strings[0]
                words += [f"{flag}={each}"] if each.startswith("-") else [flag, each]
    versions = {"gkfa": build()} | {name: each for name, each in packages().items() if name in _USED}
    return {"command": shlex.join(words), "versions": json.dumps(versions)}
