"""The certificate, in plain words."""

import numpy as np
import xarray as xr

from gkfa.words import listing, plural

IDENTIFIED = 0.75  # the F1 that the probabilities themselves must expect
# Before any data: a target's sources, and the most that a pair's chance can be.
USUAL_DEGREE, DENSEST = 2.0, 0.3
RULED_OUT = 0.2  # of that chance, what is left on average where the recording shows that there is no edge
UNLIKELY = 0.35  # where no pair is likelier, the recording hints at no graph that it fails to identify
EFFECT = {"long_name": "rate of change of the target for one unit of the source", "units": "per unit of time"}
REMEDIES = {
    "truncation": "the model misses part of the dynamics; record more, or pre-train a richer dictionary",
    "noise": "noise in the sensors and the dynamics; only better or more frequent measurements reduce it",
    "topology": "doubt about the graph; record more episodes from varied starts, or measure the unseen nodes",
}


def with_advice(result: xr.Dataset) -> xr.Dataset:
    """Add `expected_f1`, `identified` (1 or 0) and the attribute `advice` to a result.

    It reads `edge_probability`, `adjacency` and, where present, `edge_learnable`, `detectable_weight`,
    `misfit`, `set_aside`, and the terms of the bound. It uses up the attributes `findings` and `trusted`,
    and the variable `own_misfit`, whose nodes join `misfit`.
    """
    result, found = result.copy(), dict(result.attrs)
    result.attrs = {name: value for name, value in found.items() if name not in ("findings", "trusted")}
    pairs = result.source.values[:, None] != result.target.values
    learnable = result.edge_learnable.values.astype(bool) if "edge_learnable" in result else pairs
    probability = result.edge_probability.values[learnable]
    called = probability > 0.5
    # Where the recording has ruled out nearly every edge, the answer is an empty graph, and it is a firm one.
    sources = max(learnable.sum() / result.sizes["target"], 1)
    linked = "link_probability" in result and bool((result.link_probability > 0.5).any())
    silent = learnable.any() and not called.any() and not linked
    empty = silent and probability.mean() < RULED_OUT * min(USUAL_DEGREE / sources, DENSEST)
    expected = (
        1 - probability.mean()
        if empty
        else 2 * probability[called].sum() / max(called.sum() + probability.sum(), 1)
    )
    trusted = bool(found.get("trusted", True))
    identified = bool(expected >= IDENTIFIED) and trusted
    sentences = []
    if silent and trusted:
        firm = ": as far as this recording shows, no node drives another."
        sentences.append("No edge was found" + (firm if empty else ", though weak ones are not ruled out."))
    sentences += filter(None, [found.get("findings")])
    if "set_aside" in result and result.set_aside.any():
        wild = result.node.values[result.set_aside.values > 0]
        sentences.append(
            f"{plural(result.set_aside.sum(), 'wild sample')} of {listing(wild)} "
            "had to be set aside. Look for sensor faults, or codes for missing values."
        )
    if "misfit" in result and result.misfit.any():
        sentences.append(
            f"The samples of {listing(result.node.values[result.misfit.values])} do not "
            "fit the model, so their error bars and bound may not hold. Look for outliers, codes for missing "
            "values, other units, or more sensor noise than the model was trained on."
        )
    if "own_misfit" in result:
        if (off := result.own_misfit).any():
            sentences.append(
                f"The own dynamics of {listing(result.node.values[off.values])} differ from the model's, as "
                "with a wrong leak, a constant offset or an input that is not measured. The states and edges "
                "allow for that as far as they can. Pre-train on the system as it is now, or use gkfa.fit."
            )
        result = result.assign(misfit=result.misfit | off).drop_vars("own_misfit")
    if expected < IDENTIFIED and trusted and silent and probability.max() < UNLIKELY:
        sentences.append(
            "More episodes, each from a different start or perturbation, would show weaker edges."
        )
    elif expected < IDENTIFIED and trusted:
        sentences.append(
            f"This recording cannot identify its graph: by their own probabilities, the edges would score "
            f"an F1 of only {expected:.2f}. Read them as a ranking. More episodes, each from a different "
            "start or perturbation, help more than a longer one."
        )
    if "detectable_weight" in result and np.isfinite(result.detectable_weight.values).any():
        smallest = np.nanmedian(result.detectable_weight.values)
        weights = abs(result.adjacency.values[learnable][called])
        beside = f"; the edges found weigh about {np.median(weights):.2g}" if called.any() else ""
        sentences.append(f"An edge weaker than about {smallest:.2g} would probably have been missed{beside}.")
    if (lost := int((pairs & ~learnable).sum())) > 0:
        sentences.append(
            f"{lost} pairs involve a node that was never seen or never moved, "
            "so their edges cannot be learned."
        )
    if "mse_bound" in result:
        shares = {cause: float((result[f"bound_{cause}"] / result.mse_bound).mean()) for cause in REMEDIES}
        largest = max(shares, key=lambda cause: shares[cause])
        typical = np.sqrt(np.median(result.mse_bound))
        sentences.append(
            f"A typical node's root mean squared error is at most {typical:.3g}. "
            f"The largest part of the bound ({shares[largest]:.0%}) is {largest}: {REMEDIES[largest]}."
        )
    return result.assign(expected_f1=float(expected), identified=float(identified)).assign_attrs(
        advice=" ".join(sentences)
    )
