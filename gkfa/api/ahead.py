"""Compile the kernels that a fit needs last in other processes, while the first fit compiles the rest.

They reach the fit through numba's cache. If one comes too late, has other types than the fit's, or
its process fails, the fit compiles it for itself.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numba
import numpy as np

from gkfa.compiled import is_missing
from gkfa.infer.promoters import tempering
from gkfa.model import network
from gkfa.model.posterior import Draws, NoiseLaw
from gkfa.stream import bank


def _examples(codes: str) -> list[Any]:
    """Each code is NumPy's for a type, such as f8, with a colon for each axis of an array."""
    return [np.zeros((1,) * code.count(":"), code[:2])[()] for code in codes.split()]


def _step_arguments() -> tuple[Any, ...]:
    draws = (
        "i8: i8: f8: i8:: f8:: f8: i8: i8: i8: f8:: f8:: i8: i4: f8: i1: "
        "f8:: f8:: f8:::: f8:: f8:: f8:: f8: f8:: f8: f8:: f8:"
    )
    return (
        Draws(*_examples(draws)),
        bank.Sums(*_examples("u4: u4: f8: f8: f8: b1: f8:: f8:")),
        NoiseLaw(*_examples("f8: f8 f8 f8 f8: f8")),
        network.Transition(*_examples("f8 f8::: f8: i8")),
        network.Memory(*_examples("f8:: i8: f8:: b1:")),
        bank.Belief(*_examples("f8::: f8:: f8: f8:")),
        *_examples("f8:: b1 f8:: f8 f8::"),
    )


def _temper_arguments() -> tuple[Any, ...]:
    return (
        tempering.Gene(*_examples("f4:::: f4: f4:::: f4::: f8: i8: i8 f8 f8 f8:: f8 i8: f8:")),
        *_examples("f8::: f8: i8 i8 f8:: i8:"),
        tuple(_examples("f8:: f8:: f8:: f4:")),
        *_examples("f8: f8:: f8:::"),
    )


LATE: dict[str, tuple[Any, Any]] = {  # each kernel, and what makes arguments of its types
    "promoters": (tempering._temper, _temper_arguments),
    "filter": (bank._step, _step_arguments),
}


def signature(name: str) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, LATE[name][1]()))


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Start a process for each late kernel that the cache lacks. None outlives the block."""
    with ExitStack() as stack:
        for name in (name for name, (kernel, _) in LATE.items() if is_missing(kernel)):
            quiet = subprocess.DEVNULL
            words = [sys.executable, "-P", "-m", __name__, name]
            with suppress(OSError):  # as at a limit on processes
                helper = stack.enter_context(subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet))
                stack.callback(helper.kill)
        yield


if __name__ == "__main__":
    LATE[sys.argv[1]][0].compile(signature(sys.argv[1]))
