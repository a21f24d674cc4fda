"""Compile kernels with numba, and keep them on disk for as long as the package's sources stay the same."""

import errno
import hashlib
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
    # A called kernel is otherwise compiled twice, alone and within its caller, and the copies round
    # differently. A first run would use one, and a run from the cache the other.
    "forceinline": True,
}


def kernel(function: Function) -> Function:
    """Compile with numba, cached on disk. Sums may be reordered; NaN keeps its meaning."""
    return _cached(function, OPTIONS)


def uncounted(function: Function) -> Function:
    """A `kernel` that allocates nothing, and so need not count references to its arrays."""
    return _cached(function, OPTIONS | {"_nrt": False})


def inner(function: Function) -> Function:
    """A kernel that only kernels call, and that allocates nothing.

    Counting references to its arrays would cost more than its arithmetic, so that is turned off.
    """
    return numba.njit(**OPTIONS, _nrt=False, no_cpython_wrapper=True)(function)  # type: ignore[call-overload]


def is_missing(compiled: Any) -> bool:
    """Whether a kernel has a place in the cache, and is neither there nor in this process."""
    kept = compiled._cache
    return isinstance(kept, _Cache) and not compiled.signatures and not kept._cache_file._load_index()  # type: ignore[attr-defined]


@cache
def sources_digest() -> str:
    """A fingerprint of every source file in the package."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _Cache(FunctionCache):
    """Numba checks a kernel against its own file only, though it holds code and constants from others."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = sources_digest()  # type: ignore[attr-defined]

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            warnings.warn(
                f"Compiled code cannot be kept, so every run compiles it again: "
                f"{'the disk is full' if full else error.strerror} at {Path(self.cache_path).parent}. "
                "Free some space, or set NUMBA_CACHE_DIR to another folder.",
                RuntimeWarning,
                stacklevel=1,
            )


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled: Any = numba.njit(**options)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:  # numba found no writable folder, so each process compiles for itself
        return compiled
    return compiled
