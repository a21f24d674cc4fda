"""Refuse a job that cannot fit, before it starts."""

import os
from contextlib import suppress
from pathlib import Path

from gkfa.errors import InputError


def require_memory(needed: float, remedy: str) -> None:
    """Raise if `needed` bytes are more than the machine, or the container, has."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if needed > min(limits):
        raise InputError(
            f"This needs about {needed / 1e9:,.1f} GB of memory, "
            f"and there are {min(limits) / 1e9:,.1f} GB: {remedy}."
        )
