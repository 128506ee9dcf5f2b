"""The built wheel holds all that the product needs, and works beside a user's own modules."""

import os
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = (
    "common/wattshed_common",
    "models/wattshed_models",
    "stream/wattshed_stream",
    "edge_agent/wattshed_edge",
    "wattshed",
    "compat/wattshed_compat",
)
#: The top-level names that release 0.1.0 installed.
OLD_NAMES = ("models", "stream", "runtime", "edge_agent")


class Installation:
    """A new virtual environment with the wheel unpacked in it. It borrows this one's other packages."""

    def __init__(self, folder):
        build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
        subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
        venv.create(folder / "venv", symlinks=True)
        self.python = folder / "venv/bin/python"
        self.site_packages = next(folder.glob("venv/lib/*/site-packages"))
        with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
            wheel.extractall(self.site_packages)
        (self.site_packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    def run(self, *arguments, cwd):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        result = subprocess.run(
            [self.python, *arguments], cwd=cwd, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr
        return result


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    return Installation(tmp_path_factory.mktemp("wheel"))


def files_under(package):
    files = (path.relative_to(package) for path in package.rglob("*") if path.is_file())
    return {
        path for path in files if not any(part.endswith(("_cache", "__pycache__")) for part in path.parts)
    }


@pytest.mark.parametrize("package", PACKAGES)
def test_the_wheel_holds_every_file_of_every_package(installed, package):
    assert files_under(installed.site_packages / Path(package).name) == files_under(ROOT / package)


def test_the_wheel_installs_only_names_of_our_own(installed):
    names = {path.name for path in installed.site_packages.iterdir()} - {"dependencies.pth"}
    assert {name for name in names if not name.startswith("wattshed")} == set()


def test_replay_runs_from_the_wheel_beside_modules_with_the_old_names(installed, tmp_path):
    for name in OLD_NAMES:
        (tmp_path / f"{name}.py").write_text("raise SystemExit('Wattshed imported a module of its user')")
    rows = [f"home,grid,2024-05-01T{hour:02}:00:00+10:00,60,0.5" for hour in range(24)]
    (tmp_path / "meter.csv").write_text("\n".join(["site,channel,start,minutes,kwh", *rows]))
    where = installed.run("-c", "import wattshed_models; print(wattshed_models.__file__)", cwd=tmp_path)
    assert str(installed.site_packages) in where.stdout

    installed.run("-m", "wattshed", "replay", "meter.csv", "--out", "out", cwd=tmp_path)
    assert len((tmp_path / "out/intervals.csv").read_text().splitlines()) == 25
    script = "import wattshed; print(len(wattshed.replay_files('meter.csv')['intervals']))"
    assert installed.run("-c", script, cwd=tmp_path).stdout.strip() == "24"


@pytest.mark.parametrize(
    ("files", "module"),
    [
        (["NAME.py"], "NAME"),
        (["NAME/__init__.py", "NAME/weather.py"], "NAME.weather"),
        (["NAME/store.py", "NAME/weather.py"], "NAME.weather"),
        (["NAME/forecast/arima.py"], "NAME.forecast.arima"),
    ],
    ids=["a file", "a package", "a folder with no __init__.py", "a folder inside one"],
)
def test_a_users_own_module_comes_first(installed, tmp_path, files, module):
    for name in OLD_NAMES:
        for file in files:
            path = tmp_path / file.replace("NAME", name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("OWNER = 'user'")
    modules = [module.replace("NAME", name) for name in OLD_NAMES]
    script = "import wattshed; " + "; ".join(f"import {each}; print({each}.OWNER)" for each in modules)
    assert installed.run("-c", script, cwd=tmp_path).stdout.split() == ["user"] * len(OLD_NAMES)


def test_nothing_is_added_to_a_users_own_package(installed, tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models/__init__.py").touch()
    script = "from importlib.util import find_spec; print(find_spec('models.ev'))"
    assert installed.run("-c", script, cwd=tmp_path).stdout.strip() == "None"


def test_an_old_program_runs_from_the_wheel_with_a_warning(installed, tmp_path):
    (tmp_path / "models").mkdir()  # A folder of data did not hide the release's package, and does not now.
    script = (
        "from models.tariffs import builtin_tariff; from stream.engine import Engine;"
        "from wattshed.readers import read_readings; print(builtin_tariff('tou').name, Engine().site_count)"
    )
    result = installed.run("-c", script, cwd=tmp_path)
    assert result.stdout.split() == ["tou", "0"]
    assert "stream.engine.Engine is deprecated: use wattshed_stream.engine.Engine" in result.stderr


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from wattshed.cli.app import build_app; build_app();"
        "print(*{'numpy', 'pandas', 'faust', 'fastapi', 'sqlalchemy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
