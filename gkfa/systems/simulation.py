"""Draw a network, a recording of it, and samples to pre-train on."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gkfa.arrays import Array, wrap
from gkfa.data.recording import AXES, as_recording
from gkfa.errors import InputError
from gkfa.koopman.edmd import Samples
from gkfa.systems import networks
from gkfa.systems.networks import Network
from gkfa.systems.pcrlb import posterior_bound
from gkfa.systems.troubles import Troubles

SHARED: dict[str, Any] = {
    "snr_db": None,  # sets noise_std from the spread of the signal
    "noise_std": None,
    "process_std": None,
    "seen": 1.0,  # the share of nodes that have a sensor, or their number if above 1
    "missing": 0.0,  # the share of their values lost at random
    "rewire": 0.0,  # the share of edges that move to another source
    "rewire_at": 0.5,  # as a share of the whole recording
    "training_samples": 2000,
} | asdict(Troubles())
SYSTEMS: dict[str, tuple[Callable[..., Network], dict[str, Any]]] = {
    "hill": (networks.hill, {"episodes": 40, "steps": 25}),
    "kuramoto": (networks.kuramoto, {"episodes": 20, "steps": 100, "seen": 5 / 6}),
    "car_following": (networks.car_following, {"episodes": 20, "steps": 50}),
    "van_der_pol": (networks.van_der_pol, {"episodes": 10, "steps": 100}),
    "saturating": (networks.saturating, {"episodes": 1, "steps": 800}),
}
BOUND_EPISODES = 64


@dataclass(frozen=True, eq=False)
class Simulation:
    """Estimators get `recording` and `samples`. The rest is for scores and oracles."""

    recording: xr.Dataset
    samples: Samples
    truth: xr.Dataset
    network: Network
    troubles: Troubles = Troubles()

    def pcrlb(self) -> float:
        """The lowest RMSE over the seen nodes that a filter could reach, given the final true graph."""
        if self.troubles != Troubles():  # the bound is derived for independent Gaussian noise
            return np.nan
        episodes, steps = self.recording.observation.shape[:2]
        present = self.recording.observation.notnull().values.reshape(episodes * steps, -1).mean(0)
        graphs = [self.network.adjacency] * (BOUND_EPISODES * steps)
        paths = _paths(self.network, graphs, BOUND_EPISODES, np.random.default_rng(0))
        return posterior_bound(self.network, paths, present.reshape(paths.shape[2], -1))


def defaults(system: str) -> dict[str, Any]:
    """Every setting that `simulate` takes for this system."""
    if system not in SYSTEMS:
        raise InputError(f"There is no system {system!r}. Choose from {', '.join(SYSTEMS)}.")
    build, usual = SYSTEMS[system]
    return _keywords(build) | SHARED | usual


def simulate(system: str, seed: int = 0, **settings: Any) -> Simulation:
    """One seed keeps its network and its states across noise levels, and its network across lengths."""
    known = defaults(system)
    for name in settings.keys() - known.keys():
        raise InputError(f"{system} has no setting {name!r}. It has {', '.join(known)}.")
    given = known | settings
    _check(given)
    build = SYSTEMS[system][0]
    graph_rng, state_rng, noise_rng, training_rng, trouble_rng = np.random.default_rng(seed).spawn(5)
    troubles = Troubles(**{name: given[name] for name in asdict(Troubles())})
    network = build(graph_rng, **{name: given[name] for name in _keywords(build)})
    network = replace(
        network, **{key: given[key] for key in ("noise_std", "process_std") if given[key] is not None}
    )
    nodes, total = given["nodes"], given["episodes"] * given["steps"]
    unseen = graph_rng.permutation(nodes)[round(given["seen"] * (nodes if given["seen"] <= 1 else 1)) :]
    earlier, switch = network.adjacency, round(given["rewire_at"] * total)
    network = replace(network, adjacency=_rewired(earlier, given["rewire"], graph_rng))
    graphs = [earlier] * switch + [network.adjacency] * (total - switch)
    states = _paths(network, graphs, given["episodes"], state_rng, troubles, trouble_rng)
    states = states + troubles.background(states, trouble_rng)

    clean = network.measure(states) if network.measure else states
    if given["snr_db"] is not None:
        spread = np.pi / 3**0.5 if network.circular else np.sqrt(clean.var((0, 1)).mean())
        network = replace(network, noise_std=spread / 10 ** (given["snr_db"] / 20))
    observed = clean + noise_rng.normal(0, network.noise_std, clean.shape)
    if network.circular:
        states, observed = wrap(states), wrap(observed)
    observed = troubles.faults(observed, trouble_rng)
    observed[:, :, unseen] = np.nan
    observed[noise_rng.random(observed.shape[:3]) < given["missing"]] = np.nan

    names = np.array([f"n{index}" for index in range(nodes)], object)
    coords = {"time": (np.arange(given["steps"]) * network.interval).round(9), "node": names}

    def labelled(values: Array) -> xr.DataArray:
        array = xr.DataArray(values, coords | {"component": np.array(network.components, object)}, AXES)
        return array if len(network.components) > 1 else array.squeeze("component", drop=True)

    truth = xr.Dataset(
        {"true_state": labelled(states), "true_adjacency": (("source", "target"), network.adjacency.T)},
        {"source": names, "target": names},
        {"circular": int(network.circular), "direct": int(network.measure is None), "weighted": 1},
    )
    if given["rewire"]:
        truth["earlier_adjacency"] = (("source", "target"), earlier.T)
        truth.attrs["rewire_at"] = given["rewire_at"]
    samples = _training(network, given["training_samples"], training_rng)
    return Simulation(as_recording(labelled(observed)), samples, truth, network, troubles)


def _keywords(build: Callable[..., Network]) -> dict[str, Any]:
    return {name: each.default for name, each in inspect.signature(build).parameters.items() if name != "rng"}


def _check(given: dict[str, Any]) -> None:
    for name, value in given.items():
        if value is not None and (isinstance(value, bool | str) or not np.isfinite(value)):
            raise InputError(f"`{name}` must be a number, not {value!r}.")
    for name, least in {"nodes": 2, "episodes": 1, "steps": 2, "training_samples": 16}.items():
        if not isinstance(given[name], int | np.integer) or given[name] < least:
            raise InputError(f"`{name}` must be a whole number, at least {least}; it is {given[name]!r}.")
    for name in ("missing", "rewire", "rewire_at", "density"):
        if not 0 <= given.get(name, 0) <= 1:
            raise InputError(f"`{name}` is a share, from 0 to 1; it is {given[name]!r}.")
    for name in ("seen", "noise_std", "process_std", "hill_coefficient"):
        if given.get(name) is not None and given[name] <= 0:
            raise InputError(f"`{name}` must be above 0; it is {given[name]!r}.")
    if given["snr_db"] is not None and given["noise_std"] is not None:
        raise InputError("`snr_db` and `noise_std` both set the noise. Give one.")


def _paths(
    network: Network,
    graphs: list[Array],
    episodes: int,
    rng: np.random.Generator,
    troubles: Troubles | None = None,
    trouble_rng: np.random.Generator | None = None,
) -> Array:
    """States (episode, time, node, component); `graphs` holds the adjacency in force at each sample."""
    steps = len(graphs) // episodes
    states = np.empty((episodes, steps, len(network.adjacency), len(network.components)))
    states[:, 0] = rng.uniform(*network.start, states[:, 0].shape)
    noise = np.moveaxis(rng.normal(size=(steps - 1, *states[:, 0].shape)), 0, 1)
    lags = np.ones(network.adjacency.shape, int)
    if troubles and trouble_rng:
        noise = troubles.shocks(noise, trouble_rng)
        lags = trouble_rng.integers(1, max(int(troubles.delay), 1) + 1, lags.shape)
    for step in range(1, steps):
        final = np.array([graph is network.adjacency for graph in graphs[step::steps]])
        for chosen, graph in ((final, network.adjacency), (~final, graphs[0])):
            if chosen.any():
                target, source = np.nonzero(graph)
                felt = states[:, np.maximum(step - lags[target, source], 0), source]
                states[chosen, step] = network.advance(states[chosen, step - 1], graph, felt[chosen])
        states[:, step] += network.process_std * noise[:, step - 1]
    return states


def _rewired(adjacency: Array, share: float, rng: np.random.Generator) -> Array:
    after = adjacency.copy()
    edges = np.argwhere(adjacency)
    for target, source in rng.permutation(edges)[: round(share * len(edges))]:
        free = (adjacency[target] == 0) & (after[target] == 0) & (np.arange(len(after)) != target)
        if free.any():
            after[target, rng.choice(np.flatnonzero(free))] = adjacency[target, source]
            after[target, source] = 0
    return after


def _training(network: Network, count: int, rng: np.random.Generator) -> Samples:
    """Isolated nodes and a lone edge, probed where episodes start and over all the range beyond."""
    nodes, width = len(network.adjacency), len(network.components)

    def draw(members: int) -> Array:
        near = rng.random((count, members, 1)) < 0.5
        return np.where(
            near, *(rng.uniform(*span, (count, members, width)) for span in (network.start, network.reach))
        )

    states, ends = draw(nodes), draw(2)
    inputs = ends[:, 0] - ends[:, 1] if network.relative else ends[:, 0]
    inputs = wrap(inputs) if network.circular else inputs
    after = network.own(states) + rng.normal(0, network.process_std, states.shape)
    clean = network.measure(states) if network.measure else states
    measured = clean + rng.normal(0, network.noise_std, clean.shape)
    by_node = (values.transpose(1, 0, 2) for values in (states, after, measured))
    return Samples(
        next(by_node),
        next(by_node),
        next(by_node),
        inputs,
        network.link(inputs),
        network.relative,
        network.circular,
        rng.uniform(*network.start, (nodes, count, width)),
    )
