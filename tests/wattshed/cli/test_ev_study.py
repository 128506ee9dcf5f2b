import pandas as pd
import pytest

from tests.support.ev_homes import ZONE, metered, runs_kw
from wattshed.io.csv_output import iso_times
from wattshed.io.ev_owners import read_owners
from wattshed.io.options import ReadOptions
from wattshed_common.errors import InputError
from wattshed_models.ev.study import Owner

PERIODS = ("--before", "2023-04-03/2023-04-16", "--after", "2023-04-17/2023-04-30")


@pytest.fixture(scope="module")
def readings(tmp_path_factory):
    path, tables = tmp_path_factory.mktemp("study") / "readings.csv", []
    for site, kw in (("<b>007</b>", 3.7), ("quiet", 0.0), ("unlisted", 7.4)):
        series = metered(30, grid=0.4 + runs_kw(28, [(day, 20, 2, kw) for day in range(14, 28)]))
        columns = {"site": site, "channel": "grid", "start": iso_times(series.starts_s, ZONE), "minutes": 30}
        tables.append(pd.DataFrame(columns | {"kwh": series.kwh["grid"]}))
    pd.concat(tables).to_csv(path, index=False)
    return path


def test_writes_the_report_and_tables(cli, readings, tmp_path):
    (tmp_path / "owners.csv").write_text("site\n<b>007</b>\nquiet\nmoved-away\n")
    result = cli("ev-study", readings, *PERIODS, "--owners", tmp_path / "owners.csv", "--out", tmp_path)
    assert "'moved-away'" in result.stderr
    homes = pd.read_csv(tmp_path / "homes.csv", index_col="site")
    assert homes["dropped_by"].fillna("").to_dict() == {
        "<b>007</b>": "",
        "quiet": "charger",
        "unlisted": "owner",
    }
    sessions = pd.read_csv(tmp_path / "sessions.csv")
    assert sessions["start"][0] == "2023-04-17T20:00:00+10:00"
    assert sessions["kwh"].tolist() == pytest.approx([7.4] * 14)
    assert pd.read_csv(tmp_path / "charging.csv")["kwh"].sum() == pytest.approx(14 * 7.4)
    page = (tmp_path / "report.html").read_text()
    assert "<b>007" not in page
    assert "Charging is 100.0% of the rise" in page
    for heading in (
        "Homes after each filter",
        "Charger mix",
        "Weekly plots",
        "Weekdays and weekends",
        "day of week",
    ):
        assert heading in page


def test_says_so_when_no_home_passes(cli, readings, tmp_path):
    result = cli("ev-study", readings, *PERIODS, "--min-km-a-year", 10**6, "--out", tmp_path)
    assert "no home passed" in result.stderr
    assert (tmp_path / "sessions.csv").read_text() == "site,start,end,kwh,kw\n"


@pytest.mark.parametrize(
    ("before", "cause"),
    [
        ("last year", "--before: expected a year"),
        ("2020", "no site has measured readings"),
        ("2023", "overlap"),
    ],
)
def test_refuses_a_period_that_cannot_work(cli, readings, tmp_path, before, cause):
    assert (
        cause
        in cli("ev-study", readings, "--before", before, *PERIODS[2:], "--out", tmp_path, fails=True).stderr
    )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"007\r\n\r\n008\r\n", {"007": Owner(), "008": Owner()}),
        (
            "Rebates\nNMI;NMI class;Rebate\n007;Business;Yes\n008;RES;no\n008;RES;no\n".encode("utf-16"),
            {"007": Owner(is_residential=False), "008": Owner(has_car=False)},
        ),
    ],
)
def test_reads_a_list_of_owners(tmp_path, content, expected):
    (tmp_path / "owners.csv").write_bytes(content)
    assert read_owners(tmp_path / "owners.csv", ReadOptions()) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("site,ev\na,maybe\n", "line 2: expected yes or no"),
        ("site,ev\na,yes\na,no\n", "line 3: 'a' is listed again"),
        ("name,ev\na,yes\n", "no column named site"),
        ("site\n", "lists no sites"),
    ],
)
def test_refuses_an_unclear_list_of_owners(tmp_path, content, cause):
    (tmp_path / "owners.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_owners(tmp_path / "owners.csv", ReadOptions())
