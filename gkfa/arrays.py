"""Array types and small helpers that the whole package shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def wrap(angle: Array, turn: float = 2 * np.pi) -> Array:
    """The same angle, within half a turn of 0."""
    return (angle + turn / 2) % turn - turn / 2
