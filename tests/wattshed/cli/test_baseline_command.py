import csv
import datetime as dt

import pytest

from wattshed.io.events import read_events
from wattshed.io.options import ReadOptions
from wattshed_common.errors import InputError

#: 17:00 in Sydney on 17 July 2024.
START_S = 1_721_199_600


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_baselines_are_summed_over_the_sites_and_each_site_is_settled(cli, tmp_path):
    first = dt.datetime.fromisoformat("2024-07-01T00:00+10:00")
    lines = ["site,channel,start,minutes,kwh,quality"]
    for site, kwh in (("=home", 1.0), ("solar", -0.5)):
        for step in range(48 * 18):
            start = first + dt.timedelta(minutes=30 * step)
            is_event = (start.day, start.hour) == (17, 17)
            quality = "estimated" if is_event and site == "solar" else "actual"
            lines.append(f"{site},grid,{start.isoformat()},30,{kwh - 0.25 * is_event},{quality}")
    (tmp_path / "meters.csv").write_text("\n".join(lines))
    events = tmp_path / "events.csv"
    events.write_text(
        "event,start,end\n<b>peak,2024-07-17T17:00+10:00,2024-07-17T18:00+10:00\n"
        "early,2024-06-01T17:00+10:00,2024-06-01T17:30+10:00\n"
    )
    arguments = (
        "baseline",
        tmp_path / "meters.csv",
        "--events",
        events,
        "--out",
        tmp_path / "out",
        "--price",
        2,
    )
    assert "nothing to settle: early" in cli(*arguments).stderr
    assert [list(row.values()) for row in rows(tmp_path / "out/baselines.csv")] == [
        ["<b>peak", "2024-07-17T17:00:00+10:00", "30", "0.5", "0.0", "2"],
        ["<b>peak", "2024-07-17T17:30:00+10:00", "30", "0.5", "0.0", "2"],
        ["early", "2024-06-01T17:00:00+10:00", "30", "", "", "0"],
    ]
    sites = rows(tmp_path / "out/settlement.csv")[:2]
    assert [
        (row["site"], row["delivered_kwh"], row["imputed_fraction"], row["payment"]) for row in sites
    ] == [
        ("'=home", "0.5", "0.0", "1.0"),
        ("solar", "0.5", "1.0", "1.0"),
    ]
    assert "&lt;b&gt;peak" in (tmp_path / "out/report.html").read_text()

    events.write_text("event,start,end\nlate,2025-07-17T17:00+10:00,2025-07-17T18:00+10:00\n")
    assert "check its dates" in cli(*arguments, fails=True).stderr


@pytest.mark.parametrize(
    "content",
    [
        b"event,start,end\n007,2024-07-17T07:00Z,2024-07-17T08:00Z",
        "End;Event;Start\r\n17/07/2024 18:00;007;17/07/2024 17:00\r\n\r\n".encode("utf-16"),
        b"event,start,end,notified\n" + b"007,2024-07-17 17:00,2024-07-17 18:00,\n" * 2,
    ],
)
def test_an_events_file_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "events.csv").write_bytes(content)
    (event,) = read_events(tmp_path / "events.csv", ReadOptions(tz="Australia/Sydney"))
    assert event == ("007", (START_S, START_S + 3600, None), True, None)


def test_the_optional_columns(tmp_path):
    (tmp_path / "events.csv").write_text(
        "event,start,end,notified,kind,price_per_kwh\n"
        "a,2024-07-17T07:00Z,2024-07-17T08:00Z,2024-07-17T05:00Z,raise,0.25\n"
        "b,2024-07-17T07:00Z,2024-07-17T08:00Z,,,\n"
    )
    assert read_events(tmp_path / "events.csv") == [
        ("a", (START_S, START_S + 3600, START_S - 7200), False, 0.25),
        ("b", (START_S, START_S + 3600, None), True, None),
    ]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("a,2024-07-17 18:00,2024-07-17 17:00", "line 2.*must end after"),
        ("a,2024-07-17 17:00,2024-07-17 18:00\na,2024-07-18 17:00,2024-07-18 18:00", "line 3.*twice"),
        ("a,2024-10-06 02:30,2024-10-06 04:00", "line 2.*clocks change"),
        ("a,2024-04-07 02:30,2024-04-07 04:00", "line 2.*clocks change"),
        ("a,2024-07-17 17:00,2024-07-17 18:00\nb,soon,2024-07-17 18:00", "line 3.*start"),
        ("", "events.csv"),
    ],
)
def test_a_bad_event_is_refused_by_its_line(tmp_path, body, cause):
    (tmp_path / "events.csv").write_text(f"event,start,end\n{body}\n")
    with pytest.raises(InputError, match=cause):
        read_events(tmp_path / "events.csv", ReadOptions(tz="Australia/Sydney"))
