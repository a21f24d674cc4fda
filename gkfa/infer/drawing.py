"""Write the chains' draws out as `Draws`: numbers and tables that need none of the terms' code."""

from typing import Any

import numpy as np

from gkfa.arrays import Array
from gkfa.errors import InputError
from gkfa.infer.chain import Chain
from gkfa.infer.members import Member
from gkfa.infer.promoters import promoter as p
from gkfa.infer.promoters.sampling import RATES, STAGES, Promoters
from gkfa.model.columns import DERIVED, Basis, Curve
from gkfa.model.posterior import SUM, Draws, NoiseLaw
from gkfa.model.terms.term import Link

POINTS = 1025  # of a curve's table; the steepest Hill function is then read to within 1%
MOST_TAPS = 4  # of one column
UNFITTED_RATE = 0.1  # a node that was not fitted fades to its mean, with the spread of its samples


def draws_of(members: list[Member], counts: list[int]) -> Draws:
    drawing = Drawing(members[0].chain, sum(counts))
    for member, count in zip(members, counts, strict=True):
        if count:
            drawing.add(member.chain, count, member.promoters)
    return drawing.finish()


class Drawing:
    """Collects draws, a chain at a time."""

    def __init__(self, chain: Chain, count: int) -> None:
        self.series, self.nodes = chain.series, len(chain.series.values)
        self.constant, self.ceiling, self.rate, self.process, self.sensor = np.zeros((5, count, self.nodes))
        self.rate[:], self.process[:] = UNFITTED_RATE, -np.expm1(-2 * UNFITTED_RATE)
        self.sensor[:] = np.where(chain.scene.inputs, 1e-9, np.exp(np.median(chain.mean["noise"][:, 2])))
        self.modules = np.zeros((count, self.nodes, p.MODULES, 2))
        self.curves: dict[Curve, int] = {}  # the first table of each
        self.tables: list[tuple[Array, Curve]] = []
        self.derived: list[
            tuple[float, float]
        ] = []  # of each driver: its persistence, and its share of the draws
        self.entries: list[Array] = [np.zeros((0, 4))]  # draw, target, weight, role
        self.columns: list[Array] = [np.zeros((0, 4 + 4 * MOST_TAPS))]  # curve, shift, factor, source, taps
        self.taken = 0

    def add(self, chain: Chain, count: int, promoters: Promoters | None) -> None:
        """`count` draws. Targets that have no promoter follow the chain's sums."""
        draws, targets = self.taken + np.arange(count), chain.scene.targets
        summed = np.delete(np.arange(len(targets)), promoters.places if promoters else [])
        self.taken += count
        saved = [term.saved() for term in chain.terms if len(summed)]
        self._signal = np.r_[np.arange(self.nodes + DERIVED), -2, -1]
        for each in saved:
            for signal, persistence in each.get("persistence", {}).items():
                self._signal[signal] = self.nodes + len(self.derived)
                self.derived.append((persistence, count / len(self.rate)))
        rounds = ((np.arange(count) + 0.5) / count * len(chain.draws)).astype(int)
        noise = chain.for_states(np.array([[noise for _, _, noise in chain.draws[each]] for each in rounds]))
        at = np.ix_(draws, targets)
        self.rate[at], self.process[at], self.sensor[at] = np.exp(noise[..., :3]).transpose(2, 0, 1)
        if chain.volatility.memory:
            self.process[at] *= chain.volatility.spell.mean(1)
            self.sensor[at] *= chain.volatility.spell.mean(1)
        if len(summed):
            self._add_sums(chain, draws, rounds, summed)
        if promoters:
            self._add_promoters(chain, draws, promoters)

    def finish(self) -> Draws:
        entries, (columns, column) = np.concatenate(self.entries), _distinct(np.concatenate(self.columns))
        summands = columns[:, 4:].reshape(-1, MOST_TAPS, 4)
        used = max(int((summands[..., 3] != 0).sum(1).max(initial=0)), 1)
        summands = summands[:, :used]
        factors = np.c_[columns[:, 2].clip(0), np.ones(len(columns)), np.zeros(len(columns))]
        taps, tap = _distinct(np.r_[summands[..., :3].reshape(-1, 3), factors, [[0, 1, 0]]])
        signal = taps[:, 0].astype(int) % (self.nodes + len(self.derived) + 2)
        order = np.lexsort((entries[:, 3], entries[:, 1], entries[:, 0]))
        entries, column = entries[order], column[order]
        owner = (entries[:, 0] * self.nodes + entries[:, 1]).astype(int)
        loading = np.zeros((len(self.derived), self.nodes))
        for index, (_, share) in enumerate(self.derived):
            now = ((summands[:, 0, 0] == self.nodes + index) & (summands[:, 0, 1] == 0))[column]
            loading[index] = np.bincount(owner[now] % self.nodes, entries[now, 2], self.nodes) / max(
                share * len(self.rate), 1
            )
        return Draws(
            signal,
            taps[:, 1].astype(int),
            taps[:, 2].copy(),
            tap[: len(columns) * used].reshape(-1, used),
            summands[..., 3].copy(),
            columns[:, 1].copy(),
            columns[:, 0].astype(int),
            np.where(columns[:, 2] < 0, -1, tap[len(columns) * used : -1]),
            columns[:, 3].astype(int),
            np.array([table for table, _ in self.tables], float).reshape(-1, POINTS),
            np.array(
                [(c.low, (POINTS - 1) / (c.high - c.low), c.periodic) for _, c in self.tables], float
            ).reshape(-1, 3),
            np.searchsorted(owner, np.arange(self.rate.size + 1)),
            column.astype(np.int32),
            entries[:, 2].copy(),
            entries[:, 3].astype(np.int8),
            self.constant,
            self.ceiling,
            self.modules,
            self.rate,
            self.process,
            self.sensor,
            self.series.zero.copy(),
            np.zeros(loading.shape),
            np.array([each[0] for each in self.derived], float),
            loading,
            np.array([each[1] for each in self.derived], float),
        )

    def _add_sums(self, chain: Chain, draws: Array, rounds: Array, places: Array) -> None:
        found = [
            (draw, chain.scene.targets[place], *chain.draws[index][place][:2])
            for draw, index in zip(draws, rounds, strict=True)
            for place in places
        ]
        counts = [len(each[2]) for each in found]
        draw, target = (np.repeat([each[part] for each in found], counts) for part in (0, 1))
        column, weight = (np.concatenate([each[part] for each in found]) for part in (2, 3))
        weight = weight * (self.rate[draw, target] + chain.reach)
        np.add.at(self.constant, (draw[column == 0], target[column == 0]), weight[column == 0])
        for term, at in chain.shared.layout:
            chosen = np.flatnonzero((column >= at.start) & (column < at.stop))
            chosen = chosen[np.argsort(target[chosen], kind="stable")]
            cuts = np.flatnonzero(np.diff(target[chosen]) * term.per_target) + 1
            for some in filter(len, np.split(chosen, cuts)):
                basis, local = term.basis(int(target[some[0]])), column[some] - at.start
                if basis is not None:
                    source = chain.scene.sources[term.source] if isinstance(term, Link) else None
                    gain, offset = self._add_columns(basis, local, source)
                    self.entries.append(
                        np.c_[draw[some], target[some], weight[some] * gain, np.full(len(some), SUM)]
                    )
                    np.add.at(self.constant, (draw[some], target[some]), weight[some] * offset)
                elif term.role == "background":  # what belongs to one episode leaves its mean
                    mean = term.columns(chain.shared.layout.paths, 0).mean(0)[local]
                    np.add.at(self.constant, (draw[some], target[some]), weight[some] * mean)

    def _add_promoters(self, chain: Chain, draws: Array, promoters: Promoters) -> None:
        kept = promoters.draws[
            :, np.linspace(0, promoters.draws.shape[1] - 1, len(draws)).astype(int)
        ].swapaxes(0, 1)
        slots, modules, gene = kept[:, :, : -p.MODULES - 1], kept[:, :, -p.MODULES - 1 : -1], kept[:, :, -1]
        genes = chain.scene.targets[promoters.places]
        at = np.ix_(draws, genes)
        self.constant[at], self.ceiling[at] = gene[..., -1], np.exp(gene[..., p.CEILING])
        self.rate[at] = np.exp(promoters.rate + RATES[(gene[..., p.RATE] * len(RATES)).astype(int)])
        self.process[at] *= np.exp(gene[..., p.NOISE] - 0.5)
        self.sensor[at] *= np.exp(gene[..., p.NOISE] - 0.5)
        self.modules[at] = np.stack([modules[..., p.SOURCE + 1], modules[..., p.COMPLEX] > 0.5], -1)
        draw, place, slot = np.nonzero(slots[..., p.SOURCE] >= 0)
        bound = slots[draw, place, slot]
        stage = (bound[:, p.DELAY] * len(STAGES)).astype(int)
        steepness = (bound[:, p.STEEPNESS] * len(p.HILL)).astype(int)
        local = (bound[:, p.SOURCE].astype(int) * len(STAGES) + stage) * len(p.HILL) + steepness
        self._add_columns(promoters.basis, local, promoters.basis.taps[0].signal)
        module, blocks, factor = bound[:, p.SOURCE + 1 :].T
        self.entries.append(np.c_[draws[draw], genes[place], factor, 2 * module + blocks])

    def _add_columns(self, basis: Basis, local: Array, source: Array | None) -> tuple[Array, Array]:
        """Record these columns of a basis, and return their gains and offsets."""
        curve = basis.curve
        if curve not in self.curves:
            self.curves[curve] = len(self.tables)
            self.tables += [
                (table, curve) for table in curve.function(np.linspace(curve.low, curve.high, POINTS))
            ]
        shapes = len(curve.function(np.zeros(1)))
        given, shape = np.divmod(local, shapes)

        def pick(values: Any) -> Array:
            return np.broadcast_to(values, (shapes, basis.inputs))[shape, given]

        taps = np.array(
            [[self._signal[pick(t.signal)], pick(t.lag), pick(t.stage), pick(t.weight)] for t in basis.taps],
            float,
        )
        taps = np.concatenate([taps, np.zeros((MOST_TAPS, *taps.shape[1:]))]).transpose(2, 0, 1)
        if (np.count_nonzero(taps[..., 3], 1) > MOST_TAPS).any():
            raise InputError(f"A column may sum at most {MOST_TAPS} taps. Derive a signal for a longer sum.")
        taps = np.take_along_axis(
            taps, np.argsort(taps[..., 3] == 0, 1, kind="stable")[:, :MOST_TAPS, None], 1
        )
        taps = np.where(taps[..., 3:] != 0, taps, [0, 1, 0, 0])
        labels = [
            self.curves[curve] + shape,
            pick(basis.shift),
            *(pick(-1 if each is None else each) for each in (basis.factor, source)),
        ]
        self.columns.append(np.c_[np.array(labels, float).T, taps.reshape(len(local), 4 * MOST_TAPS)])
        return pick(basis.gain), pick(basis.offset)


def noise_law(chain: Chain) -> NoiseLaw:
    saved: dict[str, Any] = {}
    for term in chain.terms:
        saved |= term.saved()
    gain = np.exp(chain.mean["noise"][:, 0]) + chain.reach
    variance = np.zeros(len(chain.series.values))
    variance[chain.scene.targets] = saved.get("level_variance", saved.get("pulse_std", 1.0) ** 2) * gain**2
    chance, steps = (
        (1.0, np.inf)
        if "level_variance" in saved
        else (saved.get("pulse_rate", 0.25), saved.get("perturbed_for", 0))
    )
    return NoiseLaw(
        chain.power,
        float(chain.volatility.freedom),
        float(chain.volatility.memory),
        float(chance),
        variance,
        float(steps),
    )


def _distinct(rows: Array) -> tuple[Array, Array]:
    """The distinct rows, and each row's place among them."""
    rows = np.ascontiguousarray(rows + 0.0)
    _, first, place = np.unique(rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel(), True, True)
    return rows[first], place
