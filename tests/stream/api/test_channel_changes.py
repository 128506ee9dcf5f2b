"""Bills across changes of meter and channel. The service and the command must both give the plain sum."""

import datetime as dt
import random
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import wattshed
from tests.support.homes import only, run
from tests.support.steering import sydney
from wattshed.io.tariffs.loading import load_tariff
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.readings import Interval, Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S

#: Day 0 is 26 May, so June is days 6 to 35. The clocks do not change in these months.
DAY_0_S = sydney(2024, 5, 26)
MONTHS = {"2024-05": (0, 6), "2024-06": (6, 36), "2024-07": (36, 42)}
TARIFF = """
usage = [{ per_kwh = 0.3 }]
controlled_load = [{ per_kwh = 0.1 }]
feed_in = [{ per_kwh = 0.05 }]
daily = [{ per_day = 1 }, { per_day = 0.25, controlled_only = true }]
"""


class Metered(NamedTuple):
    """A channel that measures a steady power from one day to another."""

    channel: str
    role: str
    power_kw: float | None
    first_day: float = 0
    end_day: float = 42
    step_s: int = HOUR_S


def phases(first_day, end_day):
    return [Metered(name, "grid", kw, first_day, end_day) for name, kw in (("a", 2), ("b", 0.5), ("c", -0.5))]


def readings_of(channels):
    by_interval = defaultdict(list)
    for each in channels:
        first_s, end_s = (DAY_0_S + round(day * DAY_S) for day in (each.first_day, each.end_day))
        kwh = None if each.power_kw is None else each.power_kw * each.step_s / HOUR_S
        for start_s in range(first_s, end_s, each.step_s):
            by_interval[start_s, each.step_s].append((each.channel, kwh, each.role))
    return [
        Reading("site", *interval, *zip(*values, strict=True), follows_s=0)
        for interval, values in sorted(by_interval.items())
    ]


def as_stored(readings):
    return [Interval("site", r.start_s, r.duration_s, r.channels, r.roles, r.kwh) for r in readings]


def with_imputed_after_the_end(channels):
    """What a live engine leaves behind: two days of imputed values after each channel's last."""
    later = [each._replace(first_day=each.end_day, end_day=min(each.end_day + 2, 42)) for each in channels]
    return [
        Interval("site", r.start_s, r.duration_s, r.channels, r.roles, r.kwh, ("imputed",) * len(r.kwh))
        for r in readings_of(later)
    ]


@pytest.fixture
def bills(store, api, tmp_path):
    """Give each month's bill from the service, having checked that the command gives the same."""
    (tmp_path / "tariff.toml").write_text(TARIFF)

    def both(readings, stored):
        site = SiteSettings("site", tariff=load_tariff(tmp_path / "tariff.toml"))
        store.write([site, *stored], 2)
        rows = [
            ("site", channel, role, dt.datetime.fromtimestamp(r.start_s, dt.UTC), r.duration_s / 60, kwh)
            for r in readings
            for channel, role, kwh in zip(r.channels, r.roles, r.kwh, strict=True)
        ]
        table = pd.DataFrame(rows, columns=["site", "channel", "role", "start", "minutes", "kwh"])
        table.to_csv(tmp_path / "meter.csv", index=False)
        from_file = wattshed.bill_files(tmp_path / "meter.csv", tariff=tmp_path / "tariff.toml")
        assert list(from_file["month"]) == list(MONTHS)
        served = [api.get("sites/site/bill", params={"month": month}).json() for month in MONTHS]
        for bill, row in zip(served, from_file.to_dict("records"), strict=True):
            total = np.nan if bill["total"] is None else bill["total"]
            assert total == pytest.approx(np.nan if row["total"] is None else row["total"], nan_ok=True)
            assert ("; ".join(bill["notes"]), bill["days"]) == (row["notes"], row["days"])
        return served

    return both


def plain_totals(*spans):
    """Each month's dollars, from spans of first day, end day, and import, controlled and export kW."""
    totals = []
    for month_first, month_end in MONTHS.values():
        total = 1.0 * (month_end - month_first)
        for first_day, end_day, import_kw, controlled_kw, export_kw in spans:
            days = max(0, min(end_day, month_end) - max(first_day, month_first))
            total += days * 24 * (0.3 * import_kw + 0.1 * controlled_kw - 0.05 * export_kw)
            total += days * 0.25 * (controlled_kw > 0)
        totals.append(total)
    return pytest.approx(totals)


