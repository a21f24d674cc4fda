"""The compiled loops, against dense Gaussians and full enumeration."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import softmax
from scipy.stats import multivariate_normal

from gkfa.infer.gibbs import NEVER, Slab, sample_columns
from gkfa.model import scalar
from gkfa.model.columns import low_pass

RATE, PROCESS, NOISE = 0.4, 0.2, 0.3


def scalar_problem(seed):
    """Two episodes that start at rest, unevenly sampled and with gaps, and their dense prior."""
    rng = np.random.default_rng(seed)
    gap, level, y = rng.uniform(0.3, 2, 14), rng.uniform(0.5, 2, 14), rng.normal(size=14)
    gap[[0, 8]], y[[3, 8, 13]] = -1, np.nan
    keep = np.where(gap > 0, np.exp(-RATE * gap), 0)
    spread = np.linalg.inv(np.eye(14) - np.diag(keep[1:], -1))
    added = PROCESS * level * (1 - keep**2) / (1 - np.exp(-2 * RATE))
    plan, data = np.empty((6, 14)), np.array([y, gap, level, level, np.ones(14), np.zeros(14), np.nan * y])
    log_scale = scalar.schedule(data, np.r_[np.log([RATE, PROCESS, NOISE]), 0], 0.0, plan)
    return rng, y, plan, log_scale, spread * (1 - keep), spread * added @ spread.T, NOISE * level


@pytest.mark.parametrize("seed", range(3))
def test_evidence_is_the_density_of_one_joint_gaussian(seed):
    rng, y, plan, log_scale, response, covariance, noise = scalar_problem(seed)
    columns = rng.normal(size=(14, 3)).astype(np.float32)
    mean, precision, seen = rng.normal(size=3), rng.uniform(0.5, 2, 3), ~np.isnan(y)
    white_y, white = np.empty(14), np.empty_like(columns)
    scalar.whiten(y, columns, plan, white_y, white, 0)
    found = log_scale + scalar.evidence(white_y, white, mean, precision, np.zeros(3), np.zeros(3))
    design = (response @ columns)[seen]
    total = (covariance + np.diag(noise))[np.ix_(seen, seen)] + design / precision @ design.T
    expected = multivariate_normal(design @ mean, total).logpdf(y[seen]) + seen.sum() / 2 * np.log(2 * np.pi)
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_filter_and_smoother_condition_one_joint_gaussian(seed):
    rng, y, plan, _, response, covariance, noise = scalar_problem(seed)
    drive, out = rng.normal(size=14), np.empty((4, 14))
    scalar.smooth(y, drive, plan, out)

    def given(seen):
        gain = covariance[:, seen] @ np.linalg.inv((covariance + np.diag(noise))[np.ix_(seen, seen)])
        mean = response @ drive
        return np.array([mean + gain @ (y - mean)[seen], np.diag(covariance - gain @ covariance[seen])])

    np.testing.assert_allclose(out[2:], given(~np.isnan(y)), atol=1e-9)
    for row in range(1, 14):
        np.testing.assert_allclose(out[:2, row], given(~np.isnan(y) & (np.arange(14) <= row))[:, row])


def test_the_hidden_stage_solves_its_differential_equation():
    times, x = np.array([0, 1, 1.5, 4, 5.0]), np.array([1, 3, -1, 0.5, 2.0])
    out = low_pass(x[:, None].copy(), np.diff(times, prepend=0), 0.8)

    def slope(time, state):
        return (np.interp(time, times, x) - state[0]) / 0.8, state[0]

    area = solve_ivp(slope, (0, 5), [1, 0], t_eval=times, rtol=1e-9, atol=1e-9).y[1]
    np.testing.assert_allclose(out[1:, 0], np.diff(area) / np.diff(times), atol=1e-5)


@pytest.mark.parametrize("further", [NEVER, -1.0])
def test_the_sampler_agrees_with_enumeration(further):
    rng = np.random.default_rng(0)
    white = (rng.normal(size=(12, 6)) + rng.normal(size=(12, 1))).astype(np.float32)
    y = 0.7 * white[:, 1] - 0.5 * white[:, 4] + rng.normal(size=12)
    group, size, precision = np.array([0, 1, 1, 2, 3, 3]), np.r_[0, np.full(5, 0.5)], np.full(6, 4.0)
    log_odds = rng.uniform(-2, 0, (2, 6)).astype(np.float32)
    expected, weights, total = np.zeros((2, 6)), np.zeros(6), 0.0
    for signs in map(np.array, itertools.product([1], *[(0, 1, -1)] * 5)):
        on = np.flatnonzero(signs)
        if (repeats := len(on) - len(set(group[on]))) == 0 or further > NEVER:
            design, mean, side = white[:, on], (size * signs)[on], (signs[on] < 0).astype(int)
            covariance = np.eye(12) + design @ design.T / 4
            mass = multivariate_normal(design @ mean, covariance).pdf(y) * np.exp(
                log_odds[side, on][1:].sum() + repeats * further
            )
            expected[side, on] += mass / np.bincount(group[on])[group[on]]
            weights[on] += mass * (mean + design.T @ np.linalg.solve(covariance, y - design @ mean) / 4)
            total += mass
    single = [np.full(6, each, np.float32) for each in (size, precision, further, 0)]
    slab, slots = Slab(log_odds, *single[:2], group.astype(np.int32), *single[2:]), np.r_[0, np.full(5, -1)]
    chance, effect = sample_columns(y, white, slab, slots, np.ones(6), rng.random((20000, 6)))
    np.testing.assert_allclose(chance[:, 1:], expected[:, 1:] / total, atol=0.015)
    np.testing.assert_allclose(effect[1:], weights[1:] / total, atol=0.015)


@pytest.mark.parametrize("seed", range(3))
def test_the_sampler_agrees_with_enumeration_when_columns_are_huge_and_alike(seed):
    """Columns are 3,000 times the noise, and differ by a hundred-thousandth, as in a smooth recording."""
    rng = np.random.default_rng(seed)
    common = 3e3 * np.sin(np.linspace(0, 9, 400))[:, None]
    white = (common + 0.03 * rng.normal(size=(400, 7))).astype(np.float32)
    white[:, 0] = 1
    y = white[:, 1:4] @ [3.0, -2.0, 1.0] + rng.normal(size=400)
    sets = [np.flatnonzero(on) for on in itertools.product([1], *[(0, 1)] * 6)]
    logs, weights = np.zeros(len(sets)), np.zeros((len(sets), 7))
    for place, on in enumerate(sets):  # by an orthogonal factor, which never forms the Gram matrix
        stacked = np.block([[white[:, on], y[:, None]], [0.5 * np.eye(len(on)), np.zeros((len(on), 1))]])
        root = np.linalg.qr(stacked, "r")
        logs[place] = -np.log(abs(root.diagonal()[:-1]) / 0.5).sum() - root[-1, -1] ** 2 / 2
        weights[place, on] = np.linalg.solve(root[:-1, :-1], root[:-1, -1])
    mass = softmax(logs)
    odds, size, precision = (np.full(7, each, np.float32) for each in (np.log(0.5), 0, 0.25))
    slab = Slab(np.array([odds, odds]), size, precision, np.arange(7, dtype=np.int32), size, size)
    slots = np.r_[0, np.full(6, -1)]
    found = [sample_columns(y, white, slab, slots, np.ones(7), rng.random((4, 7))) for _ in range(3000)]
    chance, effect = (np.mean(each, 0) for each in zip(*found, strict=True))
    np.testing.assert_allclose(chance.sum(0)[1:], (mass @ (weights != 0))[1:], atol=0.03)
    np.testing.assert_allclose(effect[1:], (mass @ weights)[1:], atol=0.08)
