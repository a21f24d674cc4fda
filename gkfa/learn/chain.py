"""The posterior over graphs: rounds of sampling each target, between updates of what the targets share."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gkfa.arrays import Array
from gkfa.learn import episodes
from gkfa.learn.constraints import Constraints
from gkfa.learn.links import Following, Phases, Responses
from gkfa.learn.posterior import Posterior
from gkfa.learn.priors import EdgePriors
from gkfa.learn.series import Series, noise_power, relative_variance
from gkfa.learn.target import Design, Target
from gkfa.learn.tune import P

Spread = Callable[[Callable[[int], None], Iterable[int]], Iterable[None]]


def infer(
    series: Series, kind: str, known: Constraints, until: float | None, seed: int, spread: Spread
) -> Posterior:
    chain = Chain(series, kind, known, until, seed, spread)
    return chain.posterior(chain.run())


class Chain:
    def __init__(
        self, series: Series, kind: str, known: Constraints, until: float | None, seed: int, spread: Spread
    ) -> None:
        self.series, self.known, self.spread, self.kind = series, known, spread, kind
        nodes, rows = series.values.shape
        self.fitted = np.flatnonzero(series.seen & ~known.inputs)
        sources = series.seen & known.allowed.any(0)
        self.sources = np.flatnonzero(sources if sources.any() else series.seen)
        self.links = {"oscillators": Phases, "traffic": Following}.get(kind, Responses)(
            series, self.sources, known.inputs
        )
        among = np.ix_(self.fitted, self.sources)
        self.priors = EdgePriors(
            self.links, self.fitted, known.allowed[among], known.required[among], known.signs[among]
        )
        relative = self.links.relative
        self.search = until is None and not relative
        self.until = until if until is not None and episodes.pulse(series, until).any() else None
        self.rest = False
        self.power = 0.0 if relative else P("power", noise_power(series))
        process, measurement = series.roughness()
        noise = np.log(np.stack([np.full(nodes, 1e-7 if relative else 0.3), process, measurement], 1))
        rngs = np.random.default_rng(seed).spawn(nodes)
        self.targets = [Target(series.values[node], noise[node], rngs[node]) for node in self.fitted]
        self.size = 0.3 * float(np.sqrt(np.median(process[self.fitted]))) if relative else P("size", 0.5)
        self.pulse_rate, self.pulse_size = 0.25, 1.0
        self.filled = series.filled()
        self.states = np.zeros((nodes, 4, rows))
        self.states[:, 0] = self.states[:, 2] = self.filled
        self.form = (len(self.sources), len(self.links.lags), len(self.links.shape_prior))
        self.width = int(np.prod(self.form))
        count = len(self.fitted)
        self.temper = np.ones(count)
        self.now = {
            "sign": np.zeros((count, self.form[0], 2)),
            "lag": np.zeros((count, *self.form[:2])),
            "shape": np.zeros((count, self.form[0], self.form[2])),
            "effect": np.zeros((count, self.width), np.float32),
            "pulses": np.zeros((count, 2)),
            "memory": np.zeros(count),
            "noise": noise[self.fitted],
            "drives": np.zeros((count, 2, rows)),
            "states": self.states[self.fitted],
            "draws": np.zeros((count, 2, 2, rows)),
        }

    def prepare(self) -> None:
        links, series = self.links, self.series
        filtered, smoothed = self.states[:, 0], self.states[:, 2]
        if self.power:
            level = relative_variance(1 + smoothed * (series.scale / series.centre)[:, None], self.power)
            for node, target in zip(self.fitted, self.targets, strict=True):
                target.level = (1 - P("lmix", 0.4)) * level[node] + P("lmix", 0.4)
        middle = np.median([target.noise for target in self.targets], 0)
        self.rate = float(np.exp(middle[0]))
        links.update(filtered, smoothed, self.rate)
        self.priors.prepare()
        slowest = -np.inf if links.relative else np.log(0.1 / series.span)
        pushed = np.zeros((len(series.gap), 0))
        if self.until is not None:
            pushed = (series.episode[:, None] == np.unique(series.episode)) * episodes.pulse(
                series, self.until
            )[:, None]
        self.extras = np.c_[np.ones(len(series.gap)), pushed].astype(np.float32)
        own, count = links.own(0).shape[1], pushed.shape[1]
        counts = [self.width, 1, count, own]
        odds = np.repeat([1, 0.5 * self.pulse_rate / (1 - self.pulse_rate), P("ownodds", 0.03)], counts[1:])
        self.extra_odds = np.log([odds, odds]).astype(np.float32)
        self.design = Design(
            gap=np.where(series.gap > 0, series.gap, -1.0 * self.rest),
            reach=1.0 if links.relative else 1 / series.span,
            noise_prior=np.array([middle, P("nsd", (0.4, 0.7, 0.7)), [slowest, -20, -20], [np.log(5), 5, 5]]),
            steps=np.array([0.3 * (not links.relative), 0.5, 0.4]),
            group=np.r_[
                np.arange(self.width) // (self.width // self.form[0]), self.form[0] + np.arange(len(odds))
            ],
            size=np.repeat([self.size, 0, self.pulse_size * P("pmean", 0.0), 0], counts),
            precision=np.repeat(
                [self.size * P("wsd", 0.8), 4.0 if links.positive < 1 else 1e-4, self.pulse_size, 0.5], counts
            )
            ** -2.0,
            capacity=len(odds) + min(self.form[0], 12) + int(self.priors.required.sum(1).max()),
        )

    def columns(self, place: int) -> tuple[Array, Array]:
        node = self.fitted[place]
        return self.links.columns(node), np.concatenate(
            [self.extras, self.links.own(node)], 1, dtype=np.float32
        )

    def settle(self, place: int) -> None:
        target = self.targets[place]
        self.states[self.fitted[place]] = target.smooth(
            target.sample_noise(self.design, *self.columns(place), 60)
        )

    def visit(self, place: int) -> None:
        target, now, width = self.targets[place], self.now, self.width
        edges, extras = self.columns(place)
        drawn = target.smooth(target.sample_noise(self.design, edges, extras))[::2]
        now["draws"][place] = drawn, drawn**2
        odds = np.concatenate([self.priors.odds(place), self.extra_odds], 1)
        repeat = np.concatenate([self.priors.repeat[place], np.zeros(extras.shape[1])])
        chance, effect, now["memory"][place] = target.sample_columns(
            self.design, edges, extras, odds, repeat, self.temper[place] * P("beta", 0.85), P("sweeps", 6)
        )
        lags, shapes = self.form[1:]
        signed = chance[:, :width].reshape(2, self.form[0], -1)
        either = signed[0] + signed[1]
        now["sign"][place] = (signed @ np.ones(lags * shapes, np.float32)).T
        now["lag"][place] = either.reshape(self.form) @ np.ones(shapes, np.float32)
        now["shape"][place] = np.ones(lags, np.float32) @ either.reshape(self.form)
        now["effect"][place], now["noise"][place] = effect[:width], target.noise
        pulses = slice(width + 1, width + self.extras.shape[1])
        pushed = chance[0, pulses] + chance[1, pulses]
        now["pulses"][place] = pushed.sum(), effect[pulses] ** 2 @ (1 / (pushed + 1e-9))
        drives = now["drives"][place]
        drives[0], drives[1] = edges @ effect[:width], extras @ effect[width:]
        now["states"][place] = target.smooth(drives[0] + drives[1])

    def round(self, work: Callable[[int], None]) -> None:
        self.prepare()
        list(self.spread(work, range(len(self.targets))))

    def run(self) -> dict[str, Array]:
        warm, rounds = P("warm", 8), P("rounds", 16 if len(self.targets) > 30 else 40)
        for _ in range(2):
            self.round(self.settle)
        recent: dict[str, Array] = {}
        total: dict[str, Any] = dict.fromkeys([*self.now, "prior"], 0.0)
        for k in range(warm + rounds):
            self.round(self.visit)
            kept = P("mem", 0.6) if k < warm else P("mem2", 0.8)
            for name, value in (self.now | {"prior": self.priors.probability}).items():
                recent[name] = kept * recent.get(name, value) + (1 - kept) * value
                if k >= warm:
                    total[name] += value / rounds
            self.states[self.fitted] = recent["states"]
            if k >= 1:
                self.learn(recent)
            if k in (1, 3, 5) and not self.links.relative:
                self.review_episodes(recent["drives"])
        self.total = total
        return total

    def learn(self, recent: dict[str, Array]) -> None:
        self.priors.learn([recent[name] for name in ("sign", "lag", "shape")], recent["prior"])
        chance = recent["sign"].sum(-1)
        weight = abs(recent["effect"].reshape(*chance.shape, -1).sum(-1))
        self.size = float(((weight * chance).sum() + 3 * self.size) / ((chance**2).sum() + 3))
        if self.until is not None:
            count, energy = recent["pulses"].sum(0)
            self.pulse_rate = P(
                "prate", min(0.5, (count + 1) / (len(self.targets) * (self.extras.shape[1] - 1) + 4))
            )
            self.pulse_size = P("psize", np.sqrt((energy + 5) / (count + 5)))
        # Residuals that run in streaks hold fewer independent samples than they have rows.
        memory = np.clip(recent["memory"], 0, 0.97)
        self.temper = (1 - memory) / (1 + memory)

    def review_episodes(self, drives: Array) -> None:
        self.rest = P("rest", episodes.start_at_rest(self.series, self.design, self.targets, drives.sum(1)))
        if self.search:
            until = episodes.perturbed_until(self.series, self.targets, drives[:, 0])
            if (until is None) != (self.until is None):
                for target in self.targets:
                    edge = target.active < self.width
                    target.active, target.signs = target.active[edge], target.signs[edge]
            self.until = until

    def posterior(self, mean: dict[str, Array]) -> Posterior:
        series, links, fitted = self.series, self.links, self.fitted
        nodes = len(series.values)
        among = np.ix_(fitted, self.sources)
        chance = mean["sign"].sum(-1)
        probability = self.known.allowed * float(np.mean(self.priors.probability))
        probability[among] = np.minimum(chance, 1)
        probability[self.known.required] = 1
        noise = np.tile(np.median(mean["noise"], 0), (nodes, 1))
        noise[fitted] = mean["noise"]
        for target, levels in zip(self.targets, mean["noise"], strict=True):
            target.noise = levels
            target.sample_noise(self.design, *self.columns(0), 0)

        # Nodes that were not fitted keep their samples, and are otherwise known only by their spread.
        missing = np.isnan(series.values)
        spread = np.pi**2 / 3 if self.kind == "oscillators" else 1.0
        smoothed = np.stack(
            [self.filled, np.where(missing, spread, np.exp(noise[:, 2:]) * ~self.known.inputs[:, None])]
        )
        filtered = smoothed.copy()
        doubt = np.zeros((2, *missing.shape))
        doubt[:, fitted] = np.maximum(mean["draws"][:, 1] - mean["draws"][:, 0] ** 2, 0).transpose(1, 0, 2)
        smoothed[:, fitted] = mean["states"][:, 2], mean["states"][:, 3] + doubt[1, fitted]
        for _ in range(3):  # drives from filtered states alone, so that no state draws on later samples
            links.update(filtered[0], filtered[0], self.rate, rescale=False)
            for place, (node, target) in enumerate(zip(fitted, self.targets, strict=True)):
                drive = links.columns(node) @ mean["effect"][place] + mean["drives"][place, 1]
                filtered[:, node] = target.smooth(drive)[:2]
        filtered[1] += doubt[0]

        weights = mean["effect"].reshape(-1, *self.form).sum(2) / np.maximum(chance, 1e-30)[..., None]
        if not links.relative:
            weights *= 1 + self.design.reach * np.exp(-mean["noise"][:, :1, None])
        curves = links.curves()
        grid = np.tile(links.grid()[0], (nodes, 1))
        response, slope = np.zeros((nodes, *grid.shape), np.float32), np.zeros((nodes, nodes))
        grid[self.sources] = links.grid()
        response[among] = np.einsum("tsk,spk->tsp", weights.astype(np.float32), curves.astype(np.float32))
        slope[among] = np.einsum("tsk,sk->ts", weights, links.slopes())
        settings = {
            "perturbed_until": None if self.until is None else float(self.until),
            "start_at_rest": bool(self.rest),
        }
        return Posterior(
            probability, grid, response, slope, filtered, smoothed, doubt[0], noise, links.relative, settings
        )
