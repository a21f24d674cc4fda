"""Each target's candidate sources: an array (target, candidate), sorted along each row."""

from collections.abc import Iterator

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import kernel
from gkfa.koopman.settings import Settings
from gkfa.model.model import Model

GRAM_BYTES = 12e6  # about a processor's cache; while all Gram matrices fit, every source is a candidate
SCREENED_CANDIDATES = 24  # several times the sources of a target in a sparse network
PAIRS_AT_ONCE = 2**23  # 32 MB in single precision: enough for a matrix product to reach its full speed


def first_candidates(model: Model, settings: Settings, may_screen: bool) -> tuple[Array, bool]:
    """The sources that each target weighs first: the likeliest under the prior, with ties drawn at random.

    Parameters
    ----------
    model : Model
        Its `edges`, if any, are the prior.
    settings : Settings
        For `candidates` and `seed`.
    may_screen : bool
        Whether possible sources may be left out, for screening to find.

    Returns
    -------
    sources : (target, candidate) array of int
    screened : bool
        Whether some were left out.
    """
    nodes, width = model.shape
    possible, likely = max(nodes - 1, 1), 0
    if model.edges is not None:
        prior = model.edges.probability.astype(float)
        np.fill_diagonal(prior, -1)
        possible, likely = max(int((prior > 0).sum(1).max()), 1), int((prior >= 0.5 + 1e-9).sum(1).max())
    count, rng = possible, np.random.default_rng(settings.seed)
    if may_screen and width == model.noise_variance.shape[1] == 1:
        fits = 8 * nodes * (possible * len(model.link.coefficients)) ** 2 <= GRAM_BYTES
        asked = settings.candidates or (possible if fits else SCREENED_CANDIDATES)
        count = min(max(asked, likely + 1), possible)
    if model.edges is None:
        steps = [rng.choice(possible, count, replace=False) for _ in range(nodes)]
        sources = (np.arange(nodes)[:, None] + 1 + np.array(steps)) % nodes
    else:
        prior += 1e-12 * rng.random(prior.shape) * (prior > 0)
        sources = np.argsort(-prior, 1)[:, :count]
    return np.sort(sources, 1), count < possible


def target_blocks(nodes: int) -> Iterator[slice]:
    """Runs of targets so short that an array over (target, every source) stays small."""
    size = max(PAIRS_AT_ONCE // nodes, 1)
    return (slice(first, min(first + size, nodes)) for first in range(0, nodes, size))


@kernel
def slots_of(sources: Array, target: Array, source: Array) -> Array:
    """Where some pairs stand among the candidates, by bisection.

    Parameters
    ----------
    sources : (target, candidate) array of int
    target, source : (pair,) arrays of int

    Returns
    -------
    (pair,) array of int
        The place of each source in its target's row, or -1 if it is no candidate.
    """
    slots = np.empty(len(target), np.int64)
    for pair in range(len(target)):
        row, wanted, low, size = np.uint64(target[pair]), source[pair], 0, sources.shape[1]
        while size > 1:
            half = size // 2
            low += half * (sources[row, np.uint64(low + half)] <= wanted)
            size -= half
        slots[pair] = low if sources[row, low] == wanted else -1
    return slots
