"""Which law each node's readings bear out. A plain level stands unless the evidence is clear."""

from collections import defaultdict
from itertools import chain

import numpy as np

from gkfa.arrays import Array
from gkfa.model.sensors.angles import Angle, angle, phases, radians
from gkfa.model.sensors.discrete import Switch, discrete
from gkfa.model.sensors.evidence import Candidate, Column
from gkfa.model.sensors.growth import growth
from gkfa.model.sensors.law import Law, Remembering, plain
from gkfa.model.sensors.moving_means import MovingMean, moving_mean
from gkfa.model.sensors.totals import Total, total

# Log likelihood ratios. Twice the "very strong" of Kass and Raftery (1995), as many nodes try many laws; and
# their "positive", which is enough once a sensor, or all that suggest it together, clearly have the law.
CLEAR, SHARED = 10.0, 1.0
MATERIAL = 0.02  # for each sample besides, since a long recording proves any faint gain
OF_LEVELS = ("genes", "traffic")  # kinds whose equations are written for the readings themselves


def as_recorded(readings: Array) -> Law:
    """A switch, a count or a plain level: the laws that leave readings (sample,) as they are."""
    return discrete(readings) or plain(readings)


def choose(columns: list[Column], recorded: list[Law], inputs: Array, kind: str, scalar: bool) -> list[Law]:
    """`recorded` holds each node's `as_recorded`. The components of a vector state are not transformed."""
    if kind in OF_LEVELS or (not scalar and kind != "oscillators"):
        return recorded
    moving = [len(column.readings) > 1 and np.ptp(column.readings) > 0 for column in columns]
    tried = [
        _candidates(column, known) if scalar and moves and not isinstance(law, Switch) else []
        for column, known, moves, law in zip(columns, inputs, moving, recorded, strict=True)
    ]
    laws = _borne_out(tried, columns, recorded)
    own = [columns[node] for node in np.flatnonzero(~inputs & moving)]
    counters = any(isinstance(law, Total) and law.modulus for law in laws)
    phase: Law | None = radians(own) if kind == "oscillators" else None
    if scalar and own and (kind == "oscillators" or (kind == "auto" and not counters)):
        found = phases(own)
        phase = found.law if found.evidence > CLEAR + sum(map(_hurdle, own)) else phase
    return [law if known or phase is None else phase for law, known in zip(laws, inputs, strict=True)]


def _borne_out(tried: list[list[Candidate]], columns: list[Column], recorded: list[Law]) -> list[Law]:
    leads = [
        [(law, evidence - _hurdle(column)) for law, evidence in own]
        for own, column in zip(tried, columns, strict=True)
    ]
    families = defaultdict(list)
    for law, lead in chain(*leads):
        families[_family(law)].append(lead)
    clear = {family for family, own in families.items() if max(*own, sum(own)) > CLEAR}
    return [
        next((law for law, lead in own if lead > SHARED and _family(law) in clear), otherwise)
        for own, otherwise in zip(leads, recorded, strict=True)
    ]


def _hurdle(column: Column) -> float:
    return MATERIAL * len(column.readings)


def _candidates(column: Column, known: bool) -> list[Candidate]:
    """In order of precedence: the earlier law explains what the later one would see, and more."""
    totals = total(column)
    counters = [each for each in totals if isinstance(each.law, Total) and each.law.modulus]
    rising = [*growth(column), *totals]
    if len(rising) > 1:  # readings that never fall are growth only if their logarithm is the straighter
        along = np.corrcoef([column.time, column.readings, rising[0].law.level(column.readings)])[0]
        rising = rising if along[2] > along[1] else totals
    found = [*counters, *angle(column), *rising, *moving_mean(column)]
    # A stream revises a known input's last value, which a memory would already have taken.
    return [each for each in found if not (known and isinstance(each.law, Remembering))]


def _family(law: Law) -> tuple[str, float]:
    return law.name, law.turn if isinstance(law, Angle) else law.width if isinstance(law, MovingMean) else 0
