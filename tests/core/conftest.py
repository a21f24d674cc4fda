from functools import cache

import numpy as np
import pytest

import gkfa
from gkfa.model.dictionary import Dictionary, Expansion
from gkfa.systems import simulate


@cache
def _trained(system, seed=0, **settings):
    run = simulate(system, seed, **settings)
    return run, gkfa.pretrain(run.samples)


@pytest.fixture(scope="session")
def trained():
    """trained(system, seed, **settings) gives a simulation and its pre-trained model."""
    return _trained


@pytest.fixture(scope="session")
def linear():
    """linear(seed, nodes, width) gives a linear model with a known graph, and its matrices F, H, Q and R."""

    def build(seed, nodes=4, width=1, **changes):
        rng = np.random.default_rng(seed)
        line = Dictionary.build("polynomial", width + 1, rng.normal(size=(9, width)))

        def expansion(blocks):
            return Expansion(line, np.concatenate([blocks, np.zeros((*blocks.shape[:2], 1))], -1))

        def diagonal(blocks):
            return np.einsum("ij,icd->icjd", np.eye(nodes), blocks).reshape(nodes * width, -1)

        own, sensor = (
            level * np.eye(width) + rng.normal(0, 0.1, (nodes, width, width)) for level in (0.6, 1)
        )
        link = rng.uniform(0.1, 0.2, (1, width, width))
        weights = (
            rng.uniform(-1, 1, (nodes, nodes)) * (rng.random((nodes, nodes)) < 0.6) * (1 - np.eye(nodes))
        )
        process, noise, start = rng.uniform(0.1, 0.5, (3, nodes, width))
        mean = rng.normal(size=(nodes, width))
        model = gkfa.Model(
            expansion(own), expansion(link), process, noise, mean, start, measure=expansion(sensor), **changes
        )
        matrices = diagonal(own) + np.kron(weights, link[0]), diagonal(sensor)
        return model.with_graph(weights.T), *matrices, np.diag(process.ravel()), np.diag(noise.ravel())

    return build
