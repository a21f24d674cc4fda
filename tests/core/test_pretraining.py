"""Dictionaries and EDMD, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import gkfa
from gkfa.model.dictionary import KINDS, Dictionary


def scalar_samples(own, process_std=0.0, sensor=lambda x: x, count=1500):
    rng = np.random.default_rng(0)
    x, u = rng.uniform(-2, 2, (2, count)), rng.uniform(-2, 2, count)
    noise = rng.normal(size=(2, *x.shape))
    return gkfa.Samples(x, own(x) + process_std * noise[0], sensor(x) + 0.2 * noise[1], u, np.tanh(u))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("width", [1, 2])
def test_a_dictionary_starts_with_the_identity_and_has_independent_terms(kind, width):
    x = np.random.default_rng(0).normal(size=(300, width))
    lifted = Dictionary.build(kind, 9, x)(x)
    assert_allclose(lifted[:, :width], x)
    assert lifted.shape[1] == np.linalg.matrix_rank(lifted) == 9


def test_a_linear_flow_gives_its_matrix_exponential():
    rng = np.random.default_rng(0)
    flows = expm(0.1 * rng.normal(size=(3, 2, 2)))
    x, u = rng.normal(size=(3, 200, 2)), rng.normal(size=(200, 2))
    model = gkfa.pretrain(gkfa.Samples(x, x @ flows.swapaxes(1, 2), x, u, 0.3 * u))
    assert model.own.dictionary.size == 3
    assert_allclose(model.own.coefficients[..., :2], flows, atol=1e-6)
    assert model.measure is None


@pytest.mark.parametrize("kind", ["auto", "polynomial", "rbf", "fourier"])
def test_functions_and_noise_levels_are_recovered(kind):
    model = gkfa.pretrain(scalar_samples(np.sin, 0.1, lambda x: x + x**3 / 4), kind)
    grid = np.tile(np.linspace(-1.8, 1.8, 30)[:, None], (2, 1, 1))
    assert_allclose(model.own.each(grid), np.sin(grid), atol=0.04)
    assert_allclose(model.link.every(grid)[:, :, 0], np.tanh(grid), atol=0.005)
    assert_allclose(model.measure.each(grid), grid + grid**3 / 4, atol=0.08)
    assert_allclose(model.process_variance, 0.01, rtol=0.15)
    assert_allclose(model.noise_variance, 0.04, rtol=0.15)


def test_your_own_functions_get_their_true_coefficients_and_are_saved():
    samples = scalar_samples(lambda x: 0.5 * x + 2 * np.abs(x) - 1)
    model = gkfa.Model.from_bytes(gkfa.pretrain(samples, [np.abs, np.tanh]).to_bytes())
    assert_allclose(model.own.coefficients[:, 0], [[0.5, -1, 2, 0]] * 2, atol=1e-3)
    assert_allclose(model.link.every(np.array([0.7])), [[np.tanh(0.7)]], atol=1e-5)


def test_truncation_is_what_the_dictionary_cannot_hold():
    model = gkfa.pretrain(scalar_samples(np.square, 0.1), "polynomial", 2)
    assert_allclose(model.own_truncation, 2**4 / 5 - (2**2 / 3) ** 2, rtol=0.15)  # the variance of x squared
    assert_allclose(model.process_variance, 0.01, rtol=0.15)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"states": np.full((2, 50), np.nan)}, {}, "`states` must be finite"),
        ({"next_states": np.zeros((2, 49))}, {}, "differ in shape"),
        ({"link_inputs": np.zeros(3), "link_outputs": np.zeros(3)}, {}, "at least 16"),
        ({}, {"dictionary": "wavelet"}, "no dictionary 'wavelet'"),
        ({}, {"dictionary": [np.abs, np.log]}, "Function 2 of the dictionary is not finite"),
        ({}, {"dictionary_size": 1}, "cannot hold the state"),
    ],
)
def test_bad_samples_are_refused(changes, options, message):
    with pytest.raises(ValueError, match=message):
        gkfa.pretrain(replace(scalar_samples(np.sin, count=50), **changes), **options)
