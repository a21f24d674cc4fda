"""What the page adds from a fit's posterior: evidence, forecasts, knockouts, drivers and experiments."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import entr

import gkfa
from gkfa.arrays import Array, wrap
from gkfa.data.history import RESTING
from gkfa.errors import InputError, NumericalError, own_faults
from gkfa.model.posterior import Posterior
from gkfa.predict import evidence, influence
from gkfa.predict.experiments import MOST_SIMULATED, SIMULATED, default_intervention
from gkfa_flows.report.charts import short
from gkfa_flows.report.clocks import clock_of
from gkfa_flows.report.details import rows_for
from gkfa_flows.report.network import Driver, Network
from gkfa_flows.report.packing import rounded
from gkfa_flows.report.page import Table
from gkfa_flows.report.views import turn_of

MOST_STEPS, FORECAST_NODES = 20, 500  # of a forecast; and nodes times episodes, which bounds its cost
MOST_MOVED = 12  # nodes that are listed for a knockout
MOVED = 0.1  # standard deviations of a node, from which its shift is listed
REACHED, MOST_REACHED = 0.25, 40  # a driver's least correlation with a node that is joined to it
FEWEST_CANDIDATES = 10


@own_faults()
def add_predictions(
    details: dict[str, Any], run: xr.Dataset, network: Network, model: gkfa.Model, values: int, share: float
) -> None:
    """Fill in `details` and the network's drivers, in a `share` of the time that one report may take."""
    posterior = model.posterior
    assert posterior is not None
    places = {name: index for index, name in enumerate(posterior.nodes)}
    # (node, component): where the network's nodes are among the posterior's
    variables = np.array([places[name] for name in network.names])[:, None] * posterior.width + np.arange(
        posterior.width
    )
    details["draws"] = len(posterior.draws.rate)
    _add_evidence(details, run, network, posterior, variables, values)
    if "clock" in details:
        _add_forecasts(details, run, model, variables, share)
    if not posterior.circular:  # phases never rest
        _add_knockouts(details, network, posterior, variables, share)
    network.drivers = _drivers(network, posterior, variables)


@own_faults()
def experiments(model: gkfa.Model) -> Table | None:
    posterior = model.posterior
    assert posterior is not None
    doubt = (entr(posterior.probability) + entr(1 - posterior.probability)).sum(0)
    sources = [node for node in posterior.sources[np.argsort(-doubt)] if posterior.learned[node]]
    if not sources:
        return None
    tried = len(sources)
    if not posterior.relative and len(posterior.names) <= MOST_SIMULATED:  # then each one is simulated
        tried = max(int(influence.WORK / influence.rest_cost(posterior) / SIMULATED), FEWEST_CANDIDATES)
    found = gkfa.suggest(model, 3, [posterior.names[node] for node in sorted(sources[:tried])])
    rows = [
        [text, edges.replace(" -> ", " → "), f"{bits:.2g}"]
        for text, edges, bits in zip(
            found.intervention.values, found.settles.values, found.information.values, strict=True
        )
    ]
    caption = (
        "Best first. A*0 knocks A out, and A=2 holds it at 2. One bit is the doubt of one edge at even odds."
    )
    if len(sources) > tried:
        caption += f" The {tried} most doubtful sources were tried; `gkfa suggest` tries all."
    return Table(caption, ["experiment", "edges that it should settle", "bits"], rows, labels=2, wraps=True)


