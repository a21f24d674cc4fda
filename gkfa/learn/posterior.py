"""What a fit has learned, in working units."""

from dataclasses import dataclass
from typing import Any

from gkfa.arrays import Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """Sources and targets both run over all nodes."""

    probability: Array  # (target, source)
    grid: Array  # (source, point): levels of the source, or its differences from the target if `relative`
    response: (
        Array  # (target, source, point), given the edge: shift of the resting level, or step if `relative`
    )
    slope: Array  # (target, source): the response's mean slope, given the edge
    filtered: Array  # (2, node, row): mean and variance
    smoothed: Array  # (2, node, row)
    doubt: Array  # (node, row): the part of the filtered variance that comes from not knowing the edges
    noise: Array  # (node, 3): logs of the decay rate, and of the process and measurement variances
    relative: bool
    settings: dict[str, Any]  # what the fit chose, fit for JSON
