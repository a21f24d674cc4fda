"""A cleaned history as the scene that terms are built from."""

import numpy as np

from gkfa.arrays import Array
from gkfa.data.constraints import Constraints
from gkfa.data.history import History
from gkfa.data.series import Series, Units
from gkfa.infer.options import Options
from gkfa.model.terms.levels import levels_differ
from gkfa.model.terms.term import Scene
from gkfa.model.terms.trends import SHORTEST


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
    # No perturbation is searched for where nothing decays, since it would be a drift; nor in one long series,
    # where its end is a shift of level.
    if perturbed is None and (units != "own" or (len(series.starts) == 1 and series.span >= SHORTEST)):
        perturbed = 0.0
    targets, allowed = np.flatnonzero(series.seen & ~known.inputs), series.seen & known.allowed.any(0)
    sources = np.flatnonzero(allowed if allowed.any() else series.seen)
    return Scene(series, names, targets, sources, known.inputs, width, longest, perturbed)