GRID, IMPORT = Metered("main", "grid", 2), Metered("E1", "grid_import", 2)
STEADY = [(0, 42, 2, 0, 0)]
#: The channels, the true energy, and words from each of the notes on June's bill.
CHANGES = {
    "replaced": ([Metered("old", "grid", 2, 0, 20.5), Metered("new", "grid", 2, 20.5)], STEADY, []),
    "replaced at the turn of the month": (
        [Metered("old", "grid", 2, 0, 6), Metered("new", "grid", 2, 6)],
        STEADY,
        [],
    ),
    "replaced with a gap": (
        [Metered("old", "grid", 2, 0, 20.25), Metered("new", "grid", 2, 20.5)],
        [(0, 20.25, 2, 0, 0), (20.5, 42, 2, 0, 0)],
        ["6 hours have no reading"],
    ),
    "replaced with an overlap": (
        [Metered("old", "grid", 2, 0, 20.5), Metered("new", "grid", 2, 20.25, step_s=1800)],
        STEADY,
        ["from 2024-06-15 06:00 to 2024-06-15 12:00, which is counted once"],
    ),
    "each meter's day filled out with zeros": (
        [
            *(Metered("old", "grid", 2, 0, 20.5), Metered("old", "grid", 0, 20.5, 21)),
            *(Metered("new", "grid", 0, 20, 20.5), Metered("new", "grid", 2, 20.5)),
        ],
        STEADY,
        ["counted once"],
    ),
    "shorter intervals that import and export in turn": (
        [
            GRID._replace(end_day=20),
            Metered("main", "grid", 6, 20, 20 + 1 / 48, step_s=1800),
            Metered("main", "grid", -2, 20 + 1 / 48, 20 + 1 / 24, step_s=1800),
            GRID._replace(first_day=20 + 1 / 24, step_s=1800),
        ],
        [*STEADY, (20, 20 + 1 / 24, 1, 0, 1)],
        [],
    ),
    "three phases and back": (
        [GRID._replace(end_day=10), *phases(10, 15.5), GRID._replace(first_day=15.5)],
        STEADY,
        [],
    ),
    "three phases for the whole month": (
        [GRID._replace(end_day=3), *phases(3, 39), GRID._replace(first_day=39)],
        STEADY,
        [],
    ),
    "two more phases and back": (
        [Metered("a", "grid", 2), *phases(10, 20)[1:]],
        STEADY,
        ["b (grid) begins", "c (grid) begins", "b (grid) ends", "c (grid) ends"],
    ),
    "net gives way to import and export": (
        [GRID._replace(end_day=20), IMPORT._replace(first_day=20), Metered("B1", "grid_export", 1, 20)],
        [*STEADY, (20, 42, 0, 0, 1)],
        ["B1 (grid_export) begins at 2024-06-15 00:00"],
    ),
    "import and export give way to net": (
        [IMPORT._replace(end_day=20), Metered("B1", "grid_export", 1, 0, 20), GRID._replace(first_day=20)],
        [*STEADY, (0, 20, 0, 0, 1)],
        ["B1 (grid_export) ends"],
    ),
    "a net meter runs beside the import meter, whose readings lag": (
        [IMPORT._replace(end_day=20), GRID._replace(first_day=10)],
        STEADY,
        [],
    ),
    "a net meter runs beside the import meter for a while": (
        [IMPORT, GRID._replace(first_day=10, end_day=20)],
        STEADY,
        [],
    ),
    "solar comes and goes": ([GRID, Metered("pv", "solar", 1, 10, 20)], STEADY, []),
    "controlled load ends": (
        [IMPORT, Metered("E2", "controlled_load", 1, 0, 20)],
        [*STEADY, (0, 20, 0, 1, 0)],
        ["E2 (controlled_load) ends at 2024-06-15 00:00"],
    ),
    "controlled load ends just before the month": (
        [IMPORT, Metered("E2", "controlled_load", 1, 0, 5)],
        [*STEADY, (0, 5, 0, 1, 0)],
        [],
    ),
    "controlled load is taken out for the whole month": (
        [IMPORT, Metered("E2", "controlled_load", 1, 0, 3), Metered("E2", "controlled_load", 1, 39)],
        [*STEADY, (0, 3, 0, 1, 0), (39, 42, 0, 1, 0)],
        ["E2 (controlled_load) is absent from 2024-05-29 00:00 to 2024-07-04 00:00"],
    ),
    "a circuit becomes a controlled load, and back": (
        [
            *(GRID, Metered("ct2", "hot_water", 1, 0, 10)),
            *(Metered("ct2", "controlled_load", 1, 10, 20), Metered("ct2", "hot_water", 1, 20)),
        ],
        [*STEADY, (10, 20, 0, 1, 0)],
        ["ct2 (controlled_load) takes another role"],
    ),
    "the only channel is given its role": (
        [Metered("ct1", "other", 2, 0, 20), Metered("ct1", "grid", 2, 20)],
        STEADY,
        [],
    ),
    "a phase ends, and later the meter is replaced": (
        [Metered("a", "grid", 2, 0, 20), Metered("b", "grid", 1, 0, 10), Metered("new", "grid", 2, 20)],
        [*STEADY, (0, 10, 1, 0, 0)],
        ["b (grid) ends"],
    ),
}


def assert_notes(bill, expected):
    assert len(bill["notes"]) == len(expected), bill["notes"]
    assert all(words in note for words, note in zip(expected, bill["notes"], strict=True)), bill["notes"]


