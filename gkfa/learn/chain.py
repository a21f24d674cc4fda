"""The posterior over graphs: rounds of sampling each target, between updates of what the targets share."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gkfa.arrays import Array
from gkfa.learn import episodes
from gkfa.learn.constraints import Constraints
from gkfa.learn.kinds import Kind
from gkfa.learn.links import Responses
from gkfa.learn.priors import EdgePriors
from gkfa.learn.series import Series, noise_power, relative_variance
from gkfa.learn.target import Design, Target

Spread = Callable[[Callable[[int], None], Iterable[int]], Iterable[None]]  # `map`, or a pool's

WARM_UP = 7  # rounds
REVIEWS = (1, 3, 5)  # rounds after which the episodes' start and perturbation are chosen
BLEND = 3  # the round after which each source gets one lag
ROUNDS = (14, 100)  # the fewest and most that are averaged
WORK = 1.2e7  # rounds times pairs times rows: a smaller job gets more rounds
SWEEPS, NOISE_MOVES = 4, 6  # in a round
KEPT = (0.6, 0.8)  # the weight of earlier rounds in what targets share, during warm-up and after
MOST_SOURCES = 12  # of a target at once, besides required ones
MOST_PULSES = 96  # likewise
NOISE_SCALES = (0.3, 0.4, 1.5)  # of log rate, log noise ratio and log noise, about the usual target's
USUAL_RATIO = (-0.5, 0.3)  # mean and spread of the usual log of process over measurement variance
MOST_VOTES = 10  # targets that count against that prior; misfit biases them all alike
OWN_ODDS, OWN_SIZE = 0.03, 0.5
COLUMN_COST = 4.0  # about the log prior odds against any one column
SECOND_LEADER = 6.0  # taken off its log odds


class Chain:
    """Targets are sampled side by side, each with its own random stream, from what the last round left."""

    def __init__(
        self,
        series: Series,
        kind: Kind,
        known: Constraints,
        until: float | None,
        seed: int,
        spread: Spread = map,
    ) -> None:
        self.series, self.kind, self.known, self.spread = series, kind, known, spread
        nodes, rows = series.values.shape
        self.fitted = np.flatnonzero(series.seen & ~known.inputs)
        sources = series.seen & known.allowed.any(0)
        self.links = kind.links(
            series, np.flatnonzero(sources if sources.any() else series.seen), known.inputs
        )
        self.among = among = np.ix_(self.fitted, self.links.sources)
        self.priors = EdgePriors(
            kind, self.links, self.fitted, known.allowed[among], known.required[among], known.signs[among]
        )
        relative = self.links.relative
        self.search = until is None and not relative
        self.until = until if until is not None and episodes.pulse(series, until).any() else None
        self.at_rest, self.power = False, 0.0 if relative else noise_power(series)
        self.size, self.pulse_rate, self.pulse_size = self.links.size, 0.25, self.links.size * 2

        noise = np.log(np.c_[np.full(nodes, 1e-8 if relative else 0.3), series.walk.T])
        # Drives stretch a standardised target's spread more than its roughness, which so scales weights.
        ratio = np.clip(series.roughness / np.median(series.roughness[self.fitted]), 0.25, 4)
        unit = np.ones(nodes) if relative else ratio**0.8
        rngs = np.random.default_rng(seed).spawn(nodes)
        self.targets = [
            Target(series.values[node], noise[node], unit[node], rngs[node]) for node in self.fitted
        ]
        self.states = np.zeros((nodes, 4, rows))  # as `Target.smooth` gives them
        self.states[:, 0] = self.states[:, 2] = series.filled
        self.temper = np.full(len(self.fitted), kind.temper)
        self.found: list[dict[str, Any]] = [{} for _ in self.targets]

    def run(self) -> dict[str, Array]:
        """The means, over the rounds after warm-up, of what `_visit` finds and of its `prior`."""
        work = self.priors.free.size * len(self.series.gap)
        self.rounds = int(np.clip(WORK / work, *ROUNDS))
        for _ in range(2):
            self._round(self._settle)
        recent: dict[str, Array] = {}
        mean: dict[str, Array] = {}
        for index in range(WARM_UP + self.rounds):
            self._round(self._visit)
            now = {name: np.array([found[name] for found in self.found]) for name in self.found[0]}
            kept = KEPT[index >= WARM_UP]
            for name, value in (now | {"prior": self.priors.probability}).items():
                recent[name] = kept * recent.get(name, value) + (1 - kept) * value
                if index >= WARM_UP:
                    mean[name] = mean.get(name, 0) + value / self.rounds
            self.states[self.fitted] = recent["states"]
            if index == WARM_UP + self.rounds - 1:
                break
            if index:
                self._learn(recent)
            if isinstance(self.links, Responses):
                self._review(self.links, index, recent)
        return mean

    def fitness(self) -> float:
        """A target's rough log evidence for this kind of link, in the user's units, after a few rounds."""
        for work in [self._settle] * 2 + [self._visit] * 4:
            self._round(work)
        samples = np.isfinite(self.series.values[self.fitted]).sum(1)
        fit = sum(target.evidence - COLUMN_COST * len(target.active) for target in self.targets)
        return float(fit - samples @ np.log(self.series.scale[self.fitted])) / len(samples)

    def columns(self, place: int) -> tuple[Array, Array]:
        """The columns of a target's edges, and its others."""
        node = self.fitted[place]
        return self.links.columns(node), np.concatenate(
            [self.extras, self.links.own(node)], 1, dtype=np.float32
        )

    @property
    def form(self) -> tuple[int, int, int]:
        """Sources, lags and shapes."""
        return len(self.links.sources), self.links.lags, len(self.links.shapes)

    def _round(self, work: Callable[[int], None]) -> None:
        series, smoothed = self.series, self.states[:, 2]
        if self.power:
            level = relative_variance(1 + smoothed * (series.scale / series.centre)[:, None], self.power)
            for node, target in zip(self.fitted, self.targets, strict=True):
                target.level = 0.4 + 0.6 * level[node]  # noise in the sources reaches a target at any level
        noise = np.array([target.noise for target in self.targets])
        usual = np.median(noise, 0)
        ratio = np.median(noise[:, 1] - noise[:, 2])
        if (
            not self.links.relative
        ):  # sparse samples hardly tell the two noises apart, and the ratio would drift
            ratio -= (ratio - USUAL_RATIO[0]) / (
                1 + min(len(noise), MOST_VOTES) * (USUAL_RATIO[1] / NOISE_SCALES[1]) ** 2
            )
        usual[1] = usual[2] + ratio
        self.rate = float(np.exp(usual[0]))
        self.links.update(self.states[:, 0], smoothed, self.rate)
        self.priors.prepare(self.links.lags)
        self._lay_out(usual)
        list(self.spread(work, range(len(self.targets))))

    def _lay_out(self, usual_noise: Array) -> None:
        series, relative = self.series, self.links.relative
        self.extras = np.ones((len(series.gap), 1), np.float32)
        if self.until is not None:
            pushed = (series.episode[:, None] == np.unique(series.episode)) * episodes.pulse(
                series, self.until
            )[:, None]
            self.extras = np.concatenate([self.extras, pushed], 1, dtype=np.float32)
        sources, lags, shapes = self.form
        counts = [sources * lags * shapes, 1, self.extras.shape[1] - 1, self.links.own(0).shape[1]]
        odds = np.repeat([1, self.pulse_rate / (1 - self.pulse_rate) / 2, OWN_ODDS], counts[1:])
        self._extra_odds = np.log([odds, odds], dtype=np.float32)
        constant = 1e-4 * self.size if self.kind.queue else 4.0  # vehicles do not speed up for ever
        slowest = -np.inf if relative else np.log(0.1 / series.span)
        self.design = Design(
            gap=np.where(series.gap > 0, series.gap, -1.0 * self.at_rest),
            reach=1.0 if relative else 1 / series.span,
            noise_prior=np.array([usual_noise, NOISE_SCALES, [slowest, -19, -19], [np.log(5), 8, 8]]),
            steps=np.array([0.3 * (not relative), 0.5, 0.4]),
            group=np.r_[np.arange(counts[0]) // (lags * shapes), sources + np.arange(len(odds))],
            size=np.repeat([self.size, 0, 0, 0], counts),
            precision=np.repeat([self.size * self.kind.variety, constant, self.pulse_size, OWN_SIZE], counts)
            ** -2.0,
            crowding=SECOND_LEADER * (self.kind.queue and not counts[2]),
            capacity=1
            + min(counts[2], MOST_PULSES)
            + counts[3]
            + min(sources, MOST_SOURCES)
            + int(self.priors.required.sum(1).max()),
        )

    def _settle(self, place: int) -> None:
        """A first fit of a target's noise levels, with no edges."""
        target = self.targets[place]
        self.states[self.fitted[place]] = target.smooth(
            target.sample_noise(self.design, *self.columns(place), 50)
        )

    def _visit(self, place: int) -> None:
        target, form = self.targets[place], self.form
        edges, extras = self.columns(place)
        width = edges.shape[1]
        drawn = target.smooth(target.sample_noise(self.design, edges, extras, NOISE_MOVES))[::2]
        log_odds = np.concatenate([self.priors.log_odds(place), self._extra_odds], 1)
        chance, effect, memory = target.sample_columns(
            self.design, edges, extras, log_odds, self.temper[place], SWEEPS
        )
        either, pulses = chance[0] + chance[1], slice(width + 1, width + self.extras.shape[1])
        drives = np.array([edges @ effect[:width], extras @ effect[width:]])
        self.found[place] = {
            "sign": np.einsum("nsk->sn", chance[:, :width].reshape(2, form[0], -1)),
            "lag": np.einsum("slk->sl", either[:width].reshape(form)),
            "shape": np.einsum("slk->sk", either[:width].reshape(form)),
            "effect": effect[:width].reshape(form),
            "pulses": (either[pulses].sum(), effect[pulses] ** 2 @ (1 / (either[pulses] + 1e-9))),
            "memory": memory,
            "evidence": target.evidence,
            "noise": target.noise,
            "drives": drives,  # of the edges, and of the rest
            "states": target.smooth(drives[0] + drives[1]),
            "draws": drawn,  # filtered and smoothed means under one draw of the graph
            "squared draws": drawn**2,
        }

    def _learn(self, recent: dict[str, Array]) -> None:
        self.priors.learn([recent[name] for name in ("sign", "lag", "shape")], recent["prior"])
        chance = recent["sign"].sum(-1)
        weight = abs(recent["effect"].sum((2, 3))) / np.array([[target.unit] for target in self.targets])
        guess = (self.size + self.links.size) / 2  # counts as three edges
        self.size = float(((weight * chance).sum() + 3 * guess) / ((chance**2).sum() + 3))
        if self.until is not None:
            count, energy = recent["pulses"].sum(0)
            # Pulses also stand in for missed edges, so their count would overstate their rate.
            self.pulse_rate = min(0.3, (count + 1) / (len(self.targets) * (self.extras.shape[1] - 1) + 4))
            self.pulse_size = np.sqrt((energy + 5 * (2 * self.links.size) ** 2) / (count + 5))
        # Residuals that run in streaks hold fewer independent samples than they have rows.
        # Fitting has already taken part of the streaks out, so they count half as much again.
        self.temper = self.kind.temper / (1.5 * recent["memory"] - 0.5)

    def _review(self, links: Responses, index: int, recent: dict[str, Array]) -> None:
        """The choices that change the columns themselves, all made during warm-up."""
        sources, lags, shapes = self.form
        width, until = sources * lags * shapes, self.until
        if index in REVIEWS:
            self.at_rest = episodes.start_at_rest(
                self.series, self.design, self.targets, recent["drives"].sum(1)
            )
            if self.search:
                self.until = episodes.perturbed_until(
                    self.series, self.design, self.targets, recent["drives"][:, 0]
                )
        if (until is None) != (self.until is None):
            for target in self.targets:
                target.active, target.signs = (
                    target.active[target.active < width],
                    target.signs[target.active < width],
                )
        if index == BLEND:
            shares = self.priors.shares[1].mean(0)
            links.blend(shares / shares.sum(1, keepdims=True))
            recent["effect"] = recent["effect"].sum(2, keepdims=True)
            del recent["lag"]
            for target in self.targets:
                merged = target.active // (lags * shapes) * shapes + target.active % shapes
                target.active = np.where(
                    target.active < width, merged, target.active - width + sources * shapes
                )
