"""The setting in which every public function does its arithmetic."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from gkfa.errors import own_faults


@contextmanager
def computing() -> Iterator[None]:
    """One BLAS thread, and a `NumericalError` for any breakdown.

    On matrices this small, BLAS threads gain nothing, and on a busy machine they cost up to 50 times.
    """
    from threadpoolctl import threadpool_limits

    import_module("scipy.linalg")  # it brings the BLAS that numba calls; only a loaded one can be limited
    with threadpool_limits(1), own_faults():
        yield
