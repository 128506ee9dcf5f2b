"""The built wheel holds all that the product needs, and runs away from the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = (
    "common/wattshed_common",
    "models/wattshed_models",
    "stream/wattshed_stream",
    "edge_agent/wattshed_edge",
    "wattshed",
)


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def files_under(package):
    files = (path.relative_to(package) for path in package.rglob("*") if path.is_file())
    return {
        path for path in files if not any(part.endswith(("_cache", "__pycache__")) for part in path.parts)
    }


@pytest.mark.parametrize("package", PACKAGES)
def test_the_wheel_holds_every_file_of_every_package(unpacked, package):
    assert files_under(unpacked / Path(package).name) == files_under(ROOT / package)


def test_replay_runs_from_the_wheel(unpacked, cli, tmp_path):
    rows = [f"home,grid,2024-05-01T{hour:02}:00:00+10:00,60,0.5" for hour in range(24)]
    (tmp_path / "meter.csv").write_text("\n".join(["site,channel,start,minutes,kwh", *rows]))
    environment = os.environ | {"PYTHONPATH": str(unpacked)}
    where = [sys.executable, "-c", "import wattshed_models; print(wattshed_models.__file__)"]
    assert str(unpacked) in subprocess.check_output(where, cwd=tmp_path, env=environment, text=True)
    cli("replay", "meter.csv", "--out", "out", cwd=tmp_path, env=environment)
    assert len((tmp_path / "out/intervals.csv").read_text().splitlines()) == 25


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from wattshed.cli.app import build_app; build_app();"
        "print(*{'numpy', 'pandas', 'faust', 'fastapi', 'sqlalchemy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
