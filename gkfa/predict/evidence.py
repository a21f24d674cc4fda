"""Why an edge is believed: its response under each draw, and its part in the target's predictions.

Here a node is a place in `Posterior.names`, and `pairs` is (pair, 2): a source and a target.
"""

import math
from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import inner, uncounted
from gkfa.data.history import RESTING, History
from gkfa.model import network
from gkfa.model.network import FELT, Memory
from gkfa.model.posterior import Draws, Posterior
from gkfa.stream import bank
from gkfa.stream.follower import Follower

POINTS = 21  # on a response curve
CONTEXTS = 8  # recorded rows over which a promoter's other regulators are averaged
BAND = (0.05, 0.95)


class Response(NamedTuple):
    """In the recording's units. Curves are (pair, point), and NaN for an edge that no draw has."""

    level: Array  # of the source, or of the source minus the target where links act on differences
    mean: Array  # the shift of the target's resting level, or there its rate of change
    low: Array  # 90% of the draws that have the edge lie between these two
    high: Array
    draws: Array  # (pair,): how many have it


class Predictions(NamedTuple):
    """In the recording's units. With every edge, a sample is predicted as `rows.values - error`."""

    rows: History
    error: Array  # (row, node), of the prediction from the rows before; NaN where there is none
    contribution: Array  # (row, pair): the target's prediction with the edge, less that without


def responses(posterior: Posterior, pairs: Array) -> Response:
    """Each edge's response to a source that stays at one level, with its doubt over the posterior's draws.

    Parameters
    ----------
    posterior : Posterior
    pairs : array (pair, 2) of int
        Sources and targets.

    Returns
    -------
    Response
    """
    draws, centre, scale = posterior.draws, posterior.centre, posterior.scale
    recorded = np.nan_to_num((posterior.levels.values - centre) / scale)
    context = recorded[np.linspace(0, len(recorded) - 1, CONTEXTS).astype(int)] * (not posterior.relative)
    signals = np.c_[context, context @ draws.mixing.T, np.zeros((CONTEXTS, 2))]
    memory, values = Memory.empty(draws), np.zeros(len(draws.column_shift))
    found, count = np.full((4, len(pairs), POINTS), np.nan), np.zeros(len(pairs), int)
    for place, (source, target) in enumerate(pairs.tolist()):
        found[0, place], grid = _levels(posterior, recorded, source, target)
        curves = np.empty((len(draws.rate), POINTS))
        _inputs(draws, memory, signals, source, target, grid, values, curves)
        if posterior.relative:
            curves /= posterior.interval
        else:  # counted from the mean over the recording
            nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, recorded[:, source])
            usual = curves @ np.bincount(nearest, minlength=POINTS) / len(nearest)
            curves = (curves - usual[:, None]) / draws.rate[:, target, None]
        curves = curves[~np.isnan(curves[:, 0])] * posterior.unit[target]
        count[place] = len(curves)
        if len(curves):
            found[1:, place] = curves.mean(0), *np.quantile(curves, BAND, axis=0)
    return Response(found[0], found[1], found[2], found[3], count)


def predictions(posterior: Posterior, pairs: Array, most_rows: int) -> Predictions:
    """Predict each sample from those before it, and find each edge's part in that.

    Without an edge, its source's effect stays at its mean. Nothing is fitted again, so no rival steps in.

    Parameters
    ----------
    posterior : Posterior
    pairs : array (pair, 2) of int
        Sources and targets.
    most_rows : int
        Only the latest samples are used, at most this many. The cost is linear in them.

    Returns
    -------
    Predictions
    """
    timed = posterior.history.take(posterior.history.episode != RESTING)
    starts = np.flatnonzero(timed.first)
    whole = starts[starts >= len(timed) - most_rows]  # an episode's perturbation counts from its start
    latest = slice(whole[0] if len(whole) else -most_rows, None)
    rows = posterior.levels.take(posterior.history.episode != RESTING).take(latest)
    follower, gaps = Follower(posterior, guarded=False), rows.steps(posterior.interval)
    error, kept = np.empty((2, *rows.values.shape))
    columns = np.empty((len(rows), len(posterior.draws.column_shift)), np.float32)
    for row, first in enumerate(rows.first):
        if first:
            follower.new_episode(rows.time[row])
        found = follower.step(rows.values[row], gaps[row], str(rows.intervention[row]), rows.replicates[row])
        error[row], kept[row] = found[bank.INNOVATION], found[bank.KEPT]
        columns[row] = follower.bank.belief.values
    part = np.zeros((len(rows), len(pairs)))
    if (gaps > 0).any() and len(pairs):
        usual, production = columns[gaps > 0].mean(0), np.roll(rows.actions(posterior.names)[1], 1, 0)
        _pushes(posterior.draws, columns, usual, usual.copy(), np.array(pairs), production, gaps, part)
        # The filter is linear in its input, and carries on the share of an error that a sample leaves.
        for row in np.flatnonzero(gaps > 0).tolist():
            part[row] += kept[row - 1, pairs[:, 1]] * part[row - 1]
    unit = posterior.scale * posterior.sensors.slope(
        np.where(np.isnan(rows.values), posterior.centre, rows.values)
    )
    return Predictions(timed.take(latest), error * unit, part * unit[:, pairs[:, 1]])


