"""Which preset a recording bears out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gkfa.arrays import Array
from gkfa.data.cleaning import Cleaned
from gkfa.infer import promoters
from gkfa.infer.chain import Chain
from gkfa.infer.summary import POINTS, edge_chance
from gkfa.model.presets import PRESETS, Preset
from gkfa.model.terms.differences import nearest_difference
from gkfa.model.terms.term import Scene

DECISIVE = 10.0  # the lead in log evidence, for each target, that a special kind needs over the general one
ROUNDS = 4  # with edges, before presets are compared
FEWEST_TRAFFIC_STEPS = 100
PILOT, PILOT_WORK = (
    (4, 12),
    2500,
)  # the fewest and most targets on which promoters are tried; targets times rows
# The lead that promoters need, for each target. A long course, rare among genes, needs more.
GENE_LEAD, LONG_COURSE = (-3.0, 5.0), 60


def first_chain(kind: str, cleaned: Cleaned, scene: Scene, start: Callable[[Preset], Chain]) -> Chain:
    """A chain under the preset of that name; for "auto", under the one that the recording bears out."""
    if kind != "auto" or cleaned.angles:
        return start(PRESETS["oscillators" if kind == "auto" else kind])
    series, values = scene.series, cleaned.history.values[:, scene.targets]
    plain = scene.width == 1 and not series.resting.any() and (series.production == 1).all()
    if plain and _favours_traffic(values, series.span, start):
        return start(PRESETS["traffic"])
    if scene.width == 1 and np.nanmin(values) >= 0 and _bears_out_genes(chain := start(PRESETS["genes"])):
        return chain
    return start(PRESETS["generic"])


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


def _bears_out_genes(chain: Chain) -> bool:
    """Levels that are never negative need not be genes. Promoters must explain them about as well as sums."""
    if not promoters.possible(chain):
        return False
    chain.run(2)
    targets, rows = len(chain.scene.targets), len(chain.series.gap)
    places = np.arange(0, targets, -(-targets // int(np.clip(PILOT_WORK // rows, *PILOT))))
    lead = promoters.sample_promoters(
        chain, edge_chance(chain), chain.first.grid(POINTS), promoters.STEPS[0], 1, places
    ).lead
    return lead > GENE_LEAD[chain.series.span >= LONG_COURSE]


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