def _add_evidence(
    details: dict[str, Any],
    run: xr.Dataset,
    network: Network,
    posterior: Posterior,
    variables: Array,
    values: int,
) -> None:
    most_rows, edges = rows_for(run, values), network.edges
    timed = int((posterior.history.episode != RESTING).sum())
    # A gold standard's missed edges are asked about as much as the likely ones.
    order = np.argsort(~edges.index.isin(network.drawn().index), kind="stable")
    chosen = order[: 2 * values // max(min(most_rows, timed), 100)]
    pairs = np.array(
        [_likeliest(posterior, variables[edges.source[at]], variables[edges.target[at]]) for at in chosen],
        int,
    ).reshape(-1, 2)
    response = evidence.responses(posterior, pairs)
    for place, (at, (source, target)) in enumerate(zip(chosen, pairs, strict=True)):
        edge, names = details["edges"][at], [short(posterior.names[each]) for each in (source, target)]
        edge["draws"], edge["variables"] = int(response.draws[place]), [int(source), int(target)]
        if edge["draws"]:
            curves = {
                name: rounded(getattr(response, name)[place]) for name in ("level", "mean", "low", "high")
            }
            differs = posterior.relative and not posterior.inputs[source]
            edge["response"] = curves | {
                "xlabel": " minus ".join(names) if differs else f"level of {names[0]}",
                "ylabel": "target's rate of change" if posterior.relative else "target's shift",
            }
        acting = edge["draws"] / details["draws"]
        if acting and not posterior.relative:
            # The weight is the slope times what the checks left of that chance.
            level = response.level[place] / posterior.unit[source]
            slope = np.ptp(response.mean[place]) / posterior.unit[target] / max(np.ptp(level), 1e-9)
            acting = min(acting, abs(edges.weight[at]) / max(slope, 1e-9))
        edge["mostly_link"] = "link" in edges and 3 * acting < edges.probability[at] < 1.5 * edges.link[at]
        if edge["mostly_link"] and "true" not in edges:
            edges.loc[at, "look"] = "a link's likely direction"
    if not timed:
        return
    found = evidence.predictions(posterior, pairs, most_rows)
    last = int(posterior.history.episode.max())
    # A stream's model has earlier episodes too.
    own = "snapshot" not in run.dims and last + 1 == run.sizes["episode"]
    labels = run.episode.values if own else np.arange(last + 1)
    details["evidence"] = {
        "clock": clock_of(found.rows.episode, found.rows.time / details["time_unit"]["size"], labels, timed),
        "variables": variables[:, 0].tolist(),
        "samples": [rounded(each) for each in found.rows.values.T],
        "errors": [rounded(each) for each in found.error.T],
    }
    for at, part in zip(chosen, found.contribution.T, strict=True):
        if details["edges"][at]["draws"]:
            details["edges"][at]["contribution"] = rounded(part, 2)


def _likeliest(posterior: Posterior, sources: Array, targets: Array) -> tuple[int, int]:
    """Of two nodes' components, the pair whose edge is likeliest."""
    columns = np.searchsorted(posterior.sources, sources).clip(0, len(posterior.sources) - 1)
    target, source = divmod(int(posterior.probability[np.ix_(targets, columns)].argmax()), len(sources))
    return sources[source], targets[target]


def _add_forecasts(
    details: dict[str, Any], run: xr.Dataset, model: gkfa.Model, variables: Array, share: float
) -> None:
    """From the ends of the last episodes."""
    episodes = details["clock"]["episodes"][-int(np.clip(share * FORECAST_NODES // variables.size, 1, 10)) :]
    steps = int(np.clip((episodes[-1]["stop"] - episodes[-1]["start"]) // 4, 3, MOST_STEPS))
    chosen = np.flatnonzero(run.sample_time.notnull().any("time"))[-len(episodes) :]
    try:
        found = gkfa.forecast(model, run.isel(episode=chosen), steps)
    except (InputError, NumericalError) as error:  # a stream's result may lack the model's known inputs
        details["no_forecast"] = f"There is no forecast. {error}"
        return
    curves = np.array([found.forecast.values, *found.forecast_quantile.sel(quantile=[0.025, 0.975]).values])
    curves, turn = curves.reshape(3, len(episodes), steps, -1), turn_of(run, model)
    for place, episode in enumerate(episodes):
        episode["ahead"] = rounded(found.sample_time.values[place] / details["time_unit"]["size"], 6)
        for node, own in zip(details["nodes"], variables, strict=True):
            for series, variable in zip(node["series"], own, strict=False):
                curve, end = curves[:, place, :, variable], series["state"][episode["stop"] - 1]
                if turn and end is not None:
                    curve = curve - curve[0] + np.unwrap(end + wrap(curve[0] - end, turn), period=turn)
                series.setdefault("forecasts", {})[episode["start"]] = rounded(curve)


def _add_knockouts(
    details: dict[str, Any], network: Network, posterior: Posterior, variables: Array, share: float
) -> None:
    reach = np.bincount(network.edges.source, network.edges.probability, len(variables))
    hubs = [int(node) for node in np.argsort(-reach, kind="stable") if posterior.learned[variables[node, 0]]]
    found = influence.knockouts(posterior, variables[hubs, 0].tolist(), share * influence.WORK)
    driving = set(posterior.draws.column_source.tolist())
    for node in hubs:
        if (knockout := found.get(variables[node, 0])) is None:
            text = default_intervention(posterior, variables[node, 0])
            idle: dict[str, Any] = {} if variables[node, 0] in driving else {"moved": []}
            details["nodes"][node]["knockout"] = {"intervention": text} | idle
            continue
        size = abs(knockout.shift) / posterior.scale
        size[variables[node, 0]] = 0
        moved = [each for each in np.argsort(-size)[:MOST_MOVED] if size[each] > MOVED]
        details["nodes"][node]["knockout"] = {
            "intervention": knockout.intervention,
            "settled": knockout.settled,
            "count": int((size > MOVED).sum()),
            "moved": [
                [posterior.names[each], knockout.shift[each], knockout.shift_std[each]] for each in moved
            ],
        }


def _drivers(network: Network, posterior: Posterior, variables: Array) -> list[Driver]:
    found: list[Driver] = []
    for loading, persistence in zip(*influence.drivers(posterior), strict=True):
        own = np.take_along_axis(loading[variables], abs(loading[variables]).argmax(1)[:, None], 1)[:, 0]
        nodes = np.argsort(-abs(own))[: min((abs(own) >= REACHED).sum(), MOST_REACHED)]
        if len(nodes) < 2:
            continue
        above = network.places[:, 1].max() + 0.1 * np.ptp(network.places) + 0.5
        place = np.array([network.places[nodes, 0].mean() + len(found), above])
        found.append(Driver(place, nodes, own[nodes], float(persistence)))
    return found
