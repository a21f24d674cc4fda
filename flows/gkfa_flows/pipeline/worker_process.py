"""What a Dask worker's process needs before it computes, whoever started it."""

import ctypes
import os
import platform
from functools import cache

from threadpoolctl import threadpool_limits

# glibc's names for two thresholds, and the bytes up to which it would raise them by itself.
_THRESHOLDS = {-1: 64 << 20, -3: 32 << 20}  # M_TRIM_THRESHOLD, M_MMAP_THRESHOLD


@cache
def prepare() -> None:
    import scipy.linalg  # noqa: F401  (loads the second BLAS that there is to limit)

    # More BLAS threads would compete with the other workers, and change the last digits.
    threadpool_limits(1)
    # Dask's nanny sets this, so each large temporary is mapped afresh. That slows a fit by a third.
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        for name, size in _THRESHOLDS.items():
            ctypes.CDLL(None).mallopt(name, size)
