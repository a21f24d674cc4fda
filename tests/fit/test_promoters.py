"""The promoters' vector kernels, against plain twins."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from gkfa.compiled import kernel
from gkfa.infer.promoters import promoter as p
from gkfa.infer.promoters.tempering import Gene, sample_promoter

ROWS, SOURCES, SLOTS = 32, 4, 6


@kernel
def evaluate(promoter, powers, resting, plan, ends, bound, modules, active):
    basal = p.arrange(promoter, bound, modules)
    p.activity(promoter, bound, modules, basal, powers, active)
    return (
        basal,
        p.mean_activity(active, resting),
        p.fit_of(active, basal, 2.0, 1.5, plan, ends, 0.3, -np.inf),
    )


def random_problem(seed):
    rng = np.random.default_rng(seed)
    levels = rng.uniform(0.1, 1.2, (SOURCES, 3, ROWS))
    promoter = rng.random((SLOTS + p.MODULES + 1, 6))
    promoter[:SLOTS, p.SOURCE] = rng.permutation([*range(seed % 5), *[-1] * (SLOTS - seed % 5)])
    plan = rng.uniform(0.2, 0.9, (ROWS, 6)).astype(np.float32)
    plan[:, p.PUSHED] = np.arange(ROWS) % 16 < 8
    return levels, (levels[:, :, None] ** p.HILL[:, None]).astype(np.float32), promoter, plan


def plain_activity(promoter, levels, bound, modules, basal):
    active = np.full(ROWS, basal)
    for module in np.flatnonzero(modules[:, 1]):
        slots, blocks = promoter[:SLOTS][bound[:, 0] == module], bound[bound[:, 0] == module, 1] > 0
        felt = levels[slots[:, p.SOURCE].astype(int), (3 * slots[:, p.DELAY]).astype(int)]
        hill = p.HILL[(6 * slots[:, [p.STEEPNESS]]).astype(int)]
        ratio = (felt / (0.01 + 0.99 * slots[:, [p.THRESHOLD]])) ** hill
        wanted = ratio[~blocks].prod(0)
        if promoter[SLOTS + module, p.COMPLEX] > 0.5:
            active += modules[module, 0] * wanted / (1 + wanted + blocks.any() * ratio.prod(0))
        else:
            active += modules[module, 0] * wanted / (1 + ratio).prod(0)
    return active


def plain_fit(active, basal, plan):
    keep, drive, weight, sample, pulse, pushed = plan.T.astype(float)
    response = weight[:, None] * np.linalg.inv(np.eye(len(plan)) - np.diag(keep[1:], -1)) * drive
    options = []
    for reset in [basal, *(np.arange(15) + 0.5) / 15]:
        mean = 2.0 * response @ np.clip(active + pushed * (reset - basal), 0, 1)
        covariance = np.eye(len(plan)) / 1.5 + bool(options) * np.outer(pulse, pulse) / 15**2
        options.append(multivariate_normal(mean, covariance).logpdf(sample))
    return logsumexp(options, b=[0.7, *[0.3 / 15] * 15]) + len(plan) / 2 * np.log(2 * np.pi / 1.5)


@pytest.mark.parametrize("seed", range(15))
def test_activity_and_likelihood_match_their_formulas(seed):
    levels, powers, promoter, plan = random_problem(seed)
    bound, modules, active = np.zeros((SLOTS, 3)), np.zeros((p.MODULES, 3)), np.zeros(4 * ROWS, np.float32)
    resting = np.full(ROWS, 1 / ROWS, np.float32)
    basal, mean, fit = evaluate(promoter, powers, resting, plan, np.array([13, ROWS]), bound, modules, active)
    active = active[:ROWS]
    np.testing.assert_allclose(active, plain_activity(promoter, levels, bound, modules, basal), atol=5e-3)
    assert mean == pytest.approx(active.clip(0, 1).mean(), abs=1e-5)
    episodes = [plain_fit(active[rows], basal, plan[rows]) for rows in (slice(13), slice(13, ROWS))]
    assert fit == pytest.approx(sum(episodes), abs=0.03)
    assert basal + modules[:, 0].clip(0).sum() > 0.999  # every gene can be fully on


def test_without_data_the_sampler_returns_its_prior():
    """Uneven offers, labelled slots and the moves that keep the level must all cancel."""
    _, powers, promoter, plan = random_problem(0)
    odds, counts = np.array([0.1, 0.4, 1.0, 2.0]), np.array([5, 1, 2, 4])
    gene = Gene(
        powers, np.full(ROWS, 1 / ROWS, np.float32), np.concatenate([powers, powers]), 0 * plan[None],
        np.zeros(1), np.array([ROWS]), 0, 0.3, 0.0, np.log([odds, odds]), -1.0,
        np.repeat(np.arange(4), counts), np.log(counts / 12),
    )  # fmt: skip
    chance = sample_promoter(gene, np.array([promoter, promoter]), np.array([1, 0.5]), 600_000, 0, 1)[0]
    none = 1 / (1 + odds).prod()
    expected = odds / (1 + odds) / (1 - none + none * np.exp(-1))
    np.testing.assert_allclose(chance, expected, atol=0.02)
