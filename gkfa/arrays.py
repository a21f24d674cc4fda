"""Array types and small helpers that the whole package shares."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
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
INNER_OPTIONS: dict[str, Any] = OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}


def wrap(angle: Array) -> Array:
    """The same angle, from -pi to pi."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


@contextmanager
def one_thread() -> Iterator[None]:
    """On matrices this small, BLAS threads gain nothing, and on a busy machine they cost up to 50 times."""
    from threadpoolctl import threadpool_limits

    import_module("scipy.linalg")  # it brings the BLAS that numba calls; only a loaded one can be limited
    with threadpool_limits(1):
        yield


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
    import numba

    return numba.njit(**INNER_OPTIONS)(function)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    import numba

    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba found no writable folder for its cache
        return numba.njit(**options)(function)
