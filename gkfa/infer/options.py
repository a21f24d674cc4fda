"""What the user tells a fit. A model keeps it, so that a stream can go on under the same terms."""

from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from gkfa.data.constraints import Constraints
from gkfa.errors import InputError


@dataclass(frozen=True)
class Options:
    """Plain values that JSON holds. `fit` documents each."""

    kind: str = "auto"
    perturbed_for: float | None = None  # the time from each episode's start
    max_lag: float | None = None
    inputs: list[str] = field(default_factory=list)
    regulators: list[str] | None = None
    required: list[Any] = field(default_factory=list)  # (source, target)
    forbidden: list[Any] = field(default_factory=list)
    signs: list[Any] = field(default_factory=list)  # ((source, target), sign)
    seed: int = 0

    def constraints(self, nodes: list[str]) -> Constraints:
        return Constraints.build(
            nodes, self.inputs, self.regulators, self.required, self.forbidden, self.signs
        )


def as_names(given: Any) -> Any:
    """Node names, alone or in nested lists, as text in lists."""
    if given is None or isinstance(given, str):
        return given
    return [as_names(each) for each in given] if np.iterable(given) else str(given)


def check_numbers(perturbed_until: Any, max_lag: Any, fdr: Any, seed: Any, workers: Any) -> None:
    if perturbed_until is not None and not (
        isinstance(perturbed_until, Real) and perturbed_until == perturbed_until
    ):
        raise InputError(f"`perturbed_until` must be a time, not {perturbed_until!r}.")
    if max_lag is not None and not (isinstance(max_lag, Real) and float(max_lag) > 0):
        raise InputError(f"`max_lag` must be a time above 0, in the recording's unit; it is {max_lag!r}.")
    if fdr is not None and not (isinstance(fdr, Real) and 0 < float(fdr) < 1):
        raise InputError(f"`fdr` is a share between 0 and 1, such as 0.1; it is {fdr!r}.")
    for name, value, least in (("seed", seed, 0), ("workers", 1 if workers is None else workers, 1)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"`{name}` must be a whole number, at least {least}; it is {value!r}.")
