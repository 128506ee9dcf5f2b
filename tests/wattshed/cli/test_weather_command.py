import numpy as np
import pandas as pd
import pytest

from evaluation.accuracy.weather import generated_days
from wattshed.io.csv_output import iso_times

ODD_NAME = "<b>$x$</b>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two simulated homes: one with a week's gap, and one that only exports."""
    folder = tmp_path_factory.mktemp("weather")
    # Heating, then cooling: the thermostat in °C, the saturation in °C, and today's weight against yesterday.
    days = generated_days((15, 5, 0.7), (21, 27, 0.9), noise_kwh=0.02, seed=1)
    starts_s = np.concatenate([day.local.hour_edges_s[:-1] for day in days])
    starts, kwh = iso_times(starts_s, "Australia/Sydney"), np.concatenate([day.grid_kwh for day in days])
    truth = pd.DataFrame({"site": "a", "channel": "grid", "start": starts, "minutes": 60, "kwh": kwh})[5:-3]
    truth.to_csv(folder / "truth.csv", index=False)
    exporter = truth.assign(site=ODD_NAME, kwh=truth.kwh - 5)
    pd.concat([truth.drop(range(4400, 4568)), exporter]).to_csv(folder / "readings.csv", index=False)
    weather = pd.DataFrame(
        {"time": iso_times(starts_s + 1800, "UTC"), "temp_c": np.concatenate([day.temp_c for day in days])}
    )
    weather.to_csv(folder / "weather.csv", index=False)
    weather.assign(temp_c=weather.temp_c - 3).to_csv(folder / "colder.csv", index=False)
    (folder / "long_ago.csv").write_text("time,temp_c\n2001-01-01T00:00Z,5\n2001-01-01T01:00Z,6\n")
    return folder


def run(cli, folder, out, *flags, weather="weather.csv", fails=False):
    return cli(
        "weather", folder / "readings.csv", "--weather", folder / weather, "--out", out, *flags, fails=fails
    )


def test_every_hour_has_an_expected_load_and_the_parameters_are_the_true_ones(cli, folder, tmp_path):
    run(cli, folder, tmp_path)
    expected, truth = pd.read_csv(tmp_path / "expected.csv"), pd.read_csv(folder / "truth.csv")
    assert list(expected) == ["site", "start", "kwh", "heating_kwh", "cooling_kwh"]
    for site, offset_kwh in (("a", 0), (ODD_NAME, -5)):
        own = expected[expected.site == site]
        assert own.start.tolist() == truth.start.tolist()
        np.testing.assert_allclose(own.kwh, truth.kwh + offset_kwh, atol=0.12)
    parameters = pd.read_csv(tmp_path / "parameters.csv")
    settings = parameters[
        ["heating_thermostat_c", "heating_saturation_c", "heating_weight", "cooling_thermostat_c"]
    ]
    assert len(parameters) == 96
    assert settings.drop_duplicates().to_numpy().tolist() == [[15, 5, 0.7, 21]]
    report = (tmp_path / "report.html").read_text()
    assert report.count("<img") == 3
    assert ODD_NAME not in report


def test_the_sintef_method_by_season_in_other_weather(cli, folder, tmp_path):
    flags = ("--method", "sintef", "--by-season", "--least-weight", "0.9", "--stratum", "default=100%")
    run(cli, folder, tmp_path, *flags, "--normal-weather", folder / "colder.csv", "--homes", "50")
    assert len(pd.read_csv(tmp_path / "typical.csv")) == 4 * 48
    assert pd.read_csv(tmp_path / "peaks.csv").homes.tolist() == [50]
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert (summary.normal_heating_kwh > 1.2 * summary.heating_kwh).all()


@pytest.mark.parametrize(
    ("flags", "weather", "cause"),
    [
        ((), "long_ago.csv", "no temperatures for any day"),
        (("--stratum", "families"), "weather.csv", "expected GROUP=SHARE"),
        (("--confidence", "95"), "weather.csv", "between 0.5 and 1"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, folder, tmp_path, flags, weather, cause):
    assert cause in run(cli, folder, tmp_path / "out", *flags, weather=weather, fails=True).stderr
    assert not (tmp_path / "out").exists()


def test_sites_with_too_little_to_fit_are_named_and_kept_out_of_the_typical_building(cli, folder, tmp_path):
    (tmp_path / "more.csv").write_text(
        "site,channel,start,minutes,kwh\n"
        "brief,grid,2023-05-01T10:00+10:00,60,50\n"
        "early,grid,2020-05-01T10:00+10:00,60,50\n"
    )
    warnings = run(cli, folder, tmp_path, tmp_path / "more.csv").stderr
    assert "brief: fewer than 21 days" in warnings
    assert "early: no temperatures" in warnings
    summary = pd.read_csv(tmp_path / "summary.csv", index_col="site").loc[["a", "brief", "early"]]
    assert summary.weight.tolist() == [0.5, 0, 0]
    assert summary.normal_kwh.notna().tolist() == [True, False, False]
    assert summary.heating_kwh.notna().tolist() == [True, True, False]
