import pandas as pd
import pytest

import wattshed


@pytest.fixture
def meter(tmp_path):
    starts = pd.date_range("2024-05-01", periods=96, freq="30min")
    path = tmp_path / "meter.csv"
    pd.DataFrame({"site": "01", "channel": "grid", "start": starts, "minutes": 30, "kwh": 0.25}).to_csv(
        path, index=False
    )
    return path


def test_the_public_names():
    assert wattshed.__all__ == ["InputError", "bill_files", "read_meter_files", "replay_files"]


def test_reading_takes_the_commands_flags(meter):
    first = wattshed.read_meter_files(str(meter), tz="Australia/Perth").iloc[0]
    assert first.tolist() == ["01", "grid", "grid", pd.Timestamp("2024-04-30T16:00Z"), 30, 0.25, "actual"]


def test_replay_returns_the_readings_and_a_forecast_for_each_hour(meter):
    tables = wattshed.replay_files([meter], tz="UTC")
    pd.testing.assert_frame_equal(tables["intervals"], wattshed.read_meter_files(meter, tz="UTC"))
    assert tables["forecasts"]["start"].tolist() == list(
        pd.date_range("2024-05-01", periods=72, freq="h", tz="UTC")
    )


def test_bills_equal_the_commands(meter, cli):
    printed = cli("bill", meter, "--tariff", "flat", "--tariff", "tou", "--tz", "UTC").stdout.splitlines()
    bills = wattshed.bill_files(meter, tariff=["flat", "tou"], tz="UTC")
    column = printed[0].split(",").index("total")
    assert bills["total"].tolist() == [float(line.split(",")[column]) for line in printed[1:]]


def test_bad_input_raises_the_public_error(tmp_path):
    (tmp_path / "notes.csv").write_text("no meter data here\n")
    with pytest.raises(wattshed.InputError, match=r"notes\.csv"):
        wattshed.read_meter_files(tmp_path / "notes.csv")
