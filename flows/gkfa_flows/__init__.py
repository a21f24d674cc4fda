"""The command line, the report, and the Prefect flow that runs a study on Dask."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gkfa_flows.report.notebook import draw_network

__all__ = ["draw_network"]


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that the command's help needs no xarray."""
    if name != "draw_network":
        raise AttributeError(f"module 'gkfa_flows' has no attribute {name!r}")
    from gkfa_flows.report.notebook import draw_network

    return draw_network
