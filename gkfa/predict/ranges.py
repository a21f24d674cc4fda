"""Say where a prediction leaves the levels that the model was learned from."""

import xarray as xr

from gkfa.model.posterior import Posterior
from gkfa.words import listing

MARGIN = 0.1  # of the range that a node covered


def with_range(result: xr.Dataset, name: str, posterior: Posterior | None) -> xr.Dataset:
    """Add `outside_range` for the variable `name`, and a sentence to the attribute `advice`."""
    values, advice = result[name], [result.attrs.get("advice", "")]
    outside = xr.zeros_like(values, bool)
    if posterior is not None and not posterior.circular:
        shape = values.shape[values.dims.index("node") :]
        low, high = (posterior.extent * posterior.scale + posterior.centre).reshape(2, *shape)
        margin = MARGIN * (high - low) + 1e-3 * posterior.scale.reshape(shape)
        outside = (values < low - margin) | (values > high + margin)
    if outside.any():
        nodes = result.node.values[outside.any([axis for axis in outside.dims if axis != "node"]).values]
        advice.append(
            f"The prediction takes {listing(nodes)} outside the range that the recording covered. "
            "The responses are guesses there, and the intervals may be too narrow."
        )
    return result.assign(outside_range=outside).assign_attrs(advice=" ".join(filter(None, advice)))