def _levels(posterior: Posterior, recorded: Array, source: int, target: int) -> tuple[Array, Array]:
    """Where a response is drawn: in the user's units, and as the source's working values."""
    centre, scale = posterior.centre, posterior.scale
    if not posterior.relative or posterior.inputs[source]:
        low, high = np.quantile(recorded[:, source], [0.01, 0.99])
        grid = np.linspace(low, high, POINTS)
        return posterior.sensors.laws[source].reading(grid * scale[source] + centre[source]), grid
    own = target - target % posterior.width + source % posterior.width
    apart = abs(posterior.levels.values[:, source] - posterior.levels.values[:, own])
    apart = apart[~np.isnan(apart)]
    widest = np.pi if posterior.circular else np.quantile(apart, 0.99) if len(apart) else scale[source]
    level = np.linspace(-widest, widest, POINTS)
    return level * posterior.sensors.unit[source], (level + centre[own] - centre[source]) / scale[source]


@inner
def _steady_value(draws: Draws, memory: Memory, signals: Array, c: int) -> float:
    """A column's value once the signals have stood still for longer than every delay."""
    for tap in draws.column_taps[c]:
        memory.taps[FELT, tap] = signals[draws.tap_signal[tap]]
    if draws.column_factor[c] >= 0:
        memory.taps[FELT, draws.column_factor[c]] = signals[draws.tap_signal[draws.column_factor[c]]]
    return network.column_value(draws, memory, c)


@inner
def _entries(draws: Draws, d: int, source: int, target: int) -> tuple[int, int]:
    """The range of the target's entries in draw d; an empty one unless the source is among them."""
    owner = d * len(draws.zero) + target
    for e in range(draws.starts[owner], draws.starts[owner + 1]):
        if draws.column_source[draws.column[e]] == source:
            return draws.starts[owner], draws.starts[owner + 1]
    return 0, 0


@uncounted
def _inputs(
    draws: Draws,
    memory: Memory,
    signals: Array,
    source: int,
    target: int,
    grid: Array,
    values: Array,
    out: Array,
) -> None:
    """What the source adds to the target's input (draw, point), averaged over the rows of `signals`."""
    for d in range(len(out)):
        first, end = _entries(draws, d, source, target)
        for point in range(len(grid)):
            out[d, point] = 0.0 if end else np.nan
        contexts = 1 if draws.ceiling[d, target] == 0 else len(signals)  # in a sum, the others cancel
        for context in range(contexts if end else 0):
            levels, before = signals[context], signals[context, source]
            for c in draws.column[first:end]:
                values[c] = _steady_value(draws, memory, levels, c) * (draws.column_source[c] != source)
            without = network.node_input(draws, values, d, target, 1.0)
            for point in range(len(grid)):
                levels[source] = grid[point]
                for c in draws.column[first:end]:
                    if draws.column_source[c] == source:
                        values[c] = _steady_value(draws, memory, levels, c)
                out[d, point] += (network.node_input(draws, values, d, target, 1.0) - without) / contexts
            levels[source] = before


@uncounted
def _pushes(
    draws: Draws,
    columns: Array,
    usual: Array,
    cut: Array,
    pairs: Array,
    production: Array,
    gaps: Array,
    out: Array,
) -> None:
    """What each edge adds to its target within each step (row, pair), as a mean over the draws."""
    count = len(draws.rate)
    for row in range(len(columns)):
        for pair in range(len(pairs)):
            source, target = pairs[pair, 0], pairs[pair, 1]
            for d in range(count):
                first, end = _entries(draws, d, source, target)
                if end:
                    for c in draws.column[first:end]:
                        cut[c] = usual[c] if draws.column_source[c] == source else columns[row, c]
                    change = network.node_input(draws, columns[row], d, target, production[row, target])
                    change -= network.node_input(draws, cut, d, target, production[row, target])
                    rate = draws.rate[d, target]
                    out[row, pair] -= change * math.expm1(-rate * gaps[row]) / rate / count
