"""An error in each node's own function, as further columns of its regression.

Without them, a wrong leak or a constant offset could be explained only by edges. For each component,

    error = b_0 + b_1 (f_i(x_i) - x_i) + B (x_i - centre)

where b_1 is the share by which the node's own rate is off. Angles have b_0 and a sine and a cosine instead.
Each coefficient is most likely exactly zero, and the sampler weighs it beside the edges.
"""

import numpy as np
from scipy.special import logit

from gkfa.arrays import Array
from gkfa.compiled import inner, kernel
from gkfa.koopman.filters.linear import typical_link_inputs
from gkfa.koopman.graph.statistics import Regression
from gkfa.model.dictionary import Expansion
from gkfa.model.model import Model

CHANCE = 0.1  # that a node's own function is off, before any data; low, so that a true model loses little
IMAGINED_NODES = 5.0  # the weight of that guess against the other nodes; as much as a small network has
# The slab's standard deviation, as a share of the node's own rate, or of a step's noise plus one edge.
# A function that is wrong by all of itself is then two deviations out.
SPREAD = 0.5
EXCUSED = 3.0  # standard errors of pre-training, within which a function is as right as it claims to be
# The terms' scales (node, component, term), the centres (node, component), and whether states are angles.
Basis = tuple[Array, Array, bool]


