import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder that holds ``data/`` and ``formats/``."""
    folder = Path(os.environ.get("WATTSHED_DATA", "")).resolve()
    if not os.environ.get("WATTSHED_DATA"):
        pytest.skip("needs measured data: set WATTSHED_DATA to the folder that holds data/ and formats/")
    return folder.parent if folder.name == "data" and not (folder / "data").is_dir() else folder


@pytest.fixture(scope="session")
def cli():
    """Run ``wattshed`` as a user would. It must exit 0, or non-zero if ``fails``, with no traceback."""

    def run(*arguments, fails=False, **options):
        command = [sys.executable, "-m", "wattshed", *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
        assert "Traceback" not in result.stderr, result.stderr
        assert (result.returncode != 0) == fails, result.stderr
        return result

    return run
