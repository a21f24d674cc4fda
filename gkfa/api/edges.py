"""What a fit learned of the graph, as labelled variables in the user's units."""

import json

import numpy as np
import xarray as xr

from gkfa.arrays import Array
from gkfa.checks import findings, fitted
from gkfa.checks.advice import EFFECT
from gkfa.infer.learning import Learned

PAIR = ("source", "target")
MOST_SQUARE = 1000  # nodes; a larger result lists as sources only those that may drive others
DECOY_RANKS = 200  # the likeliest decoys that a result keeps


class Pairs:
    """Lays the scene's matrices (target, source, ...) out as a result's (source, target, ...).

    Between vector states an edge is a block of pairs of components, and the likeliest stands for it.
    """

    def __init__(self, learned: Learned) -> None:
        posterior, self._scene = learned.posterior, learned.chains[0].scene
        self.width, self.count = posterior.width, len(posterior.nodes)
        self.sources = (
            np.arange(self.count) if self.count <= MOST_SQUARE else np.unique(posterior.sources // self.width)
        )
        self.variables = (self.sources[:, None] * self.width + np.arange(self.width)).ravel()
        self.chance = self._blocks(
            posterior.probability, np.arange(len(posterior.names)), posterior.sources, 0
        )
        self._likeliest = self.chance.argmax(2)[:, :, None]

    def __call__(self, values: Array, fill: float = 0) -> Array:
        blocks = self._blocks(values, self._scene.targets, self._scene.sources, fill)
        if self.width == 1:
            return blocks[:, :, 0]
        return np.take_along_axis(
            blocks, self._likeliest.reshape(*self._likeliest.shape, *[1] * (values.ndim - 2)), 2
        )[:, :, 0]

    def _blocks(self, values: Array, targets: Array, sources: Array, fill: float) -> Array:
        """(source, target, pair of components, ...)"""
        out = np.full((len(self.sources), self.count, self.width**2, *values.shape[2:]), fill, values.dtype)
        row = np.searchsorted(self.sources, sources // self.width)
        out[
            row,
            targets[:, None] // self.width,
            targets[:, None] % self.width * self.width + sources % self.width,
        ] = values
        return out


def graph_of(learned: Learned) -> xr.Dataset:
    """Edges, responses, noise levels and checks on the graph, with `findings` for the advice."""
    posterior, summary, chain, pairs = learned.posterior, learned.summary, learned.chains[0], Pairs(learned)
    scene, interval, relative = chain.scene, posterior.interval, posterior.relative
    targets, sources, scale = scene.targets, scene.sources, posterior.unit
    probability = pairs.chance[..., 0] if pairs.width == 1 else 1 - (1 - pairs.chance).prod(2)
    seen = np.any(posterior.learned.reshape(-1, pairs.width), 1)
    learnable = np.outer(seen[pairs.sources], seen) & (pairs.sources[:, None] != np.arange(pairs.count))

    per_time = 1 / interval if relative else 1.0
    weight = learned.acting * summary.slope
    step_weight = learned.acting * summary.step_slope(relative)
    unit = "per unit of time" if relative else "standard deviations of the target for one of the source"
    meaning = "rate of change of the target" if relative else "shift of the target's resting level"
    response = summary.response * (scale[targets] * per_time).astype(np.float32)[:, None, None]
    grid = np.tile(summary.grid.mean(0), (len(scale), 1))
    grid[sources] = summary.grid
    grid = grid * scale[:, None]
    grid = grid if relative else posterior.sensors.reading(grid.T + posterior.centre).T
    link, derived = pairs(summary.link), learned.cleaned.computed | learned.cleaned.doubtful
    result = xr.Dataset(
        {
            "edge_probability": (PAIR, probability),
            "edge_learnable": (PAIR, learnable),
            "adjacency": (PAIR, pairs(weight * per_time), {"units": unit}),
            "step_weight": (PAIR, pairs(step_weight)),
            "edge_effect": (
                PAIR,
                pairs(step_weight * scale[targets, None] / scale[sources] / interval),
                EFFECT,
            ),
            "edge_lag": (PAIR, pairs(summary.delay * interval, np.nan)),
            "link_probability": (PAIR, link),
            "chain_spread": (PAIR, pairs(summary.spread)),
            "response": (
                (*PAIR, "response_point"),
                pairs(response),
                {"long_name": f"{meaning}, given the edge"},
            ),
            "response_input": (
                ("source", "response_point"),
                grid[pairs.sources * pairs.width],
                {"long_name": "source minus target" if relative else "level of the source"},
            ),
            "decoy_probability": (
                "decoy",
                np.sort(learned.verdict.decoy_probability)[::-1][:DECOY_RANKS],
                {"tried": len(learned.verdict.decoy_probability)},
            ),
            "derived": ("node", derived.reshape(-1, pairs.width).any(1)),
            "converged": float(findings.converged(learned)),
        }
    )
    noise = np.tile(np.median(summary.noise, 0), (len(scale), 1))
    noise[targets] = summary.noise
    levels = {
        "process_std": np.exp(noise[:, 1] / 2) * scale,
        "noise_std": np.exp(noise[:, 2] / 2) * scale,
        "time_constant": np.where(
            posterior.learned & ~posterior.inputs & (not relative), interval / np.exp(noise[:, 0]), np.nan
        ),
    }
    axes = ("node", "component")[: 1 + (pairs.width > 1)]
    result = result.assign(
        {name: (axes, each.reshape(-1, *[pairs.width] * (pairs.width > 1))) for name, each in levels.items()}
    )
    detectable, checks = fitted.graph_checks(learned, step_weight)
    result = result.merge(checks).assign(
        detectable_weight=(PAIR, np.where(learnable, pairs(detectable * per_time, np.nan), np.nan))
    )
    names = np.array(posterior.nodes, object)
    return result.assign_coords(node=names, source=names[pairs.sources], target=names).assign_attrs(
        kind=chain.preset.name,
        method="gkfa",
        settings=json.dumps(
            summary.settings
            | {"decoy_shrinkage": round(learned.verdict.shrinkage, 3), "sensors": posterior.sensors.named()}
        ),
        findings=" ".join(findings.sentences(learned)),
        trusted=int(findings.trusted(learned)),
    )
