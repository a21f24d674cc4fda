"""The report's network, in a notebook's cell."""

import html
import os
from dataclasses import dataclass, field

import xarray as xr

from gkfa_flows.report import sections, source
from gkfa_flows.report.page import Section, render
from gkfa_flows.report.views import fitted_model, view_of


@dataclass(frozen=True)
class Drawing:
    """A notebook shows it in a frame of its own. `page` is its HTML, which works offline."""

    page: str = field(repr=False)
    height: int

    def _repr_html_(self) -> str:
        return (
            f'<iframe title="Network" sandbox="allow-scripts" style="width: 100%; height: {self.height}px; '
            f'border: 0" srcdoc="{html.escape(self.page)}"></iframe>'
        )


def draw_network(
    result: xr.Dataset | str | os.PathLike[str], gold: str | os.PathLike[str] | None = None, height: int = 760
) -> Drawing:
    """Draw the network of `gkfa report`, with its slider, search and evidence.

    Parameters
    ----------
    result : xarray.Dataset or path
        A result of `gkfa.fit` or `gkfa.track`, one run of a study, or the store of a fit.
    gold : path, optional
        The true edges, to mark the found, false and missed ones.
    height : int
        Of the frame, in pixels.

    Returns
    -------
    Drawing
        Make it the last line of a cell, or give it to `display`.
    """
    run = source.fit_at(os.fspath(result)) if isinstance(result, str | os.PathLike) else result
    if run is None:
        raise ValueError(f"{result} is not the store of a fit. `gkfa fit DATA` writes one.")
    if not isinstance(run, xr.Dataset) or "edge_probability" not in run:
        raise ValueError(
            "This has no `edge_probability` to draw. Give the result of `gkfa.fit` or `gkfa.track`."
        )
    if run.edge_probability.ndim != 2:
        raise ValueError("This holds several runs. Choose one first, with gkfa_store.one_run.")
    run = run.transpose(..., "source", "target", "response_point", missing_dims="ignore")
    run = run if gold is None else source.with_gold(run, os.fspath(gold))
    explorer = sections.explorer(view_of(run, fitted_model(run)))
    return Drawing(render("Network", [Section("Network", [explorer])], bare=True), int(height))
