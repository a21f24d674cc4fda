"""Which preset a recording bears out."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.data.cleaning import Cleaned
from gkfa.infer.chain import Chain
from gkfa.infer.promoters import sampling as promoters
from gkfa.infer.summary import POINTS, edge_chance
from gkfa.model.presets import PRESETS, Preset
from gkfa.model.terms.differences import nearest_difference
from gkfa.model.terms.term import Scene

DECISIVE = 10.0  # the lead in log evidence, for each target, that a special kind needs over the general one
ROUNDS = 4  # with edges, before presets are compared
FEWEST_TRAFFIC_STEPS = 100
PILOT = (4, 12)  # the fewest and most targets on which promoters are tried
PILOT_WORK = 2500  # targets times rows
# The promoters' lead, for each target, and the share of the chains that are then of genes. The share is flat
# where the lead decides nothing, so that a pilot's own noise does not move it.
GENE_LEAD, GENE_SHARE = (-11.0, -8.0, 0.0, 2.0), (0.0, 0.5, 0.5, 1.0)
# A course of this many steps is rare among genes, and needs this much more lead.
LONG_COURSE, LONG_HANDICAP = 60, 12.0


class Choice(NamedTuple):
    """The preset that the recording bears out best, and another that it leaves open."""

    first: Chain
    other: Preset | None = None
    doubt: float = 0.0  # the other's share of the chains

    def preset(self, index: int) -> Preset:
        """That of the chain with this number."""
        due = int(self.doubt * (index + 1) + 0.49) > int(self.doubt * index + 0.49)
        return self.other if due and self.other else PRESETS[self.first.preset.name]


def choose_kind(kind: str, cleaned: Cleaned, scene: Scene, start: Callable[[Preset], Chain]) -> Choice:
    """The preset of that name; for "auto", those that the recording bears out."""
    if kind != "auto" or cleaned.angles:
        return Choice(start(PRESETS["oscillators" if kind == "auto" else kind]))
    series, values = scene.series, cleaned.history.values[:, scene.targets]
    plain = scene.width == 1 and not series.resting.any() and (series.production == 1).all()
    if plain and _favours_traffic(values, series.span, start):
        return Choice(start(PRESETS["traffic"]))
    if scene.width > 1 or np.nanmin(values) < 0:
        return Choice(start(PRESETS["generic"]))
    share = _gene_share(chain := start(PRESETS["genes"]))
    if share >= 0.5:
        return Choice(chain, PRESETS["generic"], 1 - share)
    return Choice(start(PRESETS["generic"]), PRESETS["genes"], share)


def _favours_traffic(values: Array, span: float, start: Callable[[Preset], Chain]) -> bool:
    """Whether links of differences explain `values` (row, node) better than responses to levels do."""
    follows = span >= FEWEST_TRAFFIC_STEPS and _follows(values)
    if not follows and not _comparable(values):
        return False
    fitness = []
    for preset in (PRESETS["traffic"], PRESETS["generic"]):
        # Traffic has no unrecorded drivers. Series that look like speeds are compared without them. For any
        # others, links of differences could stand in for a driver, and must do better than it.
        left_out = ("driver", "link") if follows else ("link",)
        plain = tuple(term for term in preset.terms if term.role not in left_out)
        chain = start(replace(preset, terms=plain, tails=False))
        while chain.round < ROUNDS:
            chain.advance()
        fitness.append(chain.fitness())
    lead, free_lead = fitness[0] - fitness[1]
    return bool(lead > 0 if follows else lead > DECISIVE and free_lead > 0)


def _gene_share(chain: Chain) -> float:
    """Levels that are never negative need not be genes. Promoters must explain them about as well as sums."""
    if not promoters.possible(chain):
        return 0.0
    chain.run(2)
    targets, rows = len(chain.scene.targets), len(chain.series.gap)
    places = np.arange(0, targets, -(-targets // int(np.clip(PILOT_WORK // rows, *PILOT))))
    lead = promoters.sample_promoters(
        chain, edge_chance(chain), chain.first.grid(POINTS), promoters.STEPS[0], 1, places
    ).lead
    return float(np.interp(lead - LONG_HANDICAP * (chain.series.span >= LONG_COURSE), GENE_LEAD, GENE_SHARE))


def _comparable(values: Array) -> bool:
    """Nodes have about the same mean and spread, so that their differences may mean something."""
    rows = values.T[(~np.isnan(values)).sum(0) > 1]
    spread = np.nanstd(rows, 1)
    return bool(len(rows) > 1 and np.nanmean(rows, 1).std() < 0.5 * spread.mean() < 1.5 * spread.min())


def _follows(values: Array) -> bool:
    """Speeds are long series, well above zero, and each stays close to another in the same units."""
    rows = values.T[(~np.isnan(values)).sum(0) >= FEWEST_TRAFFIC_STEPS]
    if len(rows) < 2 or np.nanmean(rows) < np.nanstd(rows):
        return False
    own = np.nanvar(rows, 1) + 1e-300
    alike = np.nanmean(rows, 1).var() < own.mean()
    return bool(alike and np.median(nearest_difference(rows) / own) < 0.7)
