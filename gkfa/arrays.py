"""Array types and small helpers that the whole package shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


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
