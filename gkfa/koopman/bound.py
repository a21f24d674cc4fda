"""The filter's variance, split by cause and widened into a bound on the realised mean squared error."""

import numpy as np
import xarray as xr
from scipy.special import chdtri

from gkfa.arrays import Array
from gkfa.compiled import kernel
from gkfa.koopman.assumptions import MOST_STATES
from gkfa.koopman.filters.kalman import NOISE, TOPOLOGY, TRUNCATION, Update
from gkfa.koopman.filters.lift import Lifted
from gkfa.koopman.surprise import note

NOISE_RISK = 0.002  # the chance that noise alone takes a node past its share of the bound
LASTING_RISK = 0.05  # the same for an error that is drawn once for the whole recording
SQUARES, TAIL = 3, 4  # rows of `sums`, after the three causes
PROBE_EVERY = 37  # steps between the Jacobians that are averaged; prime, so as not to keep time with episodes


def error_bound(parts: Array, independent: Array, circular: bool = False) -> xr.Dataset:
    """A bound on each node's mean squared error, and its three terms.

    Noise averages out as a chi-square. A wrong function or a wrong weight is wrong for the whole
    recording, so each gets the margin of a single degree of freedom.

    Parameters
    ----------
    parts : (cause, node) array
        Mean variances from truncation, noise and topology, in the user's units.
    independent : (node,) array
        The effective number of independent errors: the chi-square's degrees of freedom.
    circular : bool
        Whether the states are angles.
    """
    margin = np.full(parts.shape, chdtri(1, LASTING_RISK))
    margin[NOISE] = chdtri(independent, NOISE_RISK) / independent
    terms = parts * margin
    if circular:  # no angle is wrong by more than pi
        terms /= np.maximum(terms.sum(0) / np.pi**2, 1)
    named = {
        "bound_truncation": terms[TRUNCATION],
        "bound_noise": terms[NOISE],
        "bound_topology": terms[TOPOLOGY],
    }
    return xr.Dataset({name: ("node", each) for name, each in (named | {"mse_bound": terms.sum(0)}).items()})


class Tally:
    """What the certificate needs of a filter's steps, in constant memory."""

    STATE = ("sums", "surprises", "steps", "jacobian", "sensors", "probes")

    def __init__(self, nodes: int, width: int, channels: int) -> None:
        self.sums, self.steps, self.probes = np.zeros((5, nodes, width)), 0, 0
        self.surprises = np.zeros((4, nodes, channels))
        checked = nodes if nodes * width <= MOST_STATES else 0
        self.jacobian = np.zeros((checked, checked, width, width))
        self.sensors = np.zeros((nodes, width, width))  # H'H
        self._unsplit = np.zeros((2, nodes * width))

    def add(
        self,
        variance: Array,
        working: Array,
        split: Array | None,
        update: Update,
        lifted: Lifted | None,
        sources: Array,
    ) -> None:
        """Count a step.

        Parameters
        ----------
        variance, working : (node, component) arrays
            The filter's, in the user's units and in its own.
        split : (2, state) array or None
            As `Kalman.split` gives it.
        update : Update
        lifted : Lifted or None
            None at an episode's first step.
        sources : (target, candidate) array of int
        """
        accumulate(
            self.sums,
            variance,
            working,
            self._unsplit if split is None else split,
            update.kept,
            lifted is not None,
        )
        note(self.surprises, update.innovation, update.variance)
        if lifted is not None and self.wants_jacobian():
            step = lifted.diagonal, lifted.across, sources, update.innovation, update.slope
            probe(self.jacobian, self.sensors, *step)
            self.probes += 1
        self.steps += 1

    def wants_jacobian(self) -> bool:
        return not self.probes or self.steps % PROBE_EVERY == 0

    def bound(self, circular: bool) -> xr.Dataset:
        total = self.sums[:SQUARES].sum(0)
        independent = np.maximum((total**2 / np.maximum(self.sums[SQUARES], 1e-300)).min(1), 1)
        return error_bound(self.sums[:SQUARES].mean(2) / max(self.steps, 1), independent, circular)

    def linearisation(self) -> tuple[Array, Array]:
        """The mean Jacobian (state, state), and the mean of H'H (node, component, component)."""
        size = len(self.jacobian) * self.sums.shape[2]
        jacobian = self.jacobian.swapaxes(1, 2).reshape(size, size)
        return jacobian / max(self.probes, 1), self.sensors / max(self.probes, 1)


@kernel
def probe(
    jacobian: Array,
    sensors: Array,
    diagonal: Array,
    across: Array,
    sources: Array,
    innovation: Array,
    slope: Array,
) -> None:
    """Add a step's J (from `Lifted`) and H'H (from `Update`) to a `Tally`'s, if it keeps them."""
    for i in range(len(jacobian)):
        for c in range(slope.shape[2]):
            for d in range(slope.shape[2]):
                jacobian[i, i, c, d] += diagonal[i, c, d]
                for slot in range(sources.shape[1]):
                    jacobian[i, sources[i, slot], c, d] += across[i, slot, c, d]
                for m in range(slope.shape[1]):
                    if not np.isnan(innovation[i, m]):
                        sensors[i, c, d] += slope[i, m, c] * slope[i, m, d]


@kernel
def accumulate(
    sums: Array, variance: Array, working: Array, split: Array, kept: Array, continued: bool
) -> None:
    """Add a step's variances to a `Tally`'s `sums`, by cause.

    Parameters
    ----------
    sums, variance, working, split : arrays
        As in `Tally.add`.
    kept : (node, component, component) array
        As in `Update`.
    continued : bool
        False at an episode's first step.
    """
    nodes, width = variance.shape
    for i in range(nodes):
        for c in range(width):
            total, whole = variance[i, c], max(working[i, c], 1e-300)
            truncation = min(max(split[0, i * width + c] / whole, 0.0), 1.0)
            topology = min(max(split[1, i * width + c] / whole, 0.0), 1 - truncation)
            sums[TRUNCATION, i, c] += total * truncation
            sums[TOPOLOGY, i, c] += total * topology
            sums[NOISE, i, c] += total * (1 - truncation - topology)
            # The variance of a sum of squares is twice the sum of the squared covariances between steps.
            earlier = continued * min(kept[i, c, c] ** 2, 1.0) * sums[TAIL, i, c]
            sums[SQUARES, i, c] += total**2 + 2 * earlier
            sums[TAIL, i, c] = earlier + total**2
