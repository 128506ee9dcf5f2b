import shutil

import pandas as pd
import pytest

from tests.support.feeders import FOUR_WIRE, ONE_LINE, written
from tests.support.town_series import town_series, write_readings
from wattshed_models.network.study import SHARES

SIZE = ("--days", 4, "--start", "2024-04-05", "--tariff", "tou", "--tariff", "toud")


@pytest.fixture(scope="module")
def study(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    files = written(folder, FOUR_WIRE), write_readings(folder / "homes.csv", town_series(4, 20))
    cli("network", *files, *SIZE, "--runs", 3, "--processes", 2, "--out", folder / "out")
    return files, folder / "out"


def test_the_summary_has_every_tariff_share_and_run(study):
    summary = pd.read_csv(study[1] / "summary.csv")
    assert list(summary.columns[:6]) == [
        "tariff",
        "pv_percent",
        "battery_percent",
        "run",
        "head_loading_percent",
        "voltage_problem_percent",
    ]
    assert list(summary.iloc[:, :4].itertuples(index=False, name=None)) == [
        (tariff, *shares, run) for tariff in ("tou", "toud") for run in (1, 2, 3) for shares in SHARES
    ]
    # The worst phase carries at least a third of the load, on a 100 kVA transformer.
    assert (summary["head_loading_percent"] > 0.95 * summary["peak_import_kw"]).all()
    assert summary["head_loading_percent"].max() < 100
    assert (study[1] / "report.html").read_text().count("<img") == 5


def test_devices_lower_the_cost_and_a_demand_charge_lowers_the_peak(study):
    costs = pd.read_csv(study[1] / "costs.csv").pivot(
        index=["tariff", "home"], columns="scenario", values="cost"
    )
    assert (costs["solar"] < costs["hot_water"]).all()
    assert (costs["solar_battery"] < costs["solar"]).all()
    peaks_kw = pd.read_csv(study[1] / "months.csv").groupby(["scenario", "tariff"])["peak_kw"].mean()
    assert peaks_kw["solar_battery", "toud"] < 0.7 * peaks_kw["solar_battery", "tou"]


def test_a_stopped_study_resumes_to_the_same_result(cli, study, tmp_path):
    files, out = study
    cache_files = sorted(
        shutil.copytree(out / "progress", tmp_path / "progress").iterdir(),
        key=lambda each: each.stat().st_size,
    )
    # Runs are the smallest cache_files. The largest is the pool's load, and then come the schedules.
    cache_files[0].unlink()
    cache_files[-2].write_bytes(cache_files[-2].read_bytes()[:-9] + b"\0" * 8 + b"\xc2")
    cache_files[-3].write_bytes(b"")
    stderr = cli("network", *files, *SIZE, "--runs", 3, "--processes", 1, "--out", tmp_path).stderr
    assert "resuming: 10 of 12 schedules" in stderr
    assert "resuming: 5 of 6 runs" in stderr
    for name in ("summary.csv", "costs.csv", "months.csv"):
        assert (tmp_path / name).read_text() == (out / name).read_text()


def test_another_feeder_reuses_the_schedules_but_no_power_flow(cli, study, tmp_path):
    (_, readings), out = study
    shutil.copytree(out / "progress", tmp_path / "progress")
    master = written(tmp_path, FOUR_WIRE.replace("pu=1.02", "pu=1.08"))
    stderr = cli("network", master, readings, *SIZE, "--runs", 1, "--processes", 1, "--out", tmp_path).stderr
    assert "12 of 12 schedules" in stderr
    assert "runs are done" not in stderr
    assert set(pd.read_csv(tmp_path / "summary.csv")["voltage_problem_percent"]) == {100}


def test_a_feeder_that_cannot_carry_its_homes_is_explained(cli, study, tmp_path):
    master = written(tmp_path, ONE_LINE.replace("length=1 ", "length=500 "))
    stderr = cli(
        "network", master, study[0][1], *SIZE, "--processes", 1, "--out", tmp_path, fails=True
    ).stderr
    assert "does not converge at 2024-04-05T" in stderr
    assert not (tmp_path / "summary.csv").exists()