@pytest.mark.parametrize(("channels", "truth", "notes"), CHANGES.values(), ids=CHANGES)
def test_the_bill_carries_on_and_imputed_values_of_an_ended_channel_are_left_out(
    bills, channels, truth, notes
):
    readings = readings_of(channels)
    served = bills(readings, with_imputed_after_the_end(channels) + as_stored(readings))
    assert [bill["total"] for bill in served] == plain_totals(*truth)
    assert_notes(served[1], notes)
    assert served[1]["imputed_fraction"] == 0


@pytest.mark.parametrize("name", ["replaced with a gap", "three phases and back", "controlled load ends"])
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_the_engines_values_give_the_same_bill_in_any_order(bills, name, is_shuffled):
    channels, truth, notes = CHANGES[name]
    readings = readings_of(channels)
    weeks = [readings[first : first + 168] for first in range(0, len(readings), 168)]
    if is_shuffled:
        random.Random(1).shuffle(weeks)
    log = [
        part
        for week in weeks
        for r in week
        for part in (Tick(DAY_0_S + 42 * DAY_S if is_shuffled else r.start_s + HOUR_S), r)
    ]
    served = bills(readings, only(Interval, run(log)))
    assert [bill["total"] for bill in served] == plain_totals(*truth)
    assert_notes(served[1], notes)


@pytest.mark.parametrize(
    "absent",
    [
        [Metered("b", "grid", 1, 0, 10), Metered("b", "grid", 1, 30)],
        [Metered("b", "grid", 1, 0, 10), Metered("b", "grid", None, 10, 30), Metered("b", "grid", 1, 30)],
    ],
)
def test_a_phase_with_a_gap_is_not_zero(bills, absent):
    readings = readings_of([GRID, *absent])
    served = bills(readings, as_stored(readings))
    assert [bill["total"] for bill in served] == plain_totals((0, 10, 3, 0, 0), (30, 42, 3, 0, 0))
    assert_notes(served[1], ["480 hours have no complete reading", "where channel b has a gap"])


@pytest.mark.parametrize("rest", [Metered("b", "grid", 1, 39), Metered("b", "grid", None, 3)])
def test_a_phase_that_is_away_for_the_whole_month_or_listed_with_no_value_gives_no_total(bills, rest):
    readings = readings_of([GRID, Metered("b", "grid", 1, 0, 3), rest])
    june = bills(readings, as_stored(readings))[1]
    assert june["total"] is None
    assert_notes(june, ["the month has no complete readings", "where channel b has a gap"])


def test_two_meters_that_overlap_for_weeks_give_no_total(bills):
    readings = readings_of([Metered("old", "grid", 2, 0, 39), Metered("new", "grid", 2, 3)])
    june = bills(readings, as_stored(readings))[1]
    assert june["total"] is None
    assert_notes(june, ["give old the role other from 2024-05-29 00:00"])


def test_an_overlapping_meter_with_the_role_other_is_not_billed(bills):
    old = Metered("old", "grid", 2, 0, 3), Metered("old", "other", 2, 3, 39)
    readings = readings_of([*old, Metered("new", "grid", 2, 3)])
    assert [bill["total"] for bill in bills(readings, as_stored(readings))] == plain_totals(*STEADY)


def test_a_circuit_that_becomes_the_controlled_load_is_no_new_meter(bills):
    shed = Metered("shed", "other", 1, 0, 20.25), Metered("shed", "controlled_load", 1, 20.25)
    readings = readings_of([GRID, Metered("E2", "controlled_load", 1, 0, 20), *shed])
    june = bills(readings, as_stored(readings))[1]
    assert not any("no reading" in note for note in june["notes"])


def test_circuits_are_not_billed_as_the_whole_site_once_its_meter_stops(store):
    store.write(as_stored(readings_of([GRID._replace(end_day=3), Metered("tank", "hot_water", 1)])), 2)
    grid_kwh = store.series("site").kwh["grid"]
    assert (np.nansum(grid_kwh), np.isnan(grid_kwh).sum()) == (3 * 48, 39 * 24)
    assert store.series("site", start_s=DAY_0_S + 10 * DAY_S) is None


def test_a_first_reading_from_an_unset_clock_changes_no_bill(bills):
    readings = readings_of([GRID._replace(first_day=-8000, end_day=-7999.9), GRID])
    served = bills(readings, only(Interval, run(readings)))
    assert [bill["total"] for bill in served] == plain_totals(*STEADY)
    assert_notes(served[0], ["a few readings from 2002-07-01 00:00 on, long before the rest, are in no bill"])


def test_a_series_is_the_same_through_any_window(store):
    channels = [*CHANGES["three phases and back"][0], Metered("E2", "controlled_load", 1, 2, 20)]
    readings = readings_of(channels)
    stored = with_imputed_after_the_end(channels) + as_stored(readings)
    store.write(stored, 2)
    for day in range(42):
        start_s = DAY_0_S + day * DAY_S
        series = store.series("site", start_s, start_s + DAY_S, worst="imputed", step_s=1800)
        assert series.kwh["grid"].tolist() == [1.5 if 2 <= day < 20 else 1.0] * 48
