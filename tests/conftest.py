import os
from pathlib import Path

import pytest

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings: GKFA_TEST_DATA, or ../shared/data."""
    folder = Path(os.environ.get("GKFA_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"needs the public recordings in {folder}")
    return folder


@pytest.fixture(scope="session")
def environment(tmp_path_factory):
    """Nothing of the user's Prefect or AWS set-up reaches a test."""
    home = tmp_path_factory.mktemp("home")
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "AWS_"))}
    return plain | {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(home / "absent"),
        "AWS_SHARED_CREDENTIALS_FILE": str(home / "absent"),
        "GKFA_CACHE": str(home / "cache"),
        "PREFECT_HOME": str(home / "prefect"),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "DO_NOT_TRACK": "1",
    }


@pytest.fixture(scope="session")
def linear():
    """Tables of dx/dt = x @ rates + noise, sampled exactly: a drives b, and b represses c."""
    import numpy as np  # only now, after the threads are set
    import pandas as pd
    from scipy.linalg import expm, solve_continuous_lyapunov

    rates = np.array([[-0.3, 0.5, 0], [0, -0.4, -0.5], [0, 0, -0.5]])
    spread = solve_continuous_lyapunov(rates.T, -np.eye(3))

    def draw(seed, steps, interval=0.5, noise=0.2):
        rng, step = np.random.default_rng(seed), expm(rates * interval)
        x = rng.multivariate_normal(np.zeros(3), spread - step.T @ spread @ step, steps)
        for row in range(1, steps):
            x[row] += x[row - 1] @ step
        time = pd.Index(interval * np.arange(steps), name="time")
        return pd.DataFrame(x + rng.normal(0, noise, x.shape), time, list("abc")), x

    draw.rates = rates
    return draw


@pytest.fixture(scope="session")
def linear_fit(linear):
    import gkfa

    return gkfa.fit(linear(0, 1500)[0])
