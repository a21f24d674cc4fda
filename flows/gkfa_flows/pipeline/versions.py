"""Which code is running."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

import gkfa
import gkfa_store

_PACKAGES = ("gkfa", "numpy", "scipy", "numba", "pandas", "xarray", "zarr", "distributed", "prefect")


@cache
def build() -> str:
    """The version, and a digest of the code that computes and writes: two commits can share a version."""
    digest = hashlib.sha256()
    for folder in (Path(gkfa.__file__).parent, Path(gkfa_store.__file__).parent, Path(__file__).parent):
        for file in sorted(folder.rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('gkfa')}+{digest.hexdigest()[:10]}"


def mismatch(wanted: str) -> str:
    """On a worker: how its code differs from the command's; empty if it does not."""
    if build() == wanted:
        return ""
    return f"has gkfa {build()}, and this command has {wanted}. Install the same one, and restart it"


def packages() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
