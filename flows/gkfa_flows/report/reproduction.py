"""What `gkfa fit` notes in its store, so that a report can say how to reproduce it."""

import argparse
import json
import shlex

from gkfa_flows.pipeline.versions import build, packages

_NO_EFFECT = ("workers", "scheduler")  # on the result
_USED = ("python", "numpy", "scipy", "numba", "pandas", "xarray", "zarr")


def noted(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> dict[str, str]:
    """The attributes `command` and `versions` (JSON) of a fit's store. A value's name gives its flag."""
    words = parser.prog.split()
    for name, value in vars(arguments).items():
        if name in _NO_EFFECT or value is None or (value == parser.get_default(name) and name != "seed"):
            continue
        flag = f"--{'no-' if value is False else ''}{name.replace('_', '-')}"
        if name == "data":
            words += value
        elif isinstance(value, bool):
            words.append(flag)
        else:
            for each in map(str, value if isinstance(value, list) else [value]):
                words += [f"{flag}={each}"] if each.startswith("-") else [flag, each]
    versions = {"gkfa": build()} | {name: each for name, each in packages().items() if name in _USED}
    return {"command": shlex.join(words), "versions": json.dumps(versions)}
