import pandas as pd
import pytest

from tests.support.homes import AUTUMN_MONDAY_S, home_readings, mild_weather
from wattshed.io.csv_output import iso_times

SITES = """
[sites."007"]
tariff = "tou"
battery = { capacity_kwh = 10, power_kw = 5 }
"""


def read(path):
    return pd.read_csv(path, dtype={"site": str})


@pytest.fixture(scope="module")
def replayed(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    solar_home = home_readings(2, "007", start_s=AUTUMN_MONDAY_S, solar=True)
    car_home = home_readings(15, "<b>=car", start_s=AUTUMN_MONDAY_S, car=True)
    del car_home[100:110]
    rows = pd.DataFrame(
        [
            (reading.site, channel, reading.start_s, 30, kwh)
            for reading in solar_home + car_home
            for channel, kwh in zip(reading.channels, reading.kwh, strict=True)
        ],
        columns=["site", "channel", "start", "minutes", "kwh"],
    )
    rows["start"] = iso_times(rows["start"], "Australia/Sydney")
    impossible = rows.iloc[[-50]].assign(kwh=1e8)
    rows = rows.drop(impossible.index)
    pd.concat([rows, impossible]).to_csv(folder / "readings.csv", index=False)
    weather = mild_weather(17, AUTUMN_MONDAY_S)
    times = iso_times(weather.times_s, "UTC")
    pd.DataFrame({"time": times, "temp_c": weather.temp_c}).to_csv(folder / "weather.csv", index=False)
    (folder / "sites.toml").write_text(SITES)
    arguments = ["readings.csv", "--weather", "weather.csv", "--sites", "sites.toml", "--out", "out"]
    return rows, folder / "out", cli("replay", *arguments, cwd=folder)


def test_measured_values_are_unchanged_and_gaps_are_imputed(replayed):
    rows, out, _ = replayed
    intervals = read(out / "intervals.csv")
    assert list(intervals) == ["site", "channel", "role", "start", "minutes", "kwh", "quality"]
    actual = intervals[intervals["quality"] == "actual"][list(rows)]
    assert set(actual.itertuples(index=False)) == set(rows.itertuples(index=False))
    assert intervals["quality"].value_counts().to_dict() == {"actual": len(rows), "imputed": 11}


def test_an_impossible_value_is_kept_with_its_reason_and_warned_of(replayed):
    _, out, result = replayed
    assert read(out / "rejected.csv")["cause"].tolist() == ["impossible"]
    assert "rejected.csv" in result.stderr
    assert result.stdout == ""


def test_each_local_day_is_forecast_at_its_midnight(replayed):
    forecasts = read(replayed[1] / "forecasts.csv").query("site != '007'")
    assert list(forecasts) == ["site", "issued_at", "start", "minutes", "mean", "p10", "p50", "p90"]
    assert forecasts["issued_at"].str[11:19].eq("00:00:00").all()
    assert forecasts["issued_at"].str[:10].eq(forecasts["start"].str[:10]).all()
    assert forecasts.groupby("issued_at").size().tolist() == [24] * 6 + [25] + [24] * 8
    assert (forecasts["p10"].le(forecasts["p50"]) & forecasts["p50"].le(forecasts["p90"])).all()


def test_sessions_profiles_and_advisory_setpoints(replayed):
    out = replayed[1]
    sessions = read(out / "ev_sessions.csv")
    assert list(sessions)[:6] == ["site", "start", "end", "kwh", "kw", "detected_at"]
    assert set(sessions["site"]) == {"<b>=car"}
    assert sessions["kwh"].tolist() == pytest.approx([21] * 8, rel=0.1)
    assert set(read(out / "profiles.csv")["end_use"]) == {"gross", "underlying", "solar"}
    setpoints = read(out / "setpoints.csv")
    assert set(zip(setpoints["site"], setpoints["device"], setpoints["advisory"], strict=True)) == {
        ("007", "battery", True)
    }


def test_a_sites_name_stays_text_in_the_report(replayed):
    html = (replayed[1] / "report.html").read_text()
    assert "&lt;b&gt;=car" in html
    assert "<b>=car" not in html


def test_a_file_that_is_not_there(cli, tmp_path):
    assert "nowhere.csv" in cli("replay", "nowhere.csv", "--out", tmp_path, fails=True).stderr
