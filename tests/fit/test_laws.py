"""Which law a node's readings get, and the laws' own mathematics. Nothing here runs a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz
from scipy.stats import johnsonsu

import gkfa_ingest
from gkfa.arrays import wrap
from gkfa.data.history import History
from gkfa.data.recording import as_recording
from gkfa.infer.cleaning import clean
from gkfa.model.sensors.growth import Growth
from gkfa.model.sensors.moving_means import MovingMean


def cleaned(data, kind="auto"):
    recording = as_recording(data)
    names = [str(name) for name in recording.node.values]
    return clean(History.of(recording, names), names, np.zeros(len(names), bool), kind, 1)


def laws(data, kind="auto"):
    return [law.name for law in cleaned(data, kind).sensors.laws]


def wander(rng, rows=240):
    x = rng.normal(size=(rows + 30, 3))
    for row in range(1, len(x)):
        x[row] += 0.6 * x[row - 1]
    return 0.8 * x[30:]


def flips(rng, rows=240):
    return np.cumsum(rng.random((rows, 3)) < 0.1, 0) % 2.0


def amounts(rng, rows=240):
    return (100 + 15 * wander(rng, rows)).round()


def phases(rng, rows=240):
    return (np.cumsum(0.08 + 0.01 * wander(rng, rows), 0) + rng.random(3)) % 1


def smoothed(x, width):
    return pd.DataFrame(x).rolling(width).mean().to_numpy()[width - 1 :].round(3)


LAWFUL = {
    "growth": lambda rng: 100 * np.exp(np.linspace(0, 4, 240)[:, None] + 0.05 * wander(rng)),
    "total": lambda rng: 5000 + amounts(rng).cumsum(0),
    "total, reset daily": lambda rng: amounts(rng).reshape(10, 24, 3).cumsum(1).reshape(-1, 3),
    "total, reset by hand": lambda rng: (
        pd.DataFrame(amounts(rng)).groupby(np.cumsum(rng.random(240) < 0.04)).cumsum().to_numpy(copy=True)
    ),
    "total, rolling over": lambda rng: amounts(rng).cumsum(0) % 1000,
    "total, of rare events": lambda rng: rng.poisson(0.5, (240, 3)).cumsum(0) * 1.0,
    "angle, a heading": lambda rng: 25 * wander(rng) % 360,
    "angle, about the south": lambda rng: wrap(180 + 25 * wander(rng), 360),
    "angle, in mils": lambda rng: 400 * wander(rng) % 6400,
    "angle, in turns": phases,
    "angle, in grads": lambda rng: 400 * phases(rng),
    "moving mean, of 4": lambda rng: smoothed(10 + wander(rng, 600), 4),
    "moving mean, of 12": lambda rng: smoothed(10 + wander(rng, 600), 12),
    "switch": flips,
    "count": lambda rng: rng.poisson(np.exp(wander(rng) - 1)) * 1.0,
}
PLAIN = {
    "positive": lambda rng: 10 + wander(rng),
    "skewed": lambda rng: np.exp(wander(rng)),
    "a random walk": lambda rng: 50 + wander(rng).cumsum(0),
    "a straight trend": lambda rng: 10 + wander(rng) + 0.2 * np.arange(240)[:, None],
    "a smooth rise": lambda rng: 1 - np.exp(-np.arange(100)[:, None] / rng.uniform(10, 50, 3)),
    "smooth": lambda rng: pd.DataFrame(wander(rng)).ewm(span=8).mean().ewm(span=8).mean(),
    "a share near its ends": lambda rng: rng.beta(0.4, 0.4, (240, 3)),
    "a noisy switch": lambda rng: flips(rng) + 0.03 * wander(rng),
    "a classifier's output": lambda rng: 1 / (1 + np.exp(4 - 8 * flips(rng) + rng.normal(size=(240, 3)))),
    "settings": lambda rng: rng.integers(0, 100, (20, 3)).repeat(rng.integers(5, 20, 20), 0) * 1.0,
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", LAWFUL)
def test_a_law_is_found_and_no_small_change_overturns_it(case, seed):
    rng, right = np.random.default_rng(seed), [case.split(",")[0]] * 3
    x = LAWFUL[case](rng)
    stray, holed = x.copy(), np.where(rng.random(x.shape) < 0.03, np.nan, x)
    stray[100, 0] = -0.001
    assert laws(x) == laws(stray) == laws(holed) == laws(np.array_split(x, 2)) == right
    assert laws(np.c_[x, rng.normal(size=len(x))]) == [*right, "level"]
    assert laws(np.c_[x[:, 0], wander(rng, len(x))]) == [right[0], *["level"] * 3]


@pytest.mark.parametrize("case", ["growth", "total", "angle, in grads", "switch", "count"])
def test_two_rows_more_change_no_law(case):
    for seed in range(3):
        x = LAWFUL[case](np.random.default_rng(seed))
        x = x[:: 1 + 2 * (case == "growth")]
        assert laws(x[:59]) == laws(x[:61]) == [case.split(",")[0]] * 3


@pytest.mark.parametrize("case", PLAIN)
def test_a_plain_level_stays_one(case):
    for seed in range(5):
        assert laws(PLAIN[case](np.random.default_rng(seed))) == ["level"] * 3


def test_genes_and_speeds_stay_levels(data):
    for path in [*data.glob("dream4/*_timeseries.tsv"), *data.glob("openacc/*.csv")]:
        assert set(laws(gkfa_ingest.read(path))) == {"level"}, path.name


def test_a_named_kind_of_levels_is_never_transformed():
    assert laws(LAWFUL["growth"](np.random.default_rng(0)), "genes") == ["level"] * 3


def test_one_cell_below_zero_leaves_the_floor():
    x = np.exp(wander(np.random.default_rng(0)))
    x[50, 0], x[:, 2] = -0.001, x[:, 2] - 1
    found = cleaned(x)
    assert [law.low for law in found.sensors.laws] == [0, 0, -np.inf] and found.history.values[50, 0] == 0


def test_rare_alarms_and_square_waves_are_kept_but_codes_are_not():
    x = np.zeros((300, 3))
    x[[40, 170], 0], x[[20, 90, 200, 260], 1], x[:, 2] = 1, [1, 3, 12, 2], np.arange(300) // 10 % 2
    found = cleaned(x)
    assert_array_equal(found.history.values, x)
    assert not found.doubtful.any()
    x[100] = -999
    found = cleaned(x)
    assert_array_equal(found.outlier > 0.5, x == -999)
    assert [law.name for law in found.sensors.laws] == ["switch", "count", "switch"]


@pytest.mark.parametrize("modulus", [1000, 65536])
def test_a_counter_gives_back_what_each_step_added(modulus):
    added = amounts(np.random.default_rng(0))
    levels = cleaned((60000 + added.cumsum(0)) % modulus).history.values
    assert_array_equal(levels[1:], added[1:])


def test_growth_has_the_moments_of_johnsons_distribution():
    law, mean, std = Growth(knee=2.0, typical=30.0), np.array([100.0, 5.0]), np.array([9.0, 20.0])
    exact = johnsonsu(-mean / std, law.size / std, scale=law.knee)
    assert_allclose(law.state(mean, std**2, mean), [exact.mean(), exact.std()])
    assert_allclose(np.diff(law.level(np.array([29.99, 30.01]))), 0.02, rtol=1e-5)


def test_a_moving_mean_is_undone_as_by_conditioning_on_all_readings_so_far():
    law = MovingMean(width=4, spread=1 / (1 - 0.6**2), first=0.6, shock=1.0, noise=0.1)
    prior = law.spread * toeplitz(0.6 ** np.arange(43))
    means = sum(np.eye(40, 43, shift) for shift in range(4)) / 4
    readings = means @ np.random.default_rng(0).multivariate_normal(np.zeros(43), prior)
    readings[[7, 20]] = np.nan
    levels = law.levels(readings, np.r_[0, np.ones(39)])
    for row in (0, 8, 39):
        seen = np.flatnonzero(~np.isnan(readings[: row + 1]))
        covariance = means[seen] @ prior @ means[seen].T + (0.1 / 4) ** 2 * np.eye(len(seen))
        assert levels[row] == pytest.approx(
            prior[row + 3] @ means[seen].T @ np.linalg.solve(covariance, readings[seen])
        )
