"""`modes`: the slowest ways in which a fitted network moves.

They are the eigenvalues of its mean equations, made linear about the recording's mean levels. Those are the
principal Koopman eigenvalues about a resting point (Mezic 2020, "Spectrum of the Koopman operator, spectral
expansions in functional spaces, and state-space geometry"). Delays and hidden stages are further states.
"""

import os
from numbers import Integral

import numpy as np
import xarray as xr
from scipy.linalg import eig

from gkfa.arrays import Array
from gkfa.checks.gaps import explained
from gkfa.compiled import uncounted
from gkfa.computing import computing
from gkfa.data.history import RESTING
from gkfa.errors import InputError
from gkfa.model import network
from gkfa.model.model import Model
from gkfa.model.network import FELT, Memory
from gkfa.model.posterior import Draws, Posterior
from gkfa.predict import pretrained
from gkfa.words import listing

NUDGE = 0.1  # standard deviations, over which slopes are taken
FAINT = 2e-3  # a slope, each step, that is left out
MOST_STATES = 1500  # the eigenvalues' cost is cubic
NEUTRAL = 1e-3  # a rate, each step, that cannot be told from none
OF_NODES = 0.15  # a mode that lies less in the nodes belongs to a hidden stage


@computing()
def modes(model: "Model | str | os.PathLike[str] | xr.Dataset", count: int = 5) -> xr.Dataset:
    """The network's slowest modes, and whether it is stable.

    Parameters
    ----------
    model : Model, path or result
    count : int
        The most modes to give.

    Returns
    -------
    xarray.Dataset
        Over `mode`, slowest first and in the recording's unit of time: `time_constant`, negative if the mode
        grows, and `period`, NaN if it does not swing. `participation` (mode, node) is each node's share.
        `stable` is true if no mode grows. The attribute `advice` puts it in words.
    """
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"`count` must be a whole number, at least 1; it is {count!r}.")
    model = Model.load(model)
    posterior, interval = model.posterior, model.interval or 1.0
    if posterior and (posterior.history.episode == RESTING).all():
        raise InputError("Resting levels alone show no time constants. Fit a time series too.")
    nodes = np.array(
        posterior.nodes if posterior else model.nodes or [str(each) for each in range(model.shape[0])], object
    )
    matrix, owner = _linear(posterior) if posterior else _of_one_step(model)
    values, left, right = eig(matrix, left=True)
    shares = abs(left * right)  # participation factors (Perez-Arriaga, Verghese and Schweppe 1982)
    shares /= shares.sum(0) + 1e-300
    part = np.zeros((len(nodes), len(values)))
    np.add.at(part, owner[owner >= 0] // model.shape[1], shares[owner >= 0])
    kept = [
        k
        for k in np.argsort(-abs(values), kind="stable")
        if values[k].imag >= 0 and part[:, k].sum() > OF_NODES
    ][:count]
    rate, turn = -np.log(abs(values[kept]) + 1e-300), abs(np.angle(values[kept]))
    with np.errstate(divide="ignore"):
        lasting, period = interval / np.where(abs(rate) < NEUTRAL, 0, rate), 2 * np.pi * interval / turn
    result = xr.Dataset(
        {
            "time_constant": ("mode", lasting),
            "period": (
                "mode",
                np.where(turn > np.maximum(abs(rate) / 2, 1e-6), period, np.nan),
            ),  # else it is gone before it swings back
            "participation": (("mode", "node"), (part[:, kept] / part[:, kept].sum(0)).T),
            "stable": bool((rate > -NEUTRAL).all()),
        },
        {"mode": np.arange(1, len(kept) + 1), "node": nodes},
    )
    return explained(result.assign_attrs(advice=_in_words(result)))


def _in_words(found: xr.Dataset) -> str:
    sentences = [
        "The network is stable: it damps small disturbances."
        if found.stable
        else "The network is unstable at its mean levels: it leaves them, to swing or to rest elsewhere."
    ]
    for place, rank in zip(range(found.sizes["mode"]), ("slowest", "next", "third"), strict=False):
        mode = found.isel(mode=place)
        lasting, period, share = float(mode.time_constant), float(mode.period), mode.participation.values
        nodes = [found.node.values[node] for node in np.argsort(-share) if share[node] > 0.3 * share.max()]
        course = (
            "neither fades nor grows"
            if np.isinf(lasting)
            else f"{'fades' if lasting > 0 else 'grows'} with a time constant of {abs(lasting):.3g}"
        )
        swing = "" if np.isnan(period) else f" and swings with a period of {period:.3g}"
        sentences.append(f"Its {rank} mode, in {listing(nodes, 4)}, {course}{swing}.")
    return " ".join(sentences)


def _linear(posterior: Posterior) -> tuple[Array, Array]:
    """The matrix of one step, and the node that each state is, or -1 for a delay or a stage."""
    draws, nodes = posterior.draws, len(posterior.names)
    slopes = _mean_slopes(draws)
    keep, mixing = np.exp(-draws.rate).mean(0), np.r_[np.eye(nodes), draws.mixing, np.zeros((2, nodes))]
    free = np.flatnonzero(posterior.learned & ~posterior.inputs)
    if len(free) > MOST_STATES // 3:  # the others feed nothing back, and only fade by themselves
        free = free[
            np.argsort(
                -posterior.graph(np.arange(len(posterior.nodes)))[1].sum(1).repeat(posterior.width)[free]
            )[: MOST_STATES // 3]
        ]
    slopes, mixing, strength = slopes[free], mixing[:, free], abs(slopes[free]).max(0)
    taps = [
        k
        for k in np.argsort(-strength)
        if strength[k] > FAINT * (not posterior.relative) and mixing[draws.tap_signal[k]].any()
    ]
    # Each new state is `present` times the new states, plus `before` times the old ones.
    size = MOST_STATES + int(draws.tap_lag.max()) + 2
    present, before, count = np.zeros((size, size)), np.zeros((size, size)), len(free)
    before[range(count), range(count)] = keep[free]
    delayed: dict[tuple[int, int], int] = {}  # the state that holds a signal as it was some steps ago
    for k in taps:
        if count > MOST_STATES:
            break
        signal, lag, stage = int(draws.tap_signal[k]), int(draws.tap_lag[k]), draws.tap_stage[k]
        reading = np.r_[mixing[signal], np.zeros(size - len(free))]
        for back in range(1, lag + (stage > 0 and lag > 0)):
            if (signal, back) not in delayed:
                delayed[signal, back], before[count], count = count, reading, count + 1
            reading = np.eye(1, size, delayed[signal, back])[0]
        # With a stage, `reading` is its input a step earlier. `new` is that input now.
        new = np.array(
            [reading, 0 * reading]
            if lag == 0
            else [0 * reading, reading if stage == 0 else before[reading.argmax()]]
        )
        if stage > 0:
            old = np.array([0 * reading, reading])
            level = np.eye(2, 1, -1) * np.eye(1, size, count)
            fade = np.exp(-1 / stage)
            after = new - stage * (new - old) + fade * (level - old + stage * (new - old))
            (present[count], before[count]), count = after, count + 1
            new = (new + old) / 2 - stage * (after - level)
        used = np.flatnonzero(new.any(0))
        present[: len(free), used] += np.outer(slopes[:, k], new[0, used])
        before[: len(free), used] += np.outer(slopes[:, k], new[1, used])
    matrix = np.linalg.solve(np.eye(count) - present[:count, :count], before[:count, :count])
    return matrix, np.r_[free, np.full(count - len(free), -1)]


def time_constants(posterior: Posterior) -> Array:
    """(node,): the steps for which a node remembers a push, through its decay and all its own past together.

    They are those of the plain decay with the same mean delay. A node whose own terms damp nothing gets that
    of its bare rate.
    """
    draws, slopes = posterior.draws, _mean_slopes(posterior.draws)
    keep, own = np.exp(-draws.rate).mean(0), slopes * (draws.tap_signal == np.arange(len(slopes))[:, None])
    lost, delayed = 1 - keep - own.sum(1), keep + own @ (draws.tap_lag + draws.tap_stage)
    damped = (lost > 0) & (delayed > 0)
    return 1 / np.where(damped, np.log1p(abs(lost) / (abs(delayed) + 1e-300)), draws.rate.mean(0))


def _mean_slopes(draws: Draws) -> Array:
    memory, slopes = Memory.empty(draws), np.zeros((len(draws.zero), len(draws.tap_lag)))
    memory.start(draws, np.zeros(len(draws.zero)), 0.0)
    _slopes(draws, memory, np.zeros(len(draws.column_shift)), slopes)
    return slopes


@uncounted
def _slopes(draws: Draws, memory: Memory, values: Array, out: Array) -> None:
    """(node, tap): what a unit of each tap adds to a step, on average over the draws."""
    count, nodes = draws.rate.shape
    for c in range(len(values)):
        values[c] = network.column_value(draws, memory, c)
    for owner in range(count * nodes):
        d, i = owner // nodes, owner % nodes
        gain = -np.expm1(-draws.rate[d, i]) / draws.rate[d, i] / (2 * NUDGE * count)
        for e in range(draws.starts[owner], draws.starts[owner + 1]):
            c = draws.column[e]
            for place in range(-1, draws.column_taps.shape[1]):
                k = draws.column_factor[c] if place < 0 else draws.column_taps[c, place]
                if k < 0 or (
                    place >= 0 and (draws.column_weights[c, place] == 0 or k == draws.column_factor[c])
                ):
                    continue
                for way in (1.0, -2.0, 1.0):
                    memory.taps[FELT, k] += way * NUDGE
                    values[c] = network.column_value(draws, memory, c)
                    if abs(memory.taps[FELT, k] - memory.taps[network.INPUT, k]) > NUDGE / 2:
                        out[i, k] += np.sign(way) * gain * network.node_input(draws, values, d, i, 1.0)


def _of_one_step(model: Model) -> tuple[Array, Array]:
    if model.edges is None:
        raise InputError(
            "This model knows no graph. Give it one with `with_graph`, or use the model of a fit."
        )
    size = model.start_mean.size
    graph = (model.edges.probability * (1 - np.eye(model.shape[0])))[..., None] * model.edges.mean
    nudge = NUDGE * np.sqrt(model.start_variance).ravel()
    starts = model.start_mean + np.r_[np.diag(nudge), -np.diag(nudge)].reshape(-1, *model.shape)
    plan = np.r_[np.full(size, np.nan), np.zeros(len(model.inputs))][None], np.ones((1, size))
    ends = pretrained.onward(
        model, np.broadcast_to(graph, (2 * size, *graph.shape)), starts, *plan, None
    ).reshape(2, size, size)
    return (ends[0] - ends[1]).T / (2 * nudge), np.arange(size)
