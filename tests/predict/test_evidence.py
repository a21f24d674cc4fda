"""The report's numerics, against systems whose equations are known."""

import numpy as np
import pytest

import gkfa
from gkfa.predict import evidence, influence

KEEP, GAIN, NOISE, LEVEL = 0.5, 0.8, 0.3, 10.0
PAIRS = np.array([[0, 1], [3, 1]])  # an edge, and none


@pytest.fixture(scope="module")
def chain():
    """0 drives 1, which represses 2; 3 stands alone."""
    x = np.random.default_rng(0).normal(size=(400, 4)) * [1, NOISE, NOISE, 1]
    for now in range(1, len(x)):
        x[now] += KEEP * x[now - 1] + [0, GAIN * x[now - 1, 0], -0.3 * x[now - 1, 1], 0]
    result = gkfa.fit(x + LEVEL, model="generic", workers=1)
    return result, gkfa.Model.load(result).posterior, x


def test_a_response_has_the_true_slope_and_a_narrow_band_around_the_fits_own(chain):
    result, posterior, _ = chain
    found = evidence.responses(posterior, PAIRS)
    assert np.polyfit(found.level[0], found.mean[0], 1)[0] == pytest.approx(GAIN / (1 - KEEP), rel=0.15)
    own = np.interp(found.level[0], result.response_input[0], result.response[0, 1])
    np.testing.assert_allclose(found.mean[0, 2:-2], own[2:-2], atol=0.05 * np.ptp(own))
    assert (found.low[0] < found.high[0]).all() and (found.high - found.low)[0].max() < 0.2 * np.ptp(own)
    assert found.draws[0] == len(posterior.draws.rate) > 5 * found.draws[1]


def test_a_prediction_loses_what_the_source_adds(chain):
    _, posterior, x = chain
    found = evidence.predictions(posterior, PAIRS, 300)
    true, error, part = GAIN * x[-300:-1, 0], found.error[1:, 1], found.contribution[1:]
    assert len(found.rows) == 300 and np.corrcoef(true, part[:, 0])[0, 1] > 0.97
    assert error.std() == pytest.approx(NOISE, rel=0.2)
    assert (error + part[:, 0]).std() == pytest.approx(np.hypot(NOISE, true.std()), rel=0.1)
    assert part[:, 1].std() < 0.02 * true.std()


def test_a_phase_response_is_the_sine_that_made_it():
    rng, phases = np.random.default_rng(0), np.zeros((6, 60, 3))
    phases[:, 0] = rng.uniform(-np.pi, np.pi, (6, 3))
    for now in range(1, 60):
        phases[:, now] = phases[:, now - 1] + [0.3, 0.1, -0.2] + rng.normal(0, 0.03, (6, 3))
        phases[:, now, 1] += 0.1 * np.sin(phases[:, now - 1, 0] - phases[:, now - 1, 1])
    phases += rng.normal(0, 0.05, phases.shape)
    posterior = gkfa.Model.load(gkfa.fit(phases, model="oscillators", workers=1)).posterior
    found = evidence.responses(posterior, PAIRS[:1])
    np.testing.assert_allclose(found.mean[0], 0.1 * np.sin(found.level[0]), atol=0.02)


def test_knockouts_agree_with_steady_states_and_stop_when_their_work_is_spent(chain):
    result, posterior, _ = chain
    found = influence.knockouts(posterior, [1, 3])
    shift = gkfa.steady_state(result, found[1].intervention).level - gkfa.steady_state(result).level
    np.testing.assert_allclose(found[1].shift, shift, atol=0.5)
    assert found[1].shift[1] == pytest.approx(-LEVEL, abs=0.3) and found[1].shift[2] > 1
    assert (abs(found[3].shift) < found[3].shift_std + 0.3)[:3].all()  # within the doubt about its edges
    assert list(influence.knockouts(posterior, [1, 3], work=1)) == [1]


def test_a_hidden_driver_is_found_once_with_its_loadings(chain):
    rng, true = np.random.default_rng(1), np.array([0.8, 0.8, 0.7, -0.7, 0.8, 0.7, 0.8, 0.7, 0, 0])
    x = rng.normal(size=(400, 1)) * true + rng.normal(size=(400, 10)) * np.sqrt(1 - true**2)
    for now in range(1, len(x)):
        x[now] += KEEP * x[now - 1]
    loading, persistence = influence.drivers(
        gkfa.Model.load(gkfa.fit(x, model="generic", workers=1)).posterior
    )
    np.testing.assert_allclose(loading, [true], atol=0.2)
    assert persistence[0] < 0.6 and not len(influence.drivers(chain[1])[0])
