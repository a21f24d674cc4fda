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
