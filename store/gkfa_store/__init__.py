"""Results, to and from Zarr and other formats."""

from gkfa_store.export import (
    edge_table,
    state_table,
    to_networkx,
    write_dream,
    write_edges,
    write_graphml,
    write_states,
)
from gkfa_store.export_zarr import write_fit
from gkfa_store.pooling import consensus, differences
from gkfa_store.reading import one_run, open_study, select

__all__ = [
    "consensus",
    "differences",
    "edge_table",
    "one_run",
    "open_study",
    "select",
    "state_table",
    "to_networkx",
    "write_dream",
    "write_edges",
    "write_fit",
    "write_graphml",
    "write_states",
]
