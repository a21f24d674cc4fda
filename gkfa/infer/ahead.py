"""Compile the kernels that a fit needs last in other processes, while the first fit compiles the rest.

They reach the fit through numba's cache. If one comes too late, the fit compiles it for itself.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba import types

from gkfa.compiled import is_missing
from gkfa.filters import bank, network
from gkfa.graph.promoters import tempering
from gkfa.model.posterior import Draws, NoiseLaw


def _types(codes: str) -> list[Any]:
    """Each code is NumPy's for a type, such as f8, with a colon for each axis of an array."""
    named = {"f8": "float64", "f4": "float32", "i8": "int64", "i4": "int32", "i1": "int8", "u4": "uint32"}
    found = [(getattr(types, named.get(code[:2], "boolean")), code.count(":")) for code in codes.split()]
    return [types.Array(scalar, axes, "C") if axes else scalar for scalar, axes in found]


def _record(kind: type, codes: str) -> Any:
    return types.BaseTuple.from_types(_types(codes), kind)


_STEP = (
    _record(
        Draws,
        "i8: i8: f8: i8:: f8:: f8: i8: i8: i8: f8:: f8:: i8: i4: f8: i1: "
        "f8:: f8:: f8:::: f8:: f8:: f8:: f8: f8:: f8: f8:: f8:",
    ),
    _record(bank.Sums, "u4: u4: f8: f8: f8: b1: f8::"),
    _record(NoiseLaw, "f8 f8 f8 f8 f8: f8"),
    _record(network.Transition, "f8 f8::: f8: i8"),
    _record(network.Memory, "f8:: i8: f8:: b1:"),
    _record(bank.Belief, "f8::: f8:: f8: f8:"),
    *_types("f8:: b1 f8:: f8 f8::"),
)
_TEMPER = (
    _record(tempering.Gene, "f4:::: f4: f4:::: f4::: f8: i8: i8 f8 f8 f8:: f8 i8: f8:"),
    *_types("f8::: f8: i8 i8 f8:: i8:"),
    _record(tuple, "f8:: f8:: f8:: f4:"),
    *_types("f8: f8:: f8:::"),
)
LATE: dict[str, tuple[Any, tuple[Any, ...]]] = {  # each kernel, and the types of its arguments
    "promoters": (tempering._temper, _TEMPER),
    "filter": (bank._step, _STEP),
}


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Start a process for each late kernel that the cache lacks. None outlives the block."""
    with ExitStack() as stack:
        for name in (name for name, (kernel, _) in LATE.items() if is_missing(kernel)):
            quiet = subprocess.DEVNULL
            words = [sys.executable, "-P", "-m", __name__, name]
            helper = stack.enter_context(subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet))
            stack.callback(helper.kill)
        yield


if __name__ == "__main__":
    late, signature = LATE[sys.argv[1]]
    late.compile(signature)
