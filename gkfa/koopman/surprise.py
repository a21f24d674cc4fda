"""Do the samples behave as the model expects? The bound holds only if they do.

Under a true model, innovations divided by their deviation are independent, with variance 1.
"""

import numpy as np
import xarray as xr

from gkfa.arrays import Array
from gkfa.compiled import kernel

COUNT, SQUARES, PRODUCTS, LAST = range(4)
# A misfit must be large enough to matter, and too large to be chance.
EXCESS, CORRELATION, STANDARD_ERRORS = 0.5, 0.2, 5.0


@kernel
def note(sums: Array, innovation: Array, variance: Array) -> None:
    """Add a step's standardised innovations to running sums.

    Parameters
    ----------
    sums : (4, node, channel) array
        Updated in place.
    innovation, variance : (node, channel) arrays
        As in `Update`.
    """
    for i in range(innovation.shape[0]):
        for m in range(innovation.shape[1]):
            z = innovation[i, m] / np.sqrt(variance[i, m])
            if not np.isnan(z):
                sums[COUNT, i, m] += 1
                sums[SQUARES, i, m] += z * z
                sums[PRODUCTS, i, m] += z * sums[LAST, i, m]
                sums[LAST, i, m] = z


def consistency(sums: Array, set_aside: Array | None = None) -> xr.Dataset:
    """Each node's `surprise`, its mean squared standardised innovation, and whether it is a `misfit`.

    Parameters
    ----------
    sums : (4, node, channel) array
        As `note` keeps them.
    set_aside : (node,) array of int, optional
        Counts of wild values, which never reached `sums`. Any makes a misfit, and they join the result.
    """
    count, squares, products = sums[:LAST].sum(-1)
    count = np.where(count > 0, count, np.nan)
    surprise, autocorrelation = squares / count, products / np.maximum(squares, 1e-300)
    chance = STANDARD_ERRORS / np.sqrt(count)
    # Errors that swing back at the next step are sensor noise which the filter took for a move.
    misfit = (surprise > 1 + np.maximum(EXCESS, 2 * chance)) | (
        -autocorrelation > np.maximum(CORRELATION, chance)
    )
    found = {"surprise": surprise, "misfit": misfit}
    if set_aside is not None:
        found |= {"misfit": misfit | (set_aside > 0), "set_aside": set_aside}
    return xr.Dataset({name: ("node", each) for name, each in found.items()})
