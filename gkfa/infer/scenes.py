"""A cleaned history as the scene that terms are built from."""

from dataclasses import replace

import numpy as np

from gkfa.arrays import Array
from gkfa.data.constraints import Constraints
from gkfa.data.history import History
from gkfa.data.series import Series, Units
from gkfa.infer.options import Options
from gkfa.model.terms.levels import levels_differ
from gkfa.model.terms.term import Scene

# Steps that the network's own transient may last. In a shorter episode it cannot be told from a trend. Nobody
# knows its length, so chains take these in turn.
TRANSIENTS = (60, 45, 80, 52, 69, 39, 92)


def scene_of(
    history: History,
    names: list[str],
    known: Constraints,
    width: int,
    options: Options,
    since: Array | None,
    units: Units,
) -> Scene:
    series = Series.build(history, names, units, known.inputs)
    if units == "own" and levels_differ(series, np.flatnonzero(series.seen & ~known.inputs)):
        series = series.within_episodes(~known.inputs)
    series = series if since is None else series.forgetting(since)
    longest, perturbed = (
        time and time / series.interval for time in (options.max_lag, options.perturbed_for)
    )
    if perturbed is None and units != "own":  # where nothing decays, a perturbation would be a drift
        perturbed = 0.0
    targets, allowed = np.flatnonzero(series.seen & ~known.inputs), series.seen & known.allowed.any(0)
    sources = np.flatnonzero(allowed if allowed.any() else series.seen)
    return Scene(series, names, targets, sources, known.inputs, width, longest, perturbed)


def with_transient(scene: Scene, chain: int) -> Scene:
    """The scene as the chain with this number takes it. Chains that take it alike share their searches."""
    series, transient = scene.series, TRANSIENTS[chain % len(TRANSIENTS)]
    span = series.span * bool(series.gap.any())
    lasting, turning = span >= transient, span >= transient / 2
    # In one long series, the end of a perturbation is a shift of level.
    alone = scene.perturbed_for is None and lasting and len(series.starts) == 1
    found = scene.found.setdefault(f"{lasting} {turning}", {})
    perturbed = 0.0 if alone else scene.perturbed_for
    return replace(scene, lasting=lasting, turning=turning, perturbed_for=perturbed, found=found)
