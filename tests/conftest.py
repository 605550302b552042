import os
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run in parallel processes, and so do the commands that they start.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["EFTLEARN_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def samples():
    """The folder of public generator files, which are not part of the repository."""
    folder = Path(os.environ.get("EFTLEARN_SAMPLES") or Path(__file__).parents[2] / "shared" / "samples")
    if not folder.is_dir():
        pytest.skip("set EFTLEARN_SAMPLES to the folder of public samples")
    return folder
