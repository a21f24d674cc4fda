"""Draws of the graph from the regressions at all time scales, over a scene's targets and sources."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.data.constraints import Constraints
from gkfa.infer.hierarchy import usual_density
from gkfa.infer.scales.blocks import Grid, Scale, grids_of, scales_of
from gkfa.infer.scales.common import driven_axes
from gkfa.infer.scales.moments import NOW, Job, Moments, View, counted_for, moments_of
from gkfa.infer.scales.sampler import BARRED, FORMS, Problem, sample_graph
from gkfa.infer.workers import Workers
from gkfa.model.columns import Paths
from gkfa.model.terms.cycles import Cycles
from gkfa.model.terms.shifts import Shifts
from gkfa.model.terms.term import Graph, Scene
from gkfa.model.terms.trends import Trends

CANDIDATES = 24  # sources that a target weighs, besides required ones
FEWEST_TRUSTED, DECISIVE = 60.0, 35.0  # blocks, and a log Bayes factor; see docs/accuracy.md
POWERS = np.r_[np.geomspace(0.2, 1, 17)[:-1], np.ones(12)]  # of the likelihood: a run cools, and then samples
RUNS, WORK = (4, 36), 40_000  # the fewest and most runs; runs times pairs


class Graphs(NamedTuple):
    """Matrices are (target, source), over the scene's."""

    runs: Array  # (run, target, candidate): each run's chances
    forms: Array  # (run, target, candidate): the draw with which each run ended
    candidates: Array  # (target, candidate): places among the sources, or -1
    factors: Array  # (target, product, 2): nodes, whose product the target may feel
    regressions: "Regressions"
    trusted: float  # blocks: the most that the recording counted for

    @property
    def chance(self) -> Array:
        return self.spread_out(self.runs.mean(0))

    def draw(self, index: int) -> Graph:
        forms = self.spread_out(self.forms[index % len(self.forms)])
        return Graph(forms > 0, FORMS[forms, NOW], self.factors)

    def spread_out(self, values: Array) -> Array:
        out = np.zeros((len(values), len(self.regressions.sources) + 1), values.dtype)
        np.put_along_axis(out, self.candidates, values, 1)
        return out[:, :-1]


