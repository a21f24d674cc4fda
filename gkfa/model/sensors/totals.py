"""Running totals, as of a meter or a counter. The level is what a step adds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gkfa.arrays import Array
from gkfa.data.clock import JITTER
from gkfa.model.sensors.discrete import is_count
from gkfa.model.sensors.evidence import FEWEST, Candidate, Column
from gkfa.model.sensors.law import Remembering, all_whole, never_negative, strays

# Of the memory: the last reading; the steps since it, and since the last reset; the level that the last row
# showed, and its gap; and the estimated total, with its variance.
LAST, WAITED, AGE, SHOWN, GAP, TOTAL, VARIANCE = range(7)
# The variance of the rate's changes over that of the rate; 2 for white noise. Below this, a rate has a time
# constant of over 100 steps, or the readings are a smooth curve that happens to rise.
ROUGH = 0.02
UNUSUAL = 3.5  # times the median error; it holds 98% of a Gaussian


@dataclass(frozen=True)
class Accumulating(Remembering):
    """reading = the last reading + the level, for each step between them."""

    reach: float = 1.5  # steps; over a longer gap the mean rate is not the present one
    usual: float = 0.0  # the median reading and their variance, which stand in until an episode's first
    spread: float = 1.0

    def added(self, change: float) -> float:
        """What was added while the reading changed by this much; NaN if that cannot be told."""
        raise NotImplementedError

    def start(self) -> Array:
        return np.array([np.nan, 0, np.nan, np.nan, 0, self.usual, self.spread])

    def take(self, memory: Array, reading: float, gap: float) -> float:
        memory[WAITED] += gap
        memory[SHOWN], memory[GAP] = np.nan, gap
        if math.isfinite(reading):
            if 0 < memory[WAITED] <= self.reach:
                memory[SHOWN] = self.added(reading - memory[LAST]) / memory[WAITED]
            memory[LAST], memory[WAITED] = reading, 0
        return float(memory[SHOWN])

    def tell(self, memory: Array, mean: float, variance: float) -> tuple[float, float]:
        """A reading is the total. Between readings the rate adds up, and at worst its errors do too."""
        if memory[WAITED] == 0 and not math.isnan(memory[LAST]):
            memory[TOTAL], memory[VARIANCE] = memory[LAST], variance
        else:
            memory[TOTAL] += max(mean, self.low) * memory[GAP]
            memory[VARIANCE] = (math.sqrt(memory[VARIANCE]) + math.sqrt(variance) * memory[GAP]) ** 2
        return float(self.shown(memory[TOTAL])), math.sqrt(memory[VARIANCE])


@dataclass(frozen=True)
class Total(Accumulating):
    low: float = 0.0
    modulus: float = 0.0  # at which the counter rolls over; 0 if it does not
    period: float = 0.0  # steps from one reset to the next; 0 if resets keep no schedule
    rare: bool = False  # what a step adds is a count of rare events

    name = "total"

    @property
    def discrete(self) -> bool:
        return self.rare

    def added(self, change: float) -> float:
        """A reset loses what was added before it."""
        return change % self.modulus if self.modulus else change if change >= 0 else np.nan

    def take(self, memory: Array, reading: float, gap: float) -> float:
        reading = reading if reading >= 0 else np.nan
        memory[AGE] += gap
        if self.period and memory[AGE] > self.period - 0.5:
            memory[AGE] = (memory[AGE] + 0.5) % self.period - 0.5
            memory[LAST], memory[TOTAL], memory[VARIANCE] = np.nan, 0, 0
        elif reading < memory[LAST] and memory[WAITED] + gap <= self.reach:
            memory[AGE] = 0
        return super().take(memory, reading, gap)

    def shown(self, value: Array) -> Array:
        return value % self.modulus if self.modulus else value

    def onward(self, paths: Array, memory: Array) -> Array:
        """A reset is foreseen only if resets keep a schedule, and this episode has shown one."""
        added = super().onward(paths, memory)
        totals, steps = memory[TOTAL] + added.cumsum(-1), np.arange(1, paths.shape[-1] + 1)
        if self.period and not math.isnan(memory[AGE]):
            for step in np.flatnonzero((memory[AGE] + steps + 0.5) % self.period < 1):
                totals[..., step:] = added[..., step:].cumsum(-1)
        totals[1] = totals[1].round() if self.whole else totals[1]
        return self.shown(totals)

    def describe(self) -> str:
        ending = f" that rolls over at {self.modulus:g}" if self.modulus else ""
        ending = f" that is reset every {self.period:g} steps" if self.period else ending
        return f"a running total{ending}, so the fit ran on what each step adds"


def total(column: Column) -> list[Candidate]:
    """A level is as likely to fall as to rise. A total only rises, but for resets to near zero.

    An autoregression predicts a total as well as it does the total's rate, so the evidence is in the signs.
    """
    if not never_negative(column.readings):
        return []
    column = Column.of(np.where(column.readings < 0, np.nan, column.readings), column.gap, column.time)
    y, places = column.readings, np.flatnonzero(column.follows)
    change = y[places] - y[places - 1]
    rises, falls = int((change > 0).sum()), places[change < 0]
    if rises < FEWEST or 2 * len(falls) > rises:
        return []
    rate = (change / column.gap[places])[change >= 0]
    # After a reset, the total holds no more than one step adds.
    resets = falls[y[falls] <= 2 * np.quantile(rate, 0.99) * column.gap[falls]]
    if len(falls) - len(resets) > strays(len(y)) or np.var(np.diff(rate)) <= ROUGH * np.var(rate):
        return []
    share = (len(falls) + 0.5) / (rises + len(falls) + 1)
    evidence = rises * np.log(2 * (1 - share)) + len(falls) * np.log(2 * share)
    law = Total(
        whole=all_whole(y),
        reach=column.reach,
        usual=float(np.median(y)),
        spread=float(y.var()),
        rare=is_count(change[change >= 0]),
    )
    modulus = _modulus(y, resets, rate * column.reach / 1.5)
    law = replace(law, modulus=modulus) if modulus else replace(law, period=_period(column, resets))
    return [Candidate(law, float(evidence))]


def _modulus(y: Array, resets: Array, added: Array) -> float:
    """The power of 10 or of 256 across which the readings go on as usual, if there is one."""
    usual = np.median(added)
    for base in (10.0, 256.0) if len(resets) and y.max() > 10 else ():
        modulus = base ** np.ceil(np.log(y.max()) / np.log(base))
        error = np.median(abs(y[resets] + modulus - y[resets - 1] - usual))
        if error <= UNUSUAL * added.std():
            return float(modulus)
    return 0.0


def _period(column: Column, resets: Array) -> float:
    """The steps between resets, if all but a stray one come a whole number of such periods apart."""
    episode = np.cumsum(column.gap == 0)[resets]
    apart = np.diff(np.cumsum(column.gap)[resets])[np.diff(episode) == 0]
    if len(apart) < 2:
        return 0.0
    lengths, counts = np.unique(apart.round(1), return_counts=True)
    for period in lengths[(counts > max(len(apart) / 4, 1)) & (lengths > 1)].tolist():
        off = int((abs(apart - period * (apart / period).round()) > JITTER).sum())
        if off <= 2 * strays(len(column.gap)) and 2 * off < len(apart):
            return period
    return 0.0
