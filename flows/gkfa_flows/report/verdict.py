"""Three plain sentences: what was found, how far to trust it, and what was odd in the data."""

import numpy as np
import xarray as xr

from gkfa.words import listing, plural
from gkfa_flows.report.network import Network, scored, selected_in

HUB = 3  # targets, from which a source is named
VISIBLE = 0.25  # of a node's spread, from which its background is mentioned


def sentences(run: xr.Dataset, network: Network) -> list[str]:
    return list(filter(None, [_found(run, network), _trust(run), _odd(run, network)]))


def doubtful(run: xr.Dataset) -> bool:
    return bool(run.get("identified", 1) == 0 or np.any(run.get("misfit", 0) == 1))


def _found(run: xr.Dataset, network: Network) -> str:
    selected, links = selected_in(run), int((network.links.probability > 0.5).sum())
    text = f"Found {plural(selected.sum(), 'edge') if selected.any() else 'no edge'}"
    text += (
        f" and {plural(links, 'same-time link')}" * bool(links)
        + f" among {plural(len(network.names), 'node')}"
    )
    if "true_adjacency" in run:
        counted, true = scored(run), run.true_adjacency.values != 0
        right, false, missed = (
            (each & counted).sum() for each in (selected & true, selected & ~true, ~selected & true)
        )
        return f"{text}; by the gold standard, {right:,} right, {false:,} false and {missed:,} missed."
    targets = selected.sum(1)
    hub = f"; {run.source.values[targets.argmax()]} drives the most ({targets.max():,})"
    return f"{text}{hub * int(targets.max() >= HUB)}."


def _trust(run: xr.Dataset) -> str:
    probability, selected = np.nan_to_num(run.edge_probability.values), selected_in(run)
    identified = bool(run.get("identified", 1) != 0)
    if not selected.any():
        clauses = [
            f"The recording {'speaks against edges' if identified else 'is too weak to rule edges out'}"
        ]
    else:
        others = ~selected & (run.source.values[:, None] != run.target.values)
        false, missed = (
            round(float((1 - probability[selected]).sum())),
            round(float(probability[others].sum())),
        )
        some = f"about {false:,}" if false else "less than one"
        clauses = [
            f"By the probabilities, {some} of the edges should be false"
            + f" and about {missed:,} more missed" * bool(missed)
            + ", so read them as a ranking" * (not identified)
        ]
        if np.isfinite(share := float(run.get("decoy_share", np.nan))):
            clauses.append(f"{100 * share:.2g}% of the decoys passed" if share else "no decoy passed")
    if run.get("converged", 1) == 0:
        clauses.append("the sampler's chains disagree on some edges")
    return f"{'; '.join(clauses)}."


def _odd(run: xr.Dataset, network: Network) -> str:
    if "observation" not in run:
        return ""
    if not run.observation.count():
        return "The fit had resting levels alone, so it shows no delays, states or forecasts."
    found, others = [], set(run.observation.dims) - {"node"}
    if "outlier" in run and (faults := (run.outlier > 0.5).sum(others).values).any():
        found.append(f"{plural(faults.sum(), 'faulty sample')} ({listing(run.node.values[faults > 0], 3)})")
    taken = int(run.sample_time.count()) * run.observation[0, 0].size
    if missing := taken - int(run.observation.count()):
        found.append(plural(missing, "missing value"))
    if (derived := np.asarray(run.get("derived", 0)) == 1).any():
        names = listing(run.node.values[derived], 3)
        found.append(f"{plural(derived.sum(), 'column')} copied, summed, held or interpolated ({names})")
    spans = (run.observation.max(others) - run.observation.min(others)).values
    if (flat := spans == 0).any():
        found.append(f"{plural(flat.sum(), 'constant node')} ({listing(run.node.values[flat], 3)})")
    if network.drivers:
        found.append(plural(len(network.drivers), "unrecorded driver"))
    if "background" in run:
        spread, whole = (
            np.sqrt(((each - each.mean(others)) ** 2).mean(others))
            for each in (run.background, run.observation)
        )
        if count := int((spread > VISIBLE * whole).sum()):
            found.append(f"a trend, cycle or other background in {plural(count, 'node')}")
    if "misfit" in run and (count := int((run.misfit == 1).sum())):
        found.append(f"{plural(count, 'node')} that the model does not fit, whose error bars may not hold")
    return f"Odd in the data: {'; '.join(found)}." if found else "The checks found nothing odd in the data."