@dataclass(frozen=True, eq=False)
class Regressions:
    """A recording, ready to be sampled whole or, by the checks, in other ways. Matrices are the scene's."""

    scene: Scene
    view: View
    grids: list[Grid]
    sources: Array  # nodes of the grids
    allowed: Array
    required: Array
    signs: Array

    @classmethod
    def of(cls, scene: Scene, known: Constraints) -> "Regressions":
        among = np.ix_(scene.targets, scene.sources)
        series = scene.series
        levels = np.where(np.isnan(series.held), series.values, series.held) - _background(scene)
        for level in (levels[node] for node in np.flatnonzero(series.seen)):
            level[:] = (level - np.nanmean(level)) / max(np.nanstd(level), 1e-9)
        grids = grids_of(series, levels)
        view = View(scales_of(grids, scene.max_lag or np.inf), scene.width)
        return cls(
            scene,
            view,
            grids,
            scene.sources,
            *(m[among] for m in (known.allowed, known.required, known.signs)),
        )

    def on(self, grids: list[Grid]) -> "Regressions":
        """The same, for other samples."""
        view = replace(self.view, scales=scales_of(grids, self.scene.max_lag or np.inf))
        return replace(self, grids=grids, view=view)

    def sample(self, seed: int, workers: Workers, most_runs: int = RUNS[1]) -> Graphs:
        targets, candidates = self.scene.targets, self._candidates()
        nodes = np.where(candidates < 0, -1, self.sources[candidates])
        jobs: list[Job] = [(target, each, None) for target, each in zip(targets.tolist(), nodes, strict=True)]
        plain = Moments(*map(np.array, zip(*workers.map(moments_of, self.view, jobs), strict=True)))
        # No model is exact, and what it misses grows with what it explains. So the blocks count only until a
        # usual target's best source has a set weight of evidence.
        usual = np.average(plain.best, weights=counted_for(plain.blocks) + 1e-300)
        trusted = FEWEST_TRUSTED + DECISIVE / max(float(usual), 1e-4)
        problems = [self._problem(plain, trusted, candidates, nodes)]
        # Where drivers are likely, every other run is given them. A sure edge must show either way.
        axes = [self._axes(scale) for scale in self.view.scales]
        if any(each.size for each in axes):
            scales = [scale._replace(axes=each) for scale, each in zip(self.view.scales, axes, strict=True)]
            jobs = [(*job[:2], each) for job, each in zip(jobs, plain.factors, strict=True)]
            found = workers.map(moments_of, replace(self.view, scales=scales), jobs)
            problems.append(problems[0]._replace(gram=np.array([each.gram for each in found])))
        count = min(int(np.clip(WORK // max(len(problems[0].pairs), 1), *RUNS)), most_runs)
        seeds = np.random.default_rng(seed).integers(2**31, size=count + count % 2).tolist()
        runs = (sample_graph(problems[run % len(problems)], POWERS, each) for run, each in enumerate(seeds))
        chances, forms = zip(*runs, strict=True)
        factors = np.c_[nodes, targets][np.arange(len(targets))[:, None, None], plain.factors]
        edges = np.array([each[..., 1:].sum(-1).clip(0, 1) for each in chances])
        return Graphs(
            edges.reshape(-1, len(problems), *candidates.shape).mean(1),
            np.array(forms),
            candidates,
            factors,
            self,
            trusted,
        )

    def _axes(self, scale: Scale) -> Array:
        """(node, axis), from the targets' innovations."""
        targets = self.scene.targets
        found = driven_axes(scale.innovation[:, targets].T * np.sqrt(scale.weight))
        axes = np.zeros((len(self.scene.names), found.shape[1]))
        axes[targets] = found
        return axes

    def _candidates(self) -> Array:
        """Each target's sources whose present or past is most like its innovation, at any scale."""
        likeness = np.zeros(self.allowed.shape, np.float32)
        for scale in self.view.scales if self.allowed.sum(1).max() > CANDIDATES else ():
            past, now = scale.means[1:, :, self.sources], scale.innovation[:, self.sources]
            for columns in (now, past[0], past[0] - past[1]):
                columns = (columns - columns.mean(0)) / (columns.std(0) + 1e-12)
                moment = (scale.innovation[:, self.scene.targets].T * scale.weight) @ columns
                likeness = np.maximum(likeness, abs(moment) * np.sqrt(scale.share / len(columns)))
        count = max(min(CANDIDATES + self.required.sum(1).max(), self.allowed.sum(1).max()), 1)
        likeness = np.where(self.required, np.inf, np.where(self.allowed, likeness, -1))
        best = np.argsort(-likeness, 1, kind="stable")[:, :count]
        return np.where(np.take_along_axis(self.allowed, best, 1), best, -1)

    def _problem(self, moments: Moments, trusted: float, candidates: Array, nodes: Array) -> Problem:
        targets, density = self.scene.targets, usual_density(self.allowed[:, : len(self.scene.sources)])
        odds = np.log(density / (1 - density) / (len(FORMS) - 1)) + moments.skew[..., None] * FORMS[:, NOW]
        odds[..., 0] = BARRED * np.take_along_axis(self.required, candidates, 1)
        place = np.where(np.isin(nodes, targets), np.searchsorted(targets, nodes), -1)
        ends = {(t, place[t, c]): (t, c) for t, c in np.argwhere(place >= 0).tolist()}
        pairs = [
            ((t, c), reverse)
            for t, c in np.argwhere(candidates >= 0).tolist()
            if (reverse := ends.get((place[t, c], t), (-1, 0)))[0] < t
        ]
        counted = counted_for(moments.blocks, trusted)
        signs = np.take_along_axis(self.signs, candidates, 1).astype(float)
        listed = np.array(pairs, np.int64).reshape(-1, 2, 2)
        return Problem(
            moments.gram,
            moments.blocks,
            counted,
            moments.factors,
            odds,
            signs,
            place,
            listed,
            np.c_[targets[listed[:, 0, 0]], nodes[tuple(listed[:, 0].T)]],
            self.grids[0].values.shape[1],
            density / (2 - density),
        )


def _background(scene: Scene) -> Array:
    """(node, row): what the trends, shifts and cycles that were found explain of each node's level."""
    series = scene.series
    paths = Paths.of(series, series.filled, series.filled)
    columns = np.hstack([term(scene).columns(paths, 0) for term in (Trends, Shifts, Cycles)]).astype(float)
    columns -= columns.mean(0)
    return (columns @ np.linalg.lstsq(columns, series.filled.T)[0]).T