class OwnError:
    """The belief about the errors. Their columns are scaled so that the slab is a standard normal.

    The sampler takes columns in groups of one for each link shape, so zero columns fill the last group.

    Parameters
    ----------
    model : Model
    size : float
        The root mean square of an edge's weights.
    trusted : bool
        Take the model's functions as exact, and add no columns.
    """

    STATE = ("chance", "active", "weights")

    def __init__(self, model: Model, size: float, trusted: bool) -> None:
        (nodes, width), shapes = model.shape, len(model.link.coefficients)
        scales = _scales(model, size)[..., : 0 if trusted else None].copy()
        self.basis: Basis = scales, np.array(model.start_mean, float, order="C"), bool(model.circular)
        groups = -(-scales[0].size // shapes)
        self.columns, self._first_chance = groups * shapes, CHANCE / max(groups, 1)
        self.chance = np.full(groups, self._first_chance)  # of each group, learned from all the nodes
        self.active = np.zeros((nodes, groups), bool)
        self.weights = np.zeros((nodes, self.columns))  # those that the filter uses
        self._truncation = np.zeros((nodes, width)) if model.own_truncation is None else model.own_truncation

    def prior(self) -> tuple[Array, Array, Array]:
        """Log odds (node, group), and the slab's mean and variance (node, column)."""
        log_odds = np.broadcast_to(logit(self.chance), self.active.shape)
        return log_odds, np.zeros(self.weights.shape), np.ones(self.weights.shape)

    def learn(self, probability: Array, mean: Array, draws: Array, seen: Array) -> Array:
        """Update the prior, and correct the functions that are likelier off than not.

        Parameters
        ----------
        probability : (node, group) array
        mean, draws : (node, column) and (node, draw, column) arrays
            Of the posterior.
        seen : (node,) array of bool

        Returns
        -------
        (node, draw, column) array
            How far the corrections may be wrong.
        """
        imagined = IMAGINED_NODES * self._first_chance
        self.chance = (seen @ probability + imagined) / (seen.sum() + IMAGINED_NODES)
        used = (seen & (probability.sum(1) > 0.5))[:, None]
        self.weights = mean * used
        return (draws - mean[:, None]) * used[..., None]

    def eliminated(self, regression: Regression, mean: Array, free: Array) -> Regression:
        """The regression on the edges alone.

        Parameters
        ----------
        regression : Regression
            With these columns last.
        mean : (node, column) array
            At which columns are held.
        free : (node, column) array of bool
            These are integrated over the slab instead.
        """
        gram, moment = regression
        at = moment.shape[1] - self.columns
        moment = moment - (gram[..., at:] @ (mean * ~free)[..., None])[..., 0]
        cross = gram[:, at:] * free[..., None]
        gain = np.linalg.solve(cross[..., at:] * free[:, None] + np.eye(self.columns), cross[..., :at])
        return Regression(
            gram[:, :at, :at] - cross[..., :at].swapaxes(1, 2) @ gain,
            moment[:, :at] - (moment[:, None, at:] @ gain)[:, 0],
        )

    def probability(self, regression: Regression, draws: Array) -> Array:
        """The probability (node,) that a function errs by more than pre-training admits.

        Parameters
        ----------
        regression : Regression
            With these columns last.
        draws : (node, draw, column) array
        """
        scales, at = self.basis[0], regression.moment.shape[1] - self.columns
        if not self.columns:
            return np.zeros(len(scales))
        gram = regression.gram[:, at:, at:]
        # Compare sums of squares in the whitened rows: a draw's, and that of an offset of the admitted size.
        found = ((draws @ gram) * draws).sum(-1)
        offsets = np.einsum("ikk->ik", gram)[:, : scales[0].size : scales.shape[2]] / scales[..., 0] ** 2
        return (found > EXCUSED**2 * (offsets * self._truncation).sum(1, keepdims=True)).mean(1)

    def applied(self, own: Expansion, nodes: Array) -> Expansion:
        """The own functions, with the corrections of these `nodes` (of bool) fitted on their dictionary.

        Unless the states are angles, every term lies in the dictionary's span, and the fit is exact.
        """
        dictionary, weights, (_, centre, circular) = own.dictionary, self.weights * nodes[:, None], self.basis
        shape = 4 * dictionary.size, dictionary.width  # any number of probes above the size would do
        probes = np.random.default_rng(0).uniform(dictionary.low, dictionary.high, shape)
        lifted, found, no_links = dictionary(probes), [], np.zeros((*centre.shape, 0))
        for x, terms in zip(probes, lifted, strict=True):
            step = np.tile(x, (len(centre), 1)), own.coefficients @ terms, np.zeros(centre.shape)
            found.append(correct(self.basis, weights, *step, no_links)[1].ravel())
        skip = dictionary.width * circular  # an angle moves by a periodic amount
        change = np.linalg.lstsq(lifted[:, skip:], np.array(found))[0].T.reshape(*centre.shape, -1)
        return Expansion(dictionary, own.coefficients + np.pad(change, ((0, 0), (0, 0), (skip, 0))))


def _scales(model: Model, size: float) -> Array:
    """What each term is multiplied by, (node, component, term)."""
    width, dictionary = model.shape[1], model.own.dictionary
    edge = size**2 * (model.link.every(typical_link_inputs(model)) ** 2).mean((0, 1))
    step = np.sqrt(np.maximum(model.process_variance + edge, 1e-24))[..., None]
    if model.circular:
        return SPREAD * np.repeat(step, 1 + 2 * width, -1)
    reach = (dictionary.high - dictionary.low) / 2
    return SPREAD * np.concatenate([step, np.ones_like(step), step / reach], -1)


@inner
def write_terms(basis: Basis, i: int, c: int, x: Array, move: float, out: Array) -> None:
    """The terms of node i's component c, at the states `x`. Its own function moves it by `move`."""
    scales, centre, circular = basis
    out[0] = scales[i, c, 0]
    if circular:
        for d in range(x.shape[1]):
            out[1 + 2 * d] = scales[i, c, 1 + 2 * d] * np.sin(x[i, d])
            out[2 + 2 * d] = scales[i, c, 2 + 2 * d] * np.cos(x[i, d])
    else:
        out[1] = scales[i, c, 1] * move
        for d in range(x.shape[1]):
            out[2 + d] = scales[i, c, 2 + d] * (x[i, d] - centre[i, d])


@kernel
def correct(
    basis: Basis, weights: Array, x: Array, mean: Array, drive: Array, links: Array
) -> tuple[Array, Array]:
    """Add the estimated errors to a prediction.

    The Jacobian is left as it is: an error is small beside the function, and is taken like a known input.

    Parameters
    ----------
    basis, weights
        Those of `OwnError`.
    x : (node, component) array
        The filtered mean.
    mean, drive, links : arrays
        The `mean`, `drive` and `features` of its `Lifted`. The first two are updated in place.

    Returns
    -------
    features : (node, component, column) array
        The links, and then these columns.
    correction : (node, component) array
    """
    nodes, width, edges = links.shape
    terms = basis[0].shape[2]
    features, correction = np.zeros((nodes, width, edges + weights.shape[1])), np.zeros((nodes, width))
    values = np.empty(terms)
    for i in range(nodes):
        for c in range(width):
            for k in range(edges):
                features[i, c, k] = links[i, c, k]
            if terms:
                write_terms(basis, i, c, x, mean[i, c] - drive[i, c] - x[i, c], values)
            for term in range(terms):
                features[i, c, np.uint64(edges + c * terms + term)] = values[term]
                correction[i, c] += weights[i, c * terms + term] * values[term]
            mean[i, c] += correction[i, c]
            drive[i, c] += correction[i, c]
    return features, correction
