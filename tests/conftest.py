import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

# Some tests import ONNX Runtime themselves, and it reports to Microsoft unless this is set first.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The libraries and the tests make a large heap, which the collector would search again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("LLOYDSCTL_DATA_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real data: set LLOYDSCTL_DATA_DIR to a folder that holds it")
    return Path(folder).resolve()
