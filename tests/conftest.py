import os
from pathlib import Path

import pytest
from hypothesis import settings

# Test workers already fill the cores, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("DECREMENT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set DECREMENT_DATA to the folder of public data files (see docs/data.md)")
    return Path(folder).resolve()
