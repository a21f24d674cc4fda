"""`fit`: states, graph and model from one recording."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from gkfa.arrays import one_thread
from gkfa.data.recording import as_recording
from gkfa.learn.chain import Chain
from gkfa.learn.checks import certify
from gkfa.learn.constraints import Constraints, Pair, behind, select
from gkfa.learn.export import to_model
from gkfa.learn.kinds import KINDS, likely_kinds
from gkfa.learn.limits import check_data, check_memory, usable_workers
from gkfa.learn.posterior import summarise
from gkfa.learn.result import to_dataset, with_caveat
from gkfa.learn.series import Series
from gkfa.model.model import Model

DECISIVE = 10.0  # the lead in log evidence, for each target, that overturns the first guess at the kind


def fit(
    data: Any,
    *,
    model: str | os.PathLike[str] | Model | xr.Dataset = "auto",
    perturbed_until: float | None = None,
    inputs: Iterable[Any] = (),
    regulators: Iterable[Any] | None = None,
    required: Iterable[Pair] = (),
    forbidden: Iterable[Pair] = (),
    signs: Mapping[Pair, float] | None = None,
    fdr: float | None = None,
    use_positions: bool = False,
    seed: int = 0,
    workers: int | None = None,
) -> xr.Dataset:
    """Estimate each node's states, and who drives whom, with no training data.

    Args:
        data: An array (time, node) or (episode, time, node), a list of episodes, a DataFrame or an
            xarray object. NaN is a missing value.
        model: "auto", "genes", "traffic", "oscillators" or "generic". A `Model`, its path or an earlier
            result is carried on instead, by the online filter.
        perturbed_until: Each episode had its own unknown, steady perturbation until this time. By default
            the recording's attribute of that name, or else what the evidence favours. 0 means none.
        inputs: Nodes that are known inputs. They may drive others, and nothing drives them.
        regulators: The only nodes, besides inputs, that may be sources.
        required: (source, target) pairs that are edges.
        forbidden: (source, target) pairs that are not.
        signs: +1 or -1 for (source, target) pairs, should they be edges.
        fdr: Select as many edges as keep the expected false share within this. By default, those
            with a probability above 0.5.
        use_positions: Rule out leaders that drive behind their follower.
        seed: Seeds the sampler.
        workers: Threads; by default one for each core. The answer does not depend on it.

    Returns:
        States with error bars, edge probabilities and weights, response curves, a certificate, and a
        `model` that `Model.load` reads. docs/learning.md lists the variables.
    """
    _check_options(perturbed_until, fdr, seed, workers)
    recording = as_recording(data)
    names = [str(name) for name in recording.node.values]
    check_memory(len(names))
    known = Constraints.build(names, inputs, regulators, required, forbidden, signs)
    if not (isinstance(model, str) and model in ("auto", *KINDS)):
        edges_known = regulators is not None or use_positions or known.required.any() or known.signs.any()
        free = ~np.eye(len(names), dtype=bool) & ~known.inputs[:, None]
        if edges_known or (free & ~known.allowed).any():
            raise ValueError("A saved model brings its own edges. Drop the edge options, or fit afresh.")
        return _carry_on(model, recording, fdr, seed)

    recording = check_data(recording, known)
    kinds = likely_kinds(recording, ~known.inputs) if model == "auto" else [model]
    if use_positions:
        if "position" not in recording:
            raise ValueError("`use_positions` needs positions, and the recording has none. Drop the option.")
        known = replace(known, allowed=known.allowed & ~behind(recording.position.values) | known.required)
    if perturbed_until is None:
        perturbed_until = recording.attrs.get("perturbed_until")
    threads = usable_workers(recording, known, workers)
    with one_thread(), ThreadPoolExecutor(threads) as pool:

        def start(kind: str) -> Chain:
            series = Series.build(recording, kind, known.inputs)
            return Chain(series, KINDS[kind], known, perturbed_until, seed, pool.map if threads > 1 else map)

        kind = kinds[0]
        if kinds[1:] and start(kinds[1]).fitness() > start(kind).fitness() + DECISIVE:
            kind = kinds[1]
        chain = start(kind)
        posterior = summarise(chain, chain.run())
        learned = to_model(posterior, chain.series, names, known, kind == "oscillators")
        checks = certify(chain, posterior)
    return to_dataset(recording, chain.series, posterior, learned, checks, kind, fdr)


def _carry_on(model: Any, recording: xr.Dataset, fdr: float | None, seed: int) -> xr.Dataset:
    from gkfa.infer.tracking import track

    if not isinstance(model, str | os.PathLike | Model | xr.Dataset):
        raise ValueError(f"`model` must be a name, a path, a Model or a result, not {model!r}.")
    if isinstance(model, str) and not os.path.exists(model):  # noqa: PTH110
        raise ValueError(
            f"There is no model {model!r}. Choose from auto, {', '.join(KINDS)}, or give a path."
        )
    saved = Model.load(model)
    result = with_caveat(track(saved, recording, seed=seed), saved)
    return result.assign(
        edge_selected=result.edge_probability.copy(data=select(result.edge_probability.values, fdr))
    )


def _check_options(perturbed_until: Any, fdr: Any, seed: Any, workers: Any) -> None:
    if perturbed_until is not None and not (
        isinstance(perturbed_until, Real) and perturbed_until == perturbed_until
    ):
        raise ValueError(f"`perturbed_until` must be a time, not {perturbed_until!r}.")
    if fdr is not None and not (isinstance(fdr, Real) and 0 < float(fdr) < 1):
        raise ValueError(f"`fdr` is a share between 0 and 1, such as 0.1; it is {fdr!r}.")
    for name, value, least in (("seed", seed, 0), ("workers", 1 if workers is None else workers, 1)):
        if not isinstance(value, Integral) or value < least:
            raise ValueError(f"`{name}` must be a whole number, at least {least}; it is {value!r}.")
