"""`fit`: states, graph and model from one recording."""

import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gkfa.api.result import fit_result, with_selection
from gkfa.computing import computing
from gkfa.data import clock
from gkfa.data.constraints import Pair, behind
from gkfa.data.history import History, variable_names
from gkfa.data.recording import as_recording, as_table, components_of, without_samples
from gkfa.errors import InputError
from gkfa.infer.learning import learn
from gkfa.infer.limits import check_memory
from gkfa.infer.options import Options, as_names, check_numbers
from gkfa.infer.workers import Workers
from gkfa.model.model import Model
from gkfa.model.presets import PRESETS


def fit(
    data: Any = None,
    *,
    steady: Any = None,
    model: str | os.PathLike[str] | Model | xr.Dataset = "auto",
    perturbed_until: float | None = None,
    max_lag: float | None = None,
    inputs: Iterable[Any] = (),
    regulators: Iterable[Any] | None = None,
    required: Iterable[Pair] = (),
    forbidden: Iterable[Pair] = (),
    signs: Mapping[Pair, float] | None = None,
    fdr: float | None = None,
    use_positions: bool = False,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], Any] | None = None,
) -> xr.Dataset:
    """Estimate each node's states, and who drives whom, with no training data.

    Parameters
    ----------
    data : array, list of episodes, DataFrame or xarray object, optional
        Time series: (time, node), (episode, time, node) or (episode, time, node, component). NaN is missing.
    steady : DataFrame or list of them, optional
        Resting levels: a row for each experiment, a column for each node, and an `intervention` column.
    model : str, path, Model or result
        "auto", "genes", "traffic", "oscillators" or "generic". An earlier result or a saved model is
        carried on instead, as by `track`.
    perturbed_until : float, optional
        Each episode had its own unknown, steady perturbation until this time; 0 means none. Episodes on
        clocks of their own count it from their starts. By default the recording says, or the evidence.
    max_lag : float, optional
        The longest delay of an edge, in the recording's unit of time. By default an eighth of an episode.
    inputs : names
        Nodes that are known inputs. They may drive others, and nothing drives them.
    regulators : names, optional
        The only nodes, besides inputs, that may be sources.
    required, forbidden : (source, target) pairs
        Those that are edges, and those that are not.
    signs : mapping, optional
        +1 or -1 for (source, target) pairs, should they be edges.
    fdr : float, optional
        Select as many edges as keep the expected false share within this. By default, those above 0.5.
    use_positions : bool
        Rule out leaders that drive behind their follower.
    seed : int
        Seeds the samplers.
    workers : int, optional
        Threads; by default one for each core.
    executor : concurrent.futures.Executor, optional
        Samples the targets, in place of threads. The answer depends on neither.
    progress : callable, optional
        Called after each round with the rounds done, and those expected.

    Returns
    -------
    xarray.Dataset
        States with error bars, edges, checks, and a `model` that `Model.load` reads. docs/reference.md
        lists the variables.
    """
    check_numbers(perturbed_until, max_lag, fdr, seed, workers)
    if workers is not None and executor is not None:
        raise InputError("`workers` and `executor` both say where the work is done. Give one.")
    if data is None and steady is None:
        raise InputError("There is nothing to fit. Give time series, resting levels (`steady`), or both.")
    table = None if steady is None else as_table(steady)
    recording = None if data is None else as_recording(data)
    options = Options(
        max_lag=max_lag and float(max_lag),
        inputs=as_names([inputs] if isinstance(inputs, str) else inputs),
        regulators=as_names([regulators] if isinstance(regulators, str) else regulators),
        required=as_names(required),
        forbidden=as_names(forbidden),
        signs=[[as_names(pair), np.asarray(sign).tolist()] for pair, sign in (signs or {}).items()],
        seed=int(seed),
    )
    pool = Workers(workers, executor, progress)
    if recording is None and (perturbed_until is not None or max_lag is not None or use_positions):
        raise InputError("`perturbed_until`, `max_lag` and `use_positions` are for time series. Drop them.")
    if recording is not None and perturbed_until is not None:
        recording = recording.assign_attrs(perturbed_until=float(perturbed_until))
    if not (isinstance(model, str) and model in ("auto", *PRESETS)):
        from gkfa.api.carrying import carry_on

        return with_selection(carry_on(model, recording, table, options, use_positions, pool), fdr)

    if recording is None:
        assert table is not None
        recording = without_samples(table)
    if model == "auto" and recording.attrs.get("kind") in PRESETS:
        model = recording.attrs["kind"]
    options = replace(options, kind=str(model), perturbed_for=clock.perturbed_for(recording))
    with computing():
        return with_selection(_fit(recording, table, options, use_positions, pool), fdr)


def _fit(
    recording: xr.Dataset,
    steady: pd.DataFrame | None,
    options: Options,
    use_positions: bool,
    workers: Workers,
) -> xr.Dataset:
    nodes, components = [str(name) for name in recording.node.values], components_of(recording)
    names = variable_names(nodes, components)
    check_memory(len(names), len(names) if options.regulators is None else len(options.regulators))
    if use_positions:
        if "position" not in recording:
            raise InputError("`use_positions` needs positions, and the recording has none. Drop the option.")
        ruled_out = behind(recording.position.values) & ~options.constraints(nodes).required
        pairs = [[nodes[source], nodes[target]] for target, source in np.argwhere(ruled_out)]
        options = replace(options, forbidden=options.forbidden + pairs)
    history = History.of(recording, names)
    if steady is not None:
        history = history.joined(History.resting(steady, names))
    return fit_result(recording, learn(history, nodes, components, options, workers))
