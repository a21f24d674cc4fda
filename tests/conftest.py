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
