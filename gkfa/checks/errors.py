"""The bound and the consistency of a fitted model's filter, from sums that a fit and a stream both keep."""

import numpy as np
import xarray as xr

from gkfa.arrays import Array
from gkfa.koopman.bound import error_bound
from gkfa.koopman.surprise import consistency
from gkfa.model.posterior import Posterior
from gkfa.stream import bank

# Rows of the sums: steps; the variance from noise and from doubt about the graph; the squared variance, and
# that times the share of a squared error which a step keeps; and the innovations' count, squares and echoes.
STEPS, NOISE, DOUBT, SQUARED, LINGERING, COUNT, SQUARES, PRODUCTS = range(8)
# The samples show only the sum of the process and measurement variances well. Their split, which sets the
# filter's error, is uncertain by about this share of that error, and is wrong for the whole recording.
SPLIT = 0.08


def sums_of(found: Array) -> Array:
    """(8, node), from a run of the bank's results (7, row, node). Those of successive runs add up."""
    variance, doubt = found[bank.STATE_VARIANCE], found[bank.DOUBT]
    score = found[bank.INNOVATION] / np.sqrt(found[bank.EXPECTED])
    parts = [
        np.isfinite(variance),
        variance * (1 - doubt),
        variance * doubt,
        variance**2,
        (variance * found[bank.KEPT]) ** 2,
        np.isfinite(score),
        score**2,
        score[1:] * score[:-1],
    ]
    return np.array([np.add.reduce(part, 0, float, where=part == part) for part in parts])


def error_checks(sums: Array, posterior: Posterior) -> xr.Dataset:
    """`surprise`, `misfit`, `mse_bound` and its terms, over the posterior's nodes."""
    width = posterior.width
    checks = consistency(np.concatenate([sums[COUNT:], sums[:1]]).reshape(4, -1, width))
    checks["misfit"] &= ~posterior.inputs[::width]  # nothing predicts a known input
    if not sums[STEPS].any():
        return checks
    excess = np.maximum(sums[SQUARES] / np.maximum(sums[COUNT], 1) - 1, 0)
    parts = (
        np.array([sums[NOISE] * (excess + SPLIT), sums[NOISE], sums[DOUBT]])
        / sums[STEPS]
        * posterior.scale**2
    )
    kept = np.minimum(sums[LINGERING] / (sums[SQUARED] + 1e-300), 1)
    independent = (sums[NOISE] + sums[DOUBT]) ** 2 / (sums[SQUARED] + 1e-300) * (1 - kept) / (1 + kept)
    independent = np.maximum(independent.reshape(-1, width).min(1), 1)
    bound = error_bound(parts.reshape(3, -1, width).mean(2), independent, posterior.circular)
    return checks.merge(bound * xr.DataArray(posterior.sensors.unit[::width] ** 2, dims="node"))
