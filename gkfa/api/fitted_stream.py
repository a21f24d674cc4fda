"""The online schedule of a fitted model: filter every sample, and fit again when that pays."""

import os
import warnings
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gkfa.api.edges import graph_of
from gkfa.api.estimator import Estimate, Estimator, ordered
from gkfa.api.one_step import to_model
from gkfa.api.one_step_stream import LawfulEstimator
from gkfa.arrays import Array
from gkfa.checks import errors
from gkfa.checks.advice import with_advice
from gkfa.checks.gaps import explained
from gkfa.compiled import uncounted
from gkfa.computing import computing
from gkfa.data import interventions
from gkfa.data.clock import LONGEST_GAP
from gkfa.data.history import RESTING, History
from gkfa.errors import InputError, NumericalError
from gkfa.infer.learning import Learned, learn
from gkfa.infer.options import Options
from gkfa.infer.saving import REMEMBERED
from gkfa.infer.workers import Workers
from gkfa.koopman.settings import Settings
from gkfa.model import archive
from gkfa.model.model import Model
from gkfa.model.sensors.reader import Reader
from gkfa.stream import bank
from gkfa.stream.changes import ChangeTest
from gkfa.stream.follower import Follower

BATCH = 64  # samples that are checked and filed together
DOUBT = 0.05  # the share of the states' variance that must be doubt about the graph, for a new fit to pay
EXCESS = 1.1  # or the innovations' variance, over what the model expects
FEW, GROWTH = 500, 0.1  # rows; a fit of so few is cheap, and gains from each tenth that is added
REPLAYED = 300  # samples, after which a filter has forgotten its start


