"""`bound_truncation` on the manual's four tanks, beside a plain extended Kalman filter."""

import numpy as np
import pytest
from scipy import stats

import gkfa

LEAK, PIPES = np.array([0.02, 0.03, 0.04, 0.05]), np.eye(4, k=1)
PROCESS, SENSOR = 0.02, 0.1
SEEDS = range(40)


def pipe(difference):
    return 0.1 * np.arctan(2 * difference)


def true_step(x, leak=LEAK):
    return x * (1 - leak) + (PIPES * pipe(x[..., :, None] - x[..., None, :])).sum(-2)


def tanks(seed, leak=LEAK):
    """Training samples, and a recording of tanks that leak at this rate."""
    rng = np.random.default_rng(seed)
    levels, differences = rng.uniform(-1, 5, (4, 1000)), rng.uniform(-5, 5, 1000)
    after = levels * (1 - LEAK[:, None]) + rng.normal(0, PROCESS, levels.shape)
    measured = levels + rng.normal(0, SENSOR, levels.shape)
    x = [rng.uniform(0, 4, (10, 4))]
    for _ in range(39):
        x.append(true_step(x[-1], leak) + rng.normal(0, PROCESS, (10, 4)))
    samples = gkfa.Samples(levels, after, measured, differences, pipe(differences), relative=True)
    return samples, np.stack(x, 1) + rng.normal(0, SENSOR, (10, 40, 4))


def filtered(step, recording):
    """The states (time, episode, node) by a textbook filter, with a Jacobian by differences."""
    x, covariance, states = np.full((len(recording), 4), 2.0), 3 * np.eye(4), []
    for seen in recording.swapaxes(0, 1):
        gain = covariance @ np.linalg.inv(covariance + SENSOR**2 * np.eye(4))
        states.append(x + (gain @ (seen - x)[..., None])[..., 0])
        x = step(states[-1])
        jacobian = np.stack([(step(states[-1] + 1e-5 * unit) - x) / 1e-5 for unit in np.eye(4)], -1)
        covariance = jacobian @ (covariance - gain @ covariance) @ jacobian.swapaxes(-1, -2)
        covariance += PROCESS**2 * np.eye(4)
    return np.array(states)


def cost_of_the_functions(model, recording):
    """The mean square by which the learned functions, in place of the true ones, move the states."""

    def learned_step(x):
        links = model.link.every((x[:, :, None] - x[:, None, :])[..., None])[..., 0, 0]
        return model.own.each(x.T[..., None])[..., 0].T + (PIPES * links).sum(1)

    return ((filtered(learned_step, recording) - filtered(true_step, recording)) ** 2).mean()


def truncation(model, recording):
    return float(gkfa.track(model, recording).bound_truncation.mean())


def test_an_exact_dictionarys_term_is_a_little_above_what_its_functions_cost():
    terms, costs = [], []
    for samples, recording in map(tanks, SEEDS):
        model = gkfa.pretrain(samples, dictionary=[pipe]).with_graph(PIPES)
        terms.append(truncation(model, recording))
        costs.append(cost_of_the_functions(model, recording))
    margin = stats.chi2.ppf(0.95, 1)
    assert margin * np.mean(costs) < np.median(terms) < 6 * margin * np.mean(costs)
    assert np.median(terms) < 2e-4


def test_an_exact_dictionary_removes_nine_tenths_of_a_linear_ones_term():
    ratios = []
    for samples, recording in map(tanks, SEEDS):
        linear, exact = gkfa.pretrain(samples, "polynomial", 2), gkfa.pretrain(samples, [pipe])
        ratios.append(truncation(linear, recording) / truncation(exact, recording))
    assert np.median(ratios) > 10


@pytest.mark.parametrize("seed", range(3))
def test_a_wrong_function_that_training_could_not_see_is_still_blamed(seed):
    samples, recording = tanks(seed, LEAK + [0, 0, 0.05, 0])
    model = gkfa.pretrain(samples, dictionary=[pipe]).with_graph(PIPES)
    term = gkfa.track(model, recording, method="sg_kf").bound_truncation  # which corrects no function
    assert term.argmax("node") == 2 and term[2] > 2e-3  # twenty times that of a right function


@pytest.mark.parametrize("seed", range(3))
def test_a_corrected_function_costs_less_and_is_blamed_for_what_it_still_costs(seed):
    leak = LEAK + [0, 0, 0.05, 0]
    samples, recording = tanks(seed, leak)
    result = gkfa.track(gkfa.pretrain(samples, dictionary=[pipe]).with_graph(PIPES), recording)
    best = filtered(lambda x: true_step(x, leak), recording)
    cost, uncorrected = (
        ((states - best)[..., 2] ** 2).mean()
        for states in (result.state.values.swapaxes(0, 1), filtered(true_step, recording))
    )
    assert cost < uncorrected / 4
    assert result.bound_truncation.argmax("node") == 2 and result.bound_truncation[2] > cost
