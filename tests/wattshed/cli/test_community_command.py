import numpy as np
import pandas as pd
import pytest

from tests.support.tanks import days_from, hourly_series, tank_kwh
from tests.support.town_series import write_readings
from wattshed.cli.app import build_app
from wattshed_common.errors import InputError
from wattshed_models.profiles import heyfield


def test_it_runs_with_no_files(cli, tmp_path):
    cli("community", "--out", tmp_path)
    town = pd.read_csv(tmp_path / "community.csv").query("month == 7 and day_type == 'weekday'")
    assert town["load_kwh"].to_numpy() == pytest.approx(754 * heyfield.starting_profile_kwh(7, True))
    types = pd.read_csv(tmp_path / "households.csv").drop_duplicates(["heating", "hot_water"])
    assert (len(types), types["share"].sum()) == (16, pytest.approx(1))
    assert "Mohseni" in (tmp_path / "report.html").read_text()


def test_homes_are_scaled_up_and_compared_with_a_feeder(cli, tmp_path):
    days = days_from("2023-07-01", 31)
    tank = tank_kwh(days, "heat_pump", "night").reshape(-1, 12).sum(axis=1)
    solar = np.maximum(0, 3 * np.cos((np.arange(744) % 24 - 12) * np.pi / 10))
    homes = [
        hourly_series(days, "tank", grid=0.5 + tank, hot_water=tank),
        hourly_series(days, "roof", grid=0.5 - solar, solar=solar),
    ]
    feeder = hourly_series(
        days,
        grid_import=10 * (0.5 + tank + np.maximum(0.5 - solar, 0)),
        grid_export=10 * np.maximum(solar - 0.5, 0),
    )
    feeder.kwh["grid"] = feeder.kwh.pop("grid_import")
    write_readings(tmp_path / "homes.csv", homes)
    path = write_readings(tmp_path / "feeder.csv", [feeder])
    path.write_text(path.read_text().replace(",grid,", ",grid_import,"))
    result = cli(
        "community", "homes.csv", "--measured", "feeder.csv", "--homes", 20, "--out", "out", cwd=tmp_path
    )
    ways = pd.read_csv(tmp_path / "out/solar.csv", index_col="way")
    assert ways.loc["export", "solar_kw"] == pytest.approx(ways.loc["homes", "solar_kw"])
    assert ways.loc["homes", "mean_day_mape_percent"] < 0.01 < 10 < ways.loc["none", "mean_day_mape_percent"]
    assert f"MAPE {ways.loc['homes', 'mape_percent']:.1f}% with solar from homes" in result.stdout
    assert set(pd.read_csv(tmp_path / "out/markov.csv")["sub_load"]) == {"heat_pump:night"}
    assert len(pd.read_csv(tmp_path / "out/comparison.csv")) == 744


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--hvac 30", "percentage such as 30%"),
        ("--solar nan", "share from 0 to 1"),
        ("--hot-water element=0.2", "give element a rate"),
        ("--hot-water 0.2", "such as element:night=20%"),
        ("--hot-water element:day=1% --hot-water element:day=2%", "given twice"),
        ("--occupancy many=1", "above 0"),
        ("--occupants 2 --occupancy 2=1", "goes with"),
        ("--system-kw inf", "above 0"),
        ("--reference-kw 80", "give both"),
        ("--measured feeder.csv", "needs --homes"),
        ("--drop-outliers", "none is given"),
    ],
)
def test_bad_flags(flags, message, tmp_path):
    with pytest.raises(InputError, match=message):
        build_app("community")(["community", "--out", str(tmp_path), *flags.split()], standalone_mode=False)