class FittedEstimator(Estimator):
    """`Estimator`, for the model of a fit. It keeps the latest samples, and goes on learning from them."""

    STATE = ("sums", "recent", "taken", "fitted_at", "fitted_rows", "episode", "earlier_set_aside")

    def __init__(self, model: "Model | str | os.PathLike[str] | xr.Dataset", **settings: Any) -> None:
        self.model, self._settings = Model.load(model), Settings.of(**settings)
        assert self.model.posterior is not None
        self.posterior = posterior = self.model.posterior
        self.follower, self.workers, count = Follower(posterior), Workers(), len(posterior.names)
        self._reader = Reader(posterior.sensors)
        self._filed, self._changes = [posterior.history], ChangeTest(count)
        self._rows: list[tuple[Array, Array | None, float, int, str]] = []  # not yet filed
        self._found: list[Array] = []  # the filter's results for them
        self.sums, self.recent = np.zeros((2, errors.PRODUCTS + 1, count))  # in all, and since the last fit
        self.taken, self.fitted_at, self.fitted_rows = 0, 0, len(posterior.history)  # samples
        self.episode = int(posterior.history.episode.max())
        self.earlier_set_aside = np.zeros(count, int)
        self._learned: tuple[int, Learned] | None = None
        self._checked: tuple[Learned, xr.Dataset] | None = None
        self._own, self._inputs = np.flatnonzero(~posterior.inputs), np.flatnonzero(posterior.inputs)
        self._shape = len(self.model.nodes), posterior.width
        timed = posterior.history.take(posterior.history.episode != RESTING)
        if len(timed) and timed.episode[0] == timed.episode[-1]:  # one long series goes on
            self.follower.time = timed.time[-1]

    def step(
        self,
        observation: Any,
        inputs: Any = None,
        *,
        perturbed: bool = False,
        time: float | None = None,
        intervention: str = "",
    ) -> Estimate:
        follower, posterior = self.follower, self.posterior
        sample = ordered(observation, self.model.nodes, self._shape, "observation").ravel()
        if intervention:
            interventions.parse(intervention, follower.places, "The intervention")
        gap = self._gap_to(time, follower.time, follower.elapsed >= 0)
        if len(self._inputs) or inputs is not None:
            sample = self._with_inputs(sample, inputs)
        if follower.elapsed < 0:
            going_on = time is None and follower.time > posterior.origin and not self.taken
            follower.time = follower.time + going_on * posterior.interval if time is None else time
        elif perturbed and follower.elapsed >= follower.push_steps and "?" not in follower.in_force:
            follower.in_force = f"{follower.in_force}; ?"
            self._rows[-1] = (*self._rows[-1][:4], f"{self._rows[-1][4]}; ?")
        both = self.take(sample.copy(), gap, intervention)[0]
        both = both[:, self._own] if len(self._inputs) else both
        if posterior.width > 1:
            both = both.reshape(2, *self._shape)
        return Estimate(both[0], both[1])

    def take(
        self, sample: Array, gap: float, intervention: str, replicates: Array | None = None
    ) -> tuple[Array, Array]:
        """A checked reading of every variable, `gap` steps after the last.

        Returns the states and their standard deviations (2, variable) as readings, and the bank's results.
        """
        if len(self._rows) >= BATCH or (self._rows and self.follower.elapsed < 0 and self._young()):
            self._file()
        follower, posterior, belief = self.follower, self.posterior, np.empty((2, len(sample)))
        starts = follower.elapsed < 0 or gap > LONGEST_GAP
        self.episode += starts
        levels = self._reader.take(sample, 0.0 if starts else gap)
        found = follower.step(levels, gap, posterior.sensors.intervention(intervention), replicates)
        self._rows.append((sample, replicates, follower.time, self.episode, intervention))
        self._found.append(found)
        self.taken += 1
        self._reader.set_aside(found[bank.WILD])
        _as_levels(found, posterior.centre, posterior.scale, belief)
        return self._reader.tell(belief), found

    def new_episode(self) -> None:
        self.follower.new_episode(self.posterior.origin)

    @property
    def set_aside(self) -> Array:
        counts = self.earlier_set_aside + self.follower.bank.belief.nodes[bank.SET_ASIDE].astype(int)
        return counts[self._own].reshape(self._shape).sum(1)

    @computing()
    def graph(self) -> xr.Dataset:
        return self._graph()[["adjacency", "edge_effect", "edge_probability", "edge_learnable"]].drop_attrs(
            deep=False
        )

    def edges(self) -> pd.DataFrame:
        table = self.graph().to_dataframe(["source", "target"]).reset_index().query("edge_learnable")
        table = table.rename(columns={"edge_probability": "probability", "adjacency": "weight"})
        table = table[["source", "target", "probability", "weight"]]
        return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)

    @computing()
    def certificate(self) -> xr.Dataset:
        sums = self.sums + errors.sums_of(np.stack(self._found, 1)) if self._found else self.sums
        own = (
            errors.error_checks(sums, self.posterior)
            .assign_coords(node=self.posterior.nodes)
            .sel(node=self.model.nodes)
        )
        result = self._graph().merge(own.drop_vars("node")).assign(set_aside=("node", self.set_aside))
        return explained(with_advice(result))

    def learned(self) -> Learned:
        """The posterior given all that is remembered now. The filter goes on with the one that it has."""
        if self._learned is None or self._learned[0] != self.taken:
            posterior, settings = self.posterior, self._settings
            history = History.of_all([*self._filed, *self._unfiled()]).latest(self._memory())
            options = replace(Options(**posterior.options), seed=settings.seed)
            since = (
                self._changes.since(self.taken)
                if settings.forgetting == "auto" and not settings.window
                else None
            )
            self._learned = (
                self.taken,
                learn(
                    history,
                    posterior.nodes,
                    posterior.components,
                    options,
                    self.workers,
                    since,
                    posterior.sensors,
                ),
            )
        return self._learned[1]

    def _further_state(self) -> archive.Tree:
        return {
            "bank": self.follower.bank.parts(),
            "filed": [len(each) for each in self._filed],
            "history": asdict(History.of_all([*self._filed, *self._unfiled(False)], in_order=True)),
            "found": np.array(self._found),
        }

    def _restore(self, tree: archive.Tree) -> None:
        # Version 2 had no laws, and kept an episode's level at its first sample.
        tree.setdefault("reader", {"memories": {}})
        tree["follower"].setdefault("counted", np.full(len(self.posterior.names), np.inf))
        for label, part in self._parts().items():
            for name in part.STATE:
                setattr(part, name, tree[label][name])
        for name, array in self.follower.bank.parts().items():
            array[...] = tree["bank"][name]
        history, cuts = History(**tree["history"]), np.cumsum([0, *tree["filed"]])
        self._filed = [history.take(slice(*pair)) for pair in zip(cuts[:-1], cuts[1:], strict=True)]
        rest = history.take(slice(cuts[-1], None))
        self._rows = list(
            zip(
                rest.values,
                rest.replicates,
                rest.time,
                rest.episode.tolist(),
                rest.intervention.tolist(),
                strict=True,
            )
        )
        self._found = list(tree["found"])

    def _parts(self) -> dict[str, Any]:
        return {"stream": self, "follower": self.follower, "changes": self._changes, "reader": self._reader}

    def _graph(self) -> xr.Dataset:
        """Without the known inputs, and with weights a step, as from every estimator."""
        if self._checked is None or self._checked[0] is not self.learned():  # the checks sample too
            self._checked = self.learned(), graph_of(self.learned())
        graph = self._checked[1].copy(deep=True)
        graph = graph.drop_vars("adjacency").rename(step_weight="adjacency")
        own = self.model.nodes
        return graph.sel(node=own, target=own, source=graph.source.isin(own))

    def _with_inputs(self, sample: Array, inputs: Any) -> Array:
        """The inputs acted since the last sample, so they belong to that row too."""
        values = self._input_values(inputs, self.follower.elapsed >= 0)
        full = np.full(len(self.posterior.names), np.nan)
        full[self._own] = sample
        if values is not None:
            full[self._inputs] = values.ravel()
            if self.follower.elapsed >= 0:
                self.follower.revise(self._inputs, self.posterior.sensors.level(full)[self._inputs])
                self._rows[-1][0][self._inputs] = values.ravel()
        return full

    def _memory(self) -> int:
        """The rows of the time series that count."""
        window, factor = self._settings.window, self._settings.forgetting
        if window is None and factor not in ("auto", 1):
            window = max(round(1 / (1 - float(factor))), BATCH)
        return window or REMEMBERED

    def _unfiled(self, cleaned: bool = True) -> list[History]:
        if not self._rows:
            return []
        samples, replicates, times, episodes, texts = zip(*self._rows, strict=True)
        values, counts = np.array(samples), np.ones((len(samples), len(samples[0])), np.float32)
        for row in (row for row, each in enumerate(replicates) if each is not None):
            counts[row] = replicates[row]
        if cleaned:
            values[np.array([each[bank.WILD] for each in self._found]) > 0] = np.nan
        return [History(values, counts, np.array(times, float), np.array(episodes), np.array(texts))]

    def _file(self) -> None:
        """Close a batch. Fit again if the evidence has grown or a target has changed, and it matters."""
        found = np.array(self._found).swapaxes(0, 1)
        sums = errors.sums_of(found)
        self.sums, self.recent = self.sums + sums, self.recent + sums
        self._changes.add(found[bank.INNOVATION] ** 2 / found[bank.EXPECTED], self.taken)
        self._filed, self._rows, self._found = self._filed + self._unfiled(), [], []
        if len(self._filed) > 2 * self._memory() // BATCH:
            self._filed = [History.of_all(self._filed).latest(self._memory())]
        recent = self.recent[:, self._own]
        doubt = np.mean(recent[errors.DOUBT] / (recent[errors.NOISE] + recent[errors.DOUBT]))
        excess = recent[errors.SQUARES].sum() / max(recent[errors.COUNT].sum(), 1)
        doubled = self.taken - self.fitted_at >= self.fitted_rows
        growing = self.fitted_rows < self._memory()
        changed = self._settings.forgetting != 1 and self._changes.due(self.taken, self.fitted_at)
        pausing = self.follower.elapsed < 0 and self._young() and doubt > 2 * DOUBT
        if changed or pausing or (doubled and (excess > EXCESS or (growing and doubt > DOUBT))):
            self._refresh()

    def _young(self) -> bool:
        """Whether the model rests on few samples, and enough have come to refit it between episodes."""
        return self.fitted_rows < FEW and self.taken - self.fitted_at >= GROWTH * self.fitted_rows

    def _refresh(self) -> None:
        try:
            with computing():
                model = to_model(self.learned())
        except (InputError, NumericalError) as error:  # the first, if the window holds too little to fit
            if isinstance(error, NumericalError):
                warnings.warn(f"The stream keeps its model. {error}", RuntimeWarning, stacklevel=1)
            self.fitted_at = self.taken
            return
        assert model.posterior is not None
        old, history = self.follower, model.posterior.levels
        memories, self._reader = self._reader.memories, Reader(model.posterior.sensors)
        self._reader.memories = memories
        self.earlier_set_aside = self.earlier_set_aside + old.bank.belief.nodes[bank.SET_ASIDE].astype(int)
        self.model, self.posterior, self.follower = model, model.posterior, Follower(model.posterior)
        self.fitted_at, self.fitted_rows, self.recent = self.taken, len(history), 0 * self.recent
        if old.elapsed >= 0:
            self.follower.run(history.take(history.episode == self.episode).latest(REPLAYED))
            self.follower.bank.belief.nodes[bank.SET_ASIDE] = 0
        for name in set(Follower.STATE) - {"level", "counted"}:
            setattr(self.follower, name, getattr(old, name))
        self._changes.restart(self.taken)


@uncounted
def _as_levels(found: Array, centre: Array, scale: Array, out: Array) -> None:
    """`Follower.belief` of one row, for which NumPy takes far longer."""
    for i in range(len(centre)):
        out[0, i] = found[bank.STATE, i] * scale[i] + centre[i]
        out[1, i] = np.sqrt(found[bank.STATE_VARIANCE, i]) * scale[i]


def estimator_for(model: Model, settings: Settings) -> type[Estimator]:
    if suits(model, settings):
        return FittedEstimator
    return LawfulEstimator if model.sensors is not None and model.sensors.transforms else Estimator


def suits(model: Model, settings: Settings) -> bool:
    """Other methods, and the settings of ADMM and of the joint covariance, need the model's one-step form."""
    return (
        model.posterior is not None
        and replace(settings, seed=0, forgetting="auto", window=None) == Settings()
    )
