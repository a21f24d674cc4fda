"""A recording's nodes, in the order of a model's."""

import numpy as np
import pandas as pd
import xarray as xr

from gkfa.errors import InputError


def matched(recording: xr.Dataset, nodes: list[str], inputs: list[str], shape: tuple[int, ...]) -> xr.Dataset:
    """Exactly the model's `nodes`, known `inputs` among them; one that the recording lacks is all missing.

    `shape` is that of a sample: (node, value). Nodes with no names are matched by their places.
    """
    names = pd.Index([str(name) for name in recording.node.values])
    unnamed = list(names) == [str(index) for index in range(len(names))] and not set(names) <= set(nodes)
    if nodes and list(names) != nodes and not unnamed:
        for name in set(inputs) - set(names):
            raise InputError(f"The model needs the input {name!r}, and the recording has no such column.")
        for name in set(names) - set(nodes):
            raise InputError(f"The model has no node {name!r}. It has {', '.join(nodes[:10])}.")
        recording = recording.assign_coords(node=np.array(names, object)).reindex(
            node=np.array(nodes, object)
        )
    given = (*recording.observation.shape[2:], 1)[:2]
    if given != shape:
        raise InputError(
            f"The recording has {given[0]} nodes of {given[1]} values each, "
            f"and the model needs {shape[0]} of {shape[1]}."
        )
    return recording
