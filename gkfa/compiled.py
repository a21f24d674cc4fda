"""Compile kernels with numba, and keep them on disk for as long as the package's sources stay the same.

Numba checks a cached kernel against its own file only, though it holds code and constants from others. So
each state of the sources gets a folder of its own, and a kernel that numba would keep elsewhere is not kept.
"""

import errno
import hashlib
import shutil
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
UNDOCUMENTED = {
    "no_cfunc_wrapper": True,
    # A called kernel is otherwise compiled twice, alone and within its caller, and the copies round
    # differently. A first run would use one, and a run from the cache the other.
    "forceinline": True,
}
NEWEST_TRIED = (0, 68)  # of numba's releases; a later one is given none of its undocumented options


def kernel(function: Function) -> Function:
    """Compile with numba, cached on disk. Sums may be reordered; NaN keeps its meaning."""
    return _cached(function, _options())


def uncounted(function: Function) -> Function:
    """A `kernel` that allocates nothing, and so need not count references to its arrays."""
    return _cached(function, _options(_nrt=False))


def inner(function: Function) -> Function:
    """A kernel that only kernels call, and that allocates nothing.

    Counting references to its arrays would cost more than its arithmetic, so that is turned off.
    """
    return numba.njit(**_options(_nrt=False, no_cpython_wrapper=True))(function)


def is_missing(compiled: Any) -> bool:
    """Whether a kernel has a place in the cache, and is neither there nor in this process."""
    if not (place := _place(compiled)) or compiled.signatures:
        return False
    return not any(place.glob(f"{compiled.__module__.rpartition('.')[2]}.{compiled.__name__}-*.nbc"))


@cache
def sources_digest() -> str:
    """A fingerprint of every source file in the package."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _options(**undocumented: bool) -> dict[str, Any]:
    """Without the undocumented options, kernels are slower, and give the same answers up to rounding."""
    tried = tuple(map(int, numba.__version__.split(".")[:2])) <= NEWEST_TRIED
    return OPTIONS | UNDOCUMENTED | undocumented if tried else OPTIONS


def _place(compiled: Any) -> Path | None:
    path = getattr(getattr(compiled, "stats", None), "cache_path", None)
    return Path(path) if path else None


@cache
def _folder() -> Path | None:
    """For these sources, within the one that numba chooses for this install. Those of other sources go."""
    try:
        home = _place(numba.njit(cache=True)(lambda: None))
    except RuntimeError:  # numba found no writable folder
        return None
    if home is None:
        return None
    current = home / f"kernels-{sources_digest()[:12]}"
    for earlier in set(home.glob("kernels-*")) - {current}:
        shutil.rmtree(earlier, ignore_errors=True)
    return current / f"{sys.implementation.cache_tag}-{numba.__version__}"


def _cached(function: Function, options: dict[str, Any]) -> Function:
    if folder := _folder():
        config: Any = numba.config
        usual = getattr(config, "CACHE_DIR", "")
        config.CACHE_DIR = str(folder)  # NUMBA_CACHE_DIR, for this function alone
        try:
            with suppress(RuntimeError):
                compiled = numba.njit(cache=True, **options)(function)
                if (place := _place(compiled)) and place.is_relative_to(folder):
                    _outlast_a_full_disk(compiled, folder.parents[1])
                    return compiled
        finally:
            config.CACHE_DIR = usual
    return numba.njit(**options)(function)  # each process compiles for itself


def _outlast_a_full_disk(compiled: Any, home: Path) -> None:
    """Warn if a kernel cannot be kept. A numba that lacks this private hook raises OSError instead."""
    kept: Any = getattr(compiled, "_cache", None)
    if (save := getattr(kept, "save_overload", None)) is None:
        return

    def save_or_warn(*arguments: Any, **keywords: Any) -> None:
        try:
            save(*arguments, **keywords)
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            warnings.warn(
                f"Compiled code cannot be kept, so every run compiles it again: "
                f"{'the disk is full' if full else error.strerror} at {home}. "
                "Free some space, or set NUMBA_CACHE_DIR to another folder.",
                RuntimeWarning,
                stacklevel=1,
            )

    with suppress(AttributeError):
        kept.save_overload = save_or_warn
