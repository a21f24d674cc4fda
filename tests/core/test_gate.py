"""Wild samples in a stream: codes, glitches, and levels that last."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gkfa
from gkfa.koopman.settings import METHODS

SMALL = {"nodes": 6, "episodes": 1, "steps": 150}
CASES = [("hill", {"method": method, "particles": 50}) for method in METHODS] + [
    ("hill", {"covariance": "local"}),
    ("car_following", {"covariance": "local", "candidates": 3}),
    ("kuramoto", {"covariance": "local"}),
    ("van_der_pol", {}),
]


def follow(model, samples, **settings):
    estimator = gkfa.Estimator(model, **settings)
    return estimator, np.array([estimator.step(sample) for sample in samples])


@pytest.fixture
def calm(trained):
    def calm(system):
        run, model = trained(system, seen=1.0, **SMALL)
        return model, run.recording.observation.values[0].copy()

    return calm


@pytest.mark.parametrize(("system", "settings"), CASES)
def test_a_wild_value_is_counted_and_acts_as_a_missing_one(calm, system, settings):
    model, wild = calm(system)
    wild, absent = wild[:70], wild[:70].copy()
    faults = {(0, 1): 9.9e37, (10, 2): 1e300, (20, 2): 4321.0, range(30, 60): -999.0}
    for where, value in faults.items():
        where = (list(where), 4) if isinstance(where, range) else where
        wild[where], absent[where] = value, np.nan
    (troubled, found), (spared, expected) = (follow(model, each, **settings) for each in (wild, absent))
    assert_array_equal(found, expected)
    assert_array_equal(troubled.graph().edge_probability, spared.graph().edge_probability)
    assert_array_equal(troubled.set_aside, np.isnan(absent).reshape(70, 6, -1).sum((0, 2)))
    assert not spared.set_aside.any()


@pytest.mark.parametrize("shift", [50.0, 1e5])
@pytest.mark.parametrize(("system", "settings"), CASES)
def test_a_lasting_level_is_believed_and_nothing_turns_nan(calm, system, settings, shift):
    model, samples = calm(system)
    samples[60:100, 2] += 2 * shift
    estimator, found = follow(model, samples, **settings)
    assert np.isfinite(found).all() and np.isfinite(estimator.graph().edge_probability).all()
    assert 4 <= estimator.set_aside[2] < 20
    if system in ("hill", "car_following") and settings.get("method") != "gkfa_paper":  # it clips its states
        assert_allclose(found[70:100, 0, 2], samples[70:100, 2], rtol=0.02)
        assert_allclose(found[-20:, 0], samples[-20:], atol=2)


def test_a_stuck_sensor_is_doubted_for_longer_and_a_code_for_ever(calm):
    model, samples = calm("hill")
    samples[10:, 0], samples[10:, 1], samples[10:, 2] = 50.0, np.float32(-999.9), 9.9e37
    estimator, found = follow(model, samples)
    assert 50 < estimator.set_aside[0] < 100 and found[-1, 0, 0] == pytest.approx(50, rel=0.01)
    assert_array_equal(estimator.set_aside[1:], [140, 140, 0, 0, 0])


def test_unwrapped_phases_are_not_wild(calm):
    model, samples = calm("kuramoto")
    estimator, found = follow(model, samples + 2 * np.pi * np.arange(150)[:, None])
    assert not estimator.set_aside.any()
    assert_allclose(found, follow(model, samples)[1], atol=1e-6)


def test_a_negative_code_is_wild_for_a_model_of_square_roots(calm):
    model, samples = calm("hill")
    samples[20, 3] = np.nan
    estimator, _ = follow(replace(model, root=True), np.nan_to_num(samples[:30] ** 2, nan=-999))
    assert_array_equal(estimator.set_aside, [0, 0, 0, 1, 0, 0])


@pytest.mark.parametrize("covariance", ["dense", "local"])
def test_an_unstable_model_left_without_samples_starts_afresh(linear, covariance):
    model, *_ = linear(0)
    model = replace(model, measure=None).with_graph(20 - 20 * np.eye(4))
    assert np.isfinite(follow(model, np.full((600, 4), np.nan), covariance=covariance)[1]).all()


def test_the_count_is_kept_in_checkpoints_and_starts_at_zero_in_old_ones(tmp_path):
    estimator = gkfa.Estimator.load(Path(__file__).parents[1] / "fixtures/checkpoints-v1/dense.npz")
    assert_array_equal(estimator.set_aside, np.zeros(4, int), strict=True)
    estimator.step([0.2, -999, np.nan, 0.8])
    estimator.save(tmp_path / "saved")
    assert_array_equal(gkfa.Estimator.load(tmp_path / "saved").certificate().set_aside, [0, 1, 0, 0])
