"""The penalised regression, against a convex solver and its own optimality conditions."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gkfa.koopman.graph import admm
from gkfa.koopman.settings import PENALTIES


def problem_of(seed, penalty="group", groups=5, length=3, row_sum=None):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(2, 60, groups * length)) + 0.5 * rng.normal(size=(2, 60, 1))
    rows *= np.repeat(rng.uniform(0.3, 3, groups), length)
    response = rows[..., : 2 * length].sum(-1) + rng.normal(size=(2, 60))
    penalties = (share * rng.uniform(20, 60, (2, groups)) for share in PENALTIES[penalty])
    constraint = None if row_sum is None else np.tile(np.eye(length)[0], (2, groups))
    moment = np.einsum("isk,is->ik", rows, response)
    return admm.Problem(rows.swapaxes(1, 2) @ rows, moment, *penalties, constraint, row_sum or 1.0)


def optimum(problem, target):
    a = cp.Variable(problem.moment.shape[1])
    cost = cp.quad_form(a, cp.psd_wrap(problem.gram[target])) / 2 - problem.moment[target] @ a
    for g in range(problem.group.shape[1]):
        block = a[g * problem.length : (g + 1) * problem.length]
        cost += problem.l1[target, g] * cp.norm1(block) + problem.group[target, g] * cp.norm2(block)
        cost += problem.ridge[target, g] * cp.sum_squares(block) / 2
    constraints = [] if problem.constraint is None else [problem.constraint[target] @ a == problem.total]
    cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
    return a.value


@pytest.mark.parametrize("row_sum", [None, 1.0])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_admm_finds_what_cvxpy_finds(penalty, row_sum):
    problem = problem_of(0, penalty, row_sum=row_sum)
    solution = admm.admm(problem)
    assert solution.converged
    assert_allclose(solution.weights, [optimum(problem, 0), optimum(problem, 1)], atol=3e-4)


@pytest.mark.parametrize("seed", range(10))
def test_the_solution_meets_the_optimality_conditions(seed):
    problem = problem_of(seed, groups=8)
    weights = admm.admm(problem).weights
    pull, blocks = problem.blocks(problem.descent(weights)), problem.blocks(weights)
    size = np.linalg.norm(blocks, axis=-1)
    on = size > 0
    assert 0 < on.sum() < on.size
    assert_allclose(pull[on], (problem.group[on] / size[on])[:, None] * blocks[on], atol=0.02)
    assert (np.linalg.norm(pull[~on], axis=-1) <= problem.group[~on] + 0.02).all()


def test_groups_of_one_are_the_lasso():
    grouped = problem_of(1, groups=12, length=1)
    lasso = replace(grouped, l1=grouped.group, group=grouped.l1)
    assert_allclose(admm.admm(grouped).weights, admm.admm(lasso).weights, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_working_set_gives_the_whole_problems_answer(seed):
    problem = problem_of(seed, groups=14, length=2)
    found = admm.working_set_admm(problem, np.zeros_like(problem.moment))
    assert_allclose(found.weights, admm.admm(problem).weights, atol=2e-3)


def test_a_warm_start_at_the_answer_converges_at_once():
    problem = problem_of(2)
    assert not admm.admm(problem, iterations=3).converged
    assert admm.admm(problem, admm.admm(problem).weights, iterations=3).converged


def test_subgradients_head_for_the_same_answer():
    problem = problem_of(3)
    found = admm.subgradient(problem, iterations=5000).weights
    assert_allclose(found, admm.admm(problem).weights, atol=0.01)


@pytest.mark.parametrize("solve", [admm.subgradient, admm.admm])
def test_columns_that_cancel_in_sum_do_not_make_a_solver_diverge(solve):
    signs = np.resize([1.0, -1.0], 20)  # the steepest direction, which a probe of ones cannot see
    gram, zero = np.outer(signs, signs) + 0.5 * np.eye(20), np.zeros((1, 20))
    moment = signs + np.linspace(0, 0.1, 20)
    found = solve(admm.Problem(gram[None], moment[None], zero, zero, zero), iterations=5000).weights
    assert_allclose(found[0], np.linalg.solve(gram, moment), atol=0.01)


def test_a_refit_is_least_squares_on_the_support():
    problem = problem_of(4)
    support = np.array([[1, 0, 1, 0, 0], [0, 1, 0, 0, 0]], bool)
    found = admm.refit(problem, support, np.zeros((2, 15)), np.full((2, 15), 1e-9))
    for target, on in enumerate(problem.per_column(support)):
        expected = np.linalg.solve(problem.gram[target][np.ix_(on, on)], problem.moment[target, on])
        assert_allclose(found[target, on], expected, atol=1e-7)
        assert not found[target, ~on].any()
