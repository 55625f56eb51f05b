import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.problems import SWEEP

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60 * SWEEP, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmarks, which is not part of the project."""
    folder = os.environ.get("SUBMAX_DATA")
    if not folder or not Path(folder, "gset").is_dir():
        pytest.skip("set SUBMAX_DATA to the folder of public benchmark data")
    return Path(folder)
