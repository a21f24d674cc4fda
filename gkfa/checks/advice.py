"""The certificate, in plain words."""

import numpy as np
import xarray as xr

IDENTIFIED = 0.75  # the F1 that the probabilities themselves must expect
REMEDIES = {
    "truncation": "the learned functions miss part of the dynamics; use a richer dictionary or more samples",
    "noise": "noise in the sensors and the dynamics; only better or more frequent measurements reduce it",
    "topology": "doubt about the graph; record more episodes from varied starts, or measure the unseen nodes",
}


def with_advice(result: xr.Dataset) -> xr.Dataset:
    """Add `expected_f1`, `identified` (1 or 0) and the attribute `advice` to a result.

    It reads `edge_probability`, `adjacency` and, where present, `edge_learnable`, `detectable_weight`,
    `misfit` and the terms of the bound.
    """
    pairs = ~np.eye(result.sizes["source"], result.sizes["target"], dtype=bool)
    learnable = result.edge_learnable.values.astype(bool) if "edge_learnable" in result else pairs
    probability = result.edge_probability.values[learnable]
    called = probability > 0.5
    # With next to no edge expected, the answer is an empty graph, and it is a firm one.
    empty = not called.any() and learnable.any() and probability.sum() < 1
    expected = (
        1 - probability.sum()
        if empty
        else 2 * probability[called].sum() / max(called.sum() + probability.sum(), 1)
    )
    identified = bool(expected >= IDENTIFIED)
    sentences = []
    if "misfit" in result and result.misfit.any():
        names = [str(name) for name in result.node.values[result.misfit.values]]
        more = f" and {len(names) - 5} more" if names[5:] else ""
        sentences.append(
            f"The samples of {', '.join(names[:5])}{more} do not "
            "fit the model, so their error bars and bound may not hold. Look for outliers, codes for missing "
            "values, other units, or more sensor noise than the model was trained on."
        )
    if not identified:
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
            f"{lost} pairs involve a node that was never seen, so their edges cannot be learned."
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
