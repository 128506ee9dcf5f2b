import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.support.homes import MONDAY_S, home_readings, mild_weather
from wattshed.reporting.replay.report import ReplayReport
from wattshed.reporting.replay.sites import MAX_LISTED_SITES, MAX_PLOTTED_SITES
from wattshed.studies.replay.fleet_run import replay_fleet
from wattshed.studies.replay.forecast_scores import accuracy
from wattshed_common.messages.sites import ChannelSettings, SiteSettings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NAME = '"><script>{{7*7}}'
#: Midnight in Sydney on 1 May 2023.
MAY_S = 1_682_863_200


def table_of(readings):
    rows = [
        (reading.site, channel, channel, reading.start_s, reading.duration_s, kwh, "actual")
        for reading in readings
        for channel, kwh in zip(reading.channels, reading.kwh, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["site", "channel", "role", "start_s", "duration_s", "kwh", "quality"])
    return table.sort_values(["site", "channel", "start_s"])


def replayed(table, out, weather=(), settings_for=SiteSettings):
    report = ReplayReport(site_count=table["site"].nunique())
    digests = replay_fleet(
        table, settings_for, weather=weather, prices=(), out=out, on_site_done=report.add, processes=1
    )
    report.write(out / "report.html")
    # A picture's base64 may spell any word by chance.
    html = re.sub(r'base64,[^"]*', "", (out / "report.html").read_text())
    assert not re.search(r"\b(nan|inf|None)\b", html)
    return digests, html


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    gappy = home_readings(40, "gappy", 3600, MAY_S, seed=1)
    del gappy[100:148]
    readings = home_readings(40, NAME, 3600, MAY_S, solar=True) + gappy
    readings += home_readings(40, "car", 1800, MAY_S, seed=2, car=True)
    table, out = table_of(readings), tmp_path_factory.mktemp("fleet")
    table.loc[table["channel"] == "solar", "kwh"] *= -1

    def settings_for(site):
        return SiteSettings(site, NAME, group=NAME, channels={"solar": ChannelSettings(sign=-1)})

    return out, *replayed(table, out, [mild_weather(42, MAY_S)], settings_for)


def test_every_part_is_drawn_and_names_stay_text(fleet):
    html = fleet[2]
    panels = "; ".join(re.findall(r'alt="([^"]*)"', html)).split("; ")
    titles = {panel.partition(" (")[0] for panel in panels}
    assert {"Autumn", "Winter", "Each site", "The mean site", "When sessions start", "Pinball loss"} <= titles
    assert {"Mean day by end use", "Not measured", "EV charging", "The last midnight forecasts"} <= titles
    assert html.count("Measured day, Fitted") == 3
    assert "<script" not in html
    assert "&lt;script&gt;{{7*7}}" in html


def test_group_profiles_leave_out_an_ineligible_month(fleet):
    profiles = pd.read_csv(fleet[0] / "group_profiles.csv")
    sites = profiles.query("end_use == 'gross'").groupby("period")["sites"].max()
    assert sites.to_dict() == {"2023-05": 2, "2023-06": 3, "autumn": 2, "winter": 3}
    assert profiles.query("end_use == 'solar' and hour == 12")["mean"].to_numpy() == pytest.approx(3)


def test_a_season_of_one_month_agrees_with_the_engines_month(fleet):
    key = ["site", "season", "day_type", "end_use", "hour"]
    months, seasons = (
        pd.read_csv(fleet[0] / f"{name}.csv").query("site != 'car'").set_index(key).sort_index()
        for name in ("profiles", "season_profiles")
    )
    columns = ["days", "mean", "deviation", "p10", "p50", "p90"]
    pd.testing.assert_frame_equal(months[columns], seasons[columns], atol=1e-4)


def test_quality_and_forecast_scores_agree_with_the_tables(fleet):
    out, digests, _ = fleet
    assert pd.read_csv(out / "site_summary.csv", index_col="site").loc["gappy", "actual"] == 0.95
    measured = pd.read_csv(out / "intervals.csv").query("site == 'gappy' and quality == 'actual'")
    both = pd.read_csv(out / "forecasts.csv").merge(measured, on=["site", "start"])
    errors = both[["kwh"]].to_numpy() - both[["p10", "p50", "p90"]].to_numpy()
    pinball = np.mean(errors * (np.array([0.1, 0.5, 0.9]) - (errors < 0)))
    loss_kwh, _, coverage = accuracy(digests[-1].scores.sums.sum(axis=0))
    assert loss_kwh == pytest.approx(pinball, abs=1e-4)
    assert coverage == pytest.approx(both["kwh"].between(both["p10"], both["p90"]).mean(), abs=0.005)


def test_the_page_is_bounded_for_a_large_fleet(fleet, tmp_path):
    digest = fleet[1][-1]
    many = [replace(digest, settings=SiteSettings(f"home-{n}", group=f"g{n % 70}")) for n in range(1100)]
    report = ReplayReport(site_count=len(many))
    for digest in many:
        report.add(digest)
    report.write(tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text()
    assert html.count("<h3 ") == MAX_PLOTTED_SITES
    assert html.count("<tr>") < MAX_LISTED_SITES + 70
    assert len(html) < 3e6


ODD_FEEDS = {
    "one reading": (lambda table: table[:1], "1 site, 25 September 2023<"),
    "one day": (lambda table: table[table["start_s"] < MONDAY_S + 86_400], "Give them with --weather"),
    "no grid": (lambda table: table[table["role"] == "solar"], "Solar, 1 site"),
    "unmetered solar": (lambda table: table[table["role"] == "grid"], "shown net of it"),
    "zeros": (lambda table: table.assign(kwh=0.0), "No charging was found"),
    "estimates": (lambda table: table.assign(quality="estimated"), "0.0% measured"),
    "blanks": (lambda table: table.assign(kwh=np.nan, quality="missing"), "No site has a measured hour"),
    "impossible": (lambda table: table.assign(kwh=1e9), "Rejected as impossible: 72 readings"),
    "daily": (lambda table: table[::24].assign(duration_s=86_400), "No site has a measured hour"),
}


@pytest.mark.parametrize("case", ODD_FEEDS)
def test_odd_feeds_get_a_report_that_says_what_is_lacking(case, tmp_path):
    change, words = ODD_FEEDS[case]
    _, html = replayed(change(table_of(home_readings(3, step_s=3600, solar=True))), tmp_path)
    assert words in html
