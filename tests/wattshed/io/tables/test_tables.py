"""Tables of no known layout: what is inferred, what is reported, and what is refused."""

import datetime as dt
import math

import pytest

from tests.support import meter_files
from tests.support.meter_files import kwh_by_start, load_from, read_text, workbook
from wattshed_common.errors import InputError

PLAIN = "site,channel,start,minutes,kwh"
#: 13:30 in Sydney on 15 January 2024.
START_S = 1_705_285_800


def read(folder, *lines, **options):
    return read_text(folder, "\n".join(lines), **{"tz": "Australia/Sydney", **options})


def half_hours(header, *rows, first="2024-01-15 00:00"):
    start = dt.datetime.fromisoformat(first)
    return [header, *(f"{start + dt.timedelta(minutes=30 * step)},{row}" for step, row in enumerate(rows))]


def first_role_and_kwh_by_channel(table):
    first = table.groupby("channel").first()
    return {channel: (row.role, pytest.approx(row.kwh)) for channel, row in first.iterrows()}


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-15T13:30:00+11:00",
        "2024-01-15T02:30:00.000Z",
        "2024-01-15 08:00:00 +0530",
        "2024-01-15 13:30",
        "2024-01-15 02:30:00+00",
        "2024/1/15 13:30:00",
        "15/01/2024 13:30",
        "1/15/2024 1:30:00 PM",
        "15/1/24 1:30pm",
        "15.01.2024 13.30",
        "15-Jan-2024 13:30",
        '"January 15, 2024 at 1:30 p.m."',
        "Mon 15th Jan 2024 13:30 AEDT",
        "13:30 15/01/2024",
        "15JAN2024:13:30:00",
        "202401151330",
        "20240115133000",
        "20240115T023000Z",
        "1705285800",
        "1705285800000",
        "45306.5625",
        "2024-01-15 12:30 UTC+10",
        "2024年1月15日 13:30",
        "2024-01-15T13:30+11:00[Australia/Sydney]",
        "Mon Jan 15 2024 13:30:00 GMT+1100 (Australian Eastern Daylight Time)",
    ],
)
def test_spellings_of_one_time(tmp_path, stamp):
    assert kwh_by_start(read(tmp_path, PLAIN, f"a,grid,{stamp},30,1")[0]) == {START_S: 1}


@pytest.mark.parametrize(
    "lines",
    [
        ["Date,Time,kWh", "15/01/2024,13:30,1", "15/01/2024,14:00,2"],
        ["Date,Time,kWh", "20240115,1330,1", "20240115,1400,2"],
        ["Date,From,To,kWh", "15/01/2024,1:30 PM,2:00 PM,1", "15/01/2024,2:00 PM,2:30 PM,2"],
        ["Period,kWh", "15.01.2024 13:30 - 15.01.2024 14:00,1", "15.01.2024 14:00 - 15.01.2024 14:30,2"],
        ["Year,Month,Day,Hour,Minute,kWh", "2024,1,15,13,30,1", "2024,1,15,14,0,2"],
        ["Timestamp (UTC),kWh", "2024-01-15 02:30,1", "2024-01-15 03:00,2"],
        ["Interval End,kWh", "2024-01-15 13:59:59,1", "2024-01-15 14:29:59,2"],
        ["time,kWh", "2024-01-15 13:30:04,1", "2024-01-15 13:59:58,2"],
        ["Start,Average K W", "2024-01-15 13:30,2", "2024-01-15 14:00,4"],
        ["Details,Values", "End,kWh", "2024-01-15 14:00,1", "2024-01-15 14:30,2"],
        [
            "Start date,End date,NMI",
            "1/1/2024,31/1/2024,7",
            "Time,kWh",
            "2024-01-15 13:30,1",
            "2024-01-15 14:00,2",
        ],
        [
            "site,channel,date,start,minutes,kwh",
            "a,grid,2024-01-15,13:30,30,1",
            "a,grid,2024-01-15,14:00,30,2",
        ],
        ["Date,Start,End,kWh", "2024-01-15,13:30,13:59,1", "2024-01-15,14:00,14:29,2"],
        ["time,timezone,kWh", "2024-01-15 02:30,UTC,1", "2024-01-15 13:00,+10:00,2"],
        ["time,tz,kWh", "2024-01-15 10:30,Australia/Perth,1", "2024-01-15 11:00,Australia/Perth,2"],
        [
            "time,variable,value",
            "2024-01-15 13:30,net_kw,2",
            "2024-01-15 14:00,net_kw,4",
            "2024-01-15,volts,9",
        ],
        [",kWh", "2024-01-15 13:30,1", "2024-01-15 14:00,2"],
        ["Zeitpunkt;Verbrauch [kWh]", "15.01.2024 13:30;1,0", "15.01.2024 14:00;2,0"],
        ["Time,Energy", ",Wh", "2024-01-15 13:30,1000", "2024-01-15 14:00,2000"],
        ["Time,Value", "2024-01-15 13:30,1000 Wh", "2024-01-15 14:00,2000 Wh"],
        ["Usage in kWh", "Time,Value", "2024-01-15 13:30,1", "2024-01-15 14:00,2"],
        [
            "id,Time,Value,Unit",
            "1,2024-01-15 13:30,2,kW",
            "2,2024-01-15 14:00,4,kW",
            "3,2024-01-15 14:00,240,V",
        ],
        [
            "Time,Usage kWh,Demand kW,Volts,Cost ($)",
            "2024-01-15 13:30,1,2,240,.3",
            "2024-01-15 14:00,2,4,240,.6",
        ],
        ["Time,Meter reading kWh,Usage kWh", "2024-01-15 13:30,101,1", "2024-01-15 14:00,103,2"],
        ["Exported,Start,kWh", "2024-02-01,2024-01-15 13:30,1", "2024-02-01,2024-01-15 14:00,2", ",,3"],
        ['[{"time": "2024-01-15T13:30+11:00", "kwh": 1}, {"time": "2024-01-15T14:00+11:00", "kwh": 2}]'],
    ],
)
def test_layouts_of_two_intervals(tmp_path, lines):
    table, _ = read(tmp_path, *lines)
    assert kwh_by_start(table) == {START_S: 1, START_S + 1800: 2}
    assert table[["duration_s", "role"]].values.tolist() == [[1800, "grid"]] * 2


@pytest.mark.parametrize(
    ("cells", "separator", "values"),
    [
        (['"1,234.5"', "0.25"], ",", [1234.5, 0.25]),
        (['"1,234"', "0.25"], ",", [1234, 0.25]),
        (["1.234,5", "0,25"], ";", [1234.5, 0.25]),
        (["1\xa0234,5", "−,25"], ";", [1234.5, -0.25]),
        (["1.5E-3", "0.30000000000000004"], ",", [0.0015, 0.30000000000000004]),
        (["n/a", "#DIV/0!", "", "0"], ",", [math.nan, math.nan, math.nan, 0]),
    ],
)
def test_spellings_of_numbers(tmp_path, cells, separator, values):
    rows = [f"2024-01-15 0{hour}:00{separator}{cell}" for hour, cell in enumerate(cells)]
    table, _ = read(tmp_path, f"start{separator}kwh", *rows)
    assert table["kwh"].tolist() == pytest.approx(values, rel=0, abs=0, nan_ok=True)
    assert (table["quality"] == "missing").tolist() == [math.isnan(value) for value in values]


@pytest.mark.parametrize(
    ("lines", "flag", "option"),
    [
        (["start,kwh", "01/02/2024 00:00,1", "01/02/2024 00:30,1"], "--date-order", {"date_order": "dmy"}),
        (half_hours("start,usage", 1, 1, first="2024-02-01"), "--unit", {"unit": "kWh"}),
        (half_hours("start,kwh", '"1,000"', 1, first="2024-02-01"), "--decimal", {"decimal": "comma"}),
        (half_hours("start,kwh", 1, first="2024-02-01"), "--minutes", {"minutes": 30}),
        (["2024-02-01 00:00,1", "2024-02-01 00:30,1"], "--unit", {"unit": "kWh"}),
        (
            [PLAIN, "a,grid,2024-02-01,30,9", "a,grid,2024-02-01,30,1"],
            "--on-conflict",
            {"on_conflict": "last"},
        ),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_flag_that_settles_it(tmp_path, lines, flag, option):
    with pytest.raises(InputError, match=flag):
        read(tmp_path, *lines)
    assert kwh_by_start(read(tmp_path, *lines, **option)[0])[1_706_706_000] == 1


def test_what_is_assumed_is_said_with_the_flag_that_changes_it(tmp_path):
    _, warnings = read(tmp_path, "time,kwh", "01/02/2024 23:30,1", "02/02/2024 00:00,2", tz=None)
    assert all(flag in warnings for flag in ("--tz", "--date-order dmy", "--stamps start"))


@pytest.mark.parametrize("last", ["2024-01-16,00:00", "2024-01-15,24:00", "2024-01-15,00:00"])
def test_a_day_that_runs_from_half_past_midnight_to_midnight_has_end_stamps(tmp_path, last):
    rows = [f"2024-01-15,{step // 2}:{step % 2 * 30:02},{step % 7}" for step in range(1, 48)]
    table, _ = read(tmp_path, "date,time,kwh", *rows, f"{last},6")
    midnight_s = START_S - 27 * 1800
    assert kwh_by_start(table) == {midnight_s + 1800 * step: (step + 1) % 7 for step in range(48)}


def test_a_fixed_offset_is_not_mistaken_for_local_time(tmp_path):
    load = load_from("2024-10-05")
    lines = [
        "start,kwh",
        *(f"{meter_files.at(t, meter_files.MARKET):%F %R},{kwh}" for t, kwh in load.items()),
    ]
    with pytest.raises(InputError, match=r"line 54: 2024-10-06 02:00 never happened .* --clock AEST"):
        read(tmp_path, *lines)
    assert kwh_by_start(read(tmp_path, *lines, clock="AEST")[0]) == load
    _, warnings = read(tmp_path, *half_hours("start,kwh", *[1, 2] * 5, first="2024-04-07"))
    assert "happened twice" in warnings and "--clock" in warnings


@pytest.mark.parametrize(("date", "hours"), [("2024-04-07", 25), ("2024-10-06", 23)])
def test_days_and_numbered_periods_follow_the_length_of_the_day(tmp_path, date, hours):
    table, _ = read(tmp_path, "date,kwh", f"{date},9", f"{date[:-1]}{int(date[-1]) + 1},8")
    assert table["duration_s"].tolist() == [hours * 3600, 86_400]
    periods, _ = read(tmp_path, "date,period,kwh", *(f"{date},{n + 1},{n % 3}" for n in range(hours * 2)))
    assert periods["start_s"].tolist() == list(range(*table["start_s"], 1800))


@pytest.mark.parametrize("date", ["2024-04-07", "2024-10-06"])
def test_48_periods_on_a_day_of_46_or_50_are_on_another_clock(tmp_path, date):
    with pytest.raises(InputError, match="--clock"):
        read(tmp_path, "date,period,kwh", *(f"{date},{n + 1},{n % 3}" for n in range(48)))


@pytest.mark.parametrize(
    "name", ["{start:%H:%M}", "{end:%H%M}", "{start:%H:%M} {end:%H:%M}", "{end:%I:%M %p}", "TI{n}"]
)
def test_spellings_of_a_days_columns(tmp_path, name):
    marks = [meter_files.at(START_S + (n - 27) * 1800) for n in range(49)]
    names = [name.format(start=marks[n], end=marks[n + 1], n=n + 1) for n in range(48)]
    table, _ = read(
        tmp_path, f"Date,{','.join(names)},Total", f"15/01/2024,{','.join(map(str, range(49)))}", unit="kWh"
    )
    assert kwh_by_start(table) == {mark.timestamp(): n for n, mark in enumerate(marks[:48])}


def test_gaps_are_not_longer_intervals_but_a_change_of_step_is_followed(tmp_path):
    minutes = [*range(0, 600, 30), 660, 720, *range(750, 900, 5)]
    table, warnings = read(tmp_path, "start,kw", *(f"2024-01-15 {m // 60}:{m % 60:02},6" for m in minutes))
    assert table["kwh"].tolist() == [3] * 22 + [0.5] * 30
    assert "30 to 5 minutes" in warnings


def test_ids_stay_text(tmp_path):
    sites = ["007", "7", "NA", "1e3", "'=cmd", "Zoe\u0308", "Zoë"]
    table, _ = read(tmp_path, PLAIN, *(f"{site},Grid,2024-01-15,30,1" for site in sites))
    assert table["site"].tolist() == ["007", "1e3", "7", "=cmd", "NA", "Zoë"]
    assert set(table["channel"]) == {"grid"}


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("Import kWh,Export kWh", "2,-1", {"import": ("grid_import", 2), "export": ("grid_export", 1)}),
        (
            "Consumption kWh,Feed-in kWh",
            "2,1",
            {"consumption": ("grid_import", 2), "feed_in": ("grid_export", 1)},
        ),
        ("Grid kWh,Export kWh", "2,1", {"grid": ("grid_import", 2), "export": ("grid_export", 1)}),
        ("E1 (kWh),B1 (kWh)", "2,1", {"E1": ("grid_import", 2), "B1": ("grid_export", 1)}),
        ("L1 W,L2 W,Total W", "200,-400,-200", {"l1": ("grid", 0.1), "l2": ("grid", -0.2)}),
        (
            "Grid (kW),PV (W),Hot Water (Wh),Pool (kWh)",
            "2,3000,500,1",
            {
                "grid": ("grid", 1),
                "pv": ("solar", 1.5),
                "hot_water": ("hot_water", 0.5),
                "pool": ("other", 1),
            },
        ),
        (
            "Energy Consumed (Wh),Energy Produced (Wh)",
            "300,500",
            {"energy_consumed": ("other", 0.3), "energy_produced": ("solar", 0.5), "grid": ("grid", -0.2)},
        ),
    ],
)
def test_wide_tables_give_channels_with_roles(tmp_path, header, row, expected):
    assert (
        first_role_and_kwh_by_channel(read(tmp_path, *half_hours(f"start,{header}", row, row))[0]) == expected
    )


def test_a_blank_beside_another_tariff_period_is_zero(tmp_path):
    table, _ = read(tmp_path, *half_hours("start,Peak kWh,Off Peak kWh", "2,", ",3"))
    assert table[["channel", "kwh"]].values.tolist() == [
        ["off_peak", 0],
        ["off_peak", 3],
        ["peak", 2],
        ["peak", 0],
    ]
    assert set(table["role"]) == {"grid_import"}


def test_a_column_for_each_site(tmp_path):
    table, warnings = read(tmp_path, *half_hours("timestamp,4102000001,Home B", "1,2", "1,2"), unit="kWh")
    assert table.groupby(["site", "channel"])["kwh"].sum().to_dict() == {
        ("4102000001", "grid"): 2,
        ("Home B", "grid"): 4,
    }
    assert "--columns-are" in warnings


def test_flags_name_the_columns(tmp_path):
    lines = half_hours("zeit,wer,a,b", "x,1,2", "x,1,2")
    table, _ = read(tmp_path, *lines, time_column="zeit", site_column="WER", columns=("b=solar",), unit="kW")
    assert (table["site"][0], first_role_and_kwh_by_channel(table)) == ("x", {"b": ("solar", 1)})


def test_meters_side_by_side_are_channels_and_a_replacement_is_not(tmp_path):
    header = "start,nmi,meter serial,kwh"
    assert set(read(tmp_path, *half_hours(header, "9,A,1", "9,B,2"))[0]["channel"]) == {"grid"}
    both = half_hours(header, "9,A,1", "9,A,1") + half_hours(header, "9,B,2", "9,B,2")
    assert first_role_and_kwh_by_channel(read(tmp_path, *both)[0]) == {"A": ("grid", 1), "B": ("grid", 2)}


def test_an_actual_value_replaces_an_estimate_and_says_so(tmp_path):
    rows = "a,grid,2024-01-15,30,1,actual", "a,grid,2024-01-15,30,2,estimated", "a,grid,2024-01-15,30,,"
    table, warnings = read(tmp_path, f"{PLAIN},quality", *rows)
    assert table[["kwh", "quality"]].values.tolist() == [[1, "actual"]]
    assert "line 2" in warnings and "line 3 has 2 kWh" in warnings


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("a,grid,2024-01-15 00:00,30,2", "has 2 kWh .* line 2 has 1 kWh"),
        ("a,grid,2024-01-15 00:15,30,2", "overlap"),
        ("a,grid,2024-01-15 01:00,30,about 2", "column 'kwh': expected a number, not 'about 2'"),
        ("a,grid,2024-01-15 01:00,30,inf", "expected a number"),
        ("a,grid,2024-01-15 01:00,30,0,5", "6 cells"),
        ("a,grid,2024-01-15 01:00,0,2", "above zero"),
        ("a,grid,2024-02-30 01:00,30,2", "expected a time"),
        ("a,grid,yesterday,30,2", "expected a time"),
        ("a,grid,,30,2", "expected a time"),
        (",grid,2024-01-15 01:00,30,2", "column 'site': the cell is empty"),
        ('a,grid,2024-01-15 01:00,30,"2', "quote is never closed"),
    ],
)
def test_a_bad_row_is_refused_by_line(tmp_path, row, fault):
    with pytest.raises(InputError, match=f"meter.csv, line 4: .*{fault}"):
        read(tmp_path, PLAIN, "a,grid,2024-01-15 00:00,30,1", "", row, "a,grid,2024-01-15 02:00,30,1")


def test_rows_from_a_clock_never_set_are_flagged(tmp_path):
    table, warnings = read(tmp_path, *half_hours("start,kwh", 1, 2), "1970-01-01 00:05,7")
    assert table["kwh"].tolist() == [1, 2]
    assert "line 4: rows dated before 1980" in warnings


def test_a_workbook_with_dates_times_and_a_sheet_for_each_month(tmp_path):
    def month(number):
        day = dt.date(2024, number, 15)
        return [
            ["Date", "Time", "kWh"],
            [day, dt.time(13, 30), 1],
            [day, dt.time(14), "2"],
            ["Total", None, 3],
        ]

    book = workbook(Jan=month(1), Feb=month(2))
    assert len(read_text(tmp_path, book, "usage.xlsx")[0]) == 4
    assert kwh_by_start(read_text(tmp_path, book, "usage.xlsx", sheet="jan")[0]) == {
        START_S: 1,
        START_S + 1800: 2,
    }


class TestRegisters:
    def kwh(self, folder, *readings, **options):
        table, self.warnings = read(folder, *half_hours("time,Cumulative kWh", *readings), **options)
        self.qualities = table["quality"].tolist()
        return [None if math.isnan(kwh) else pytest.approx(kwh) for kwh in table["kwh"]]

    def test_a_blip_to_zero_adds_only_the_real_growth(self, tmp_path):
        assert self.kwh(tmp_path, 3.737, "unavailable", 0, 3.746) == [0.003] * 3
        assert self.qualities == ["estimated"] * 3
        assert "line 4: the register drops out" in self.warnings

    @pytest.mark.parametrize("new", [0, 0.2, 81_000])
    def test_a_replaced_meter_is_rebased(self, tmp_path, new):
        assert self.kwh(tmp_path, 9000, 9000.5, 9001, new, new + 0.25, new + 0.5) == [
            0.5,
            0.5,
            None,
            0.25,
            0.25,
        ]
        assert "line 5: the register is reset" in self.warnings

    def test_a_net_register_runs_both_ways(self, tmp_path):
        assert self.kwh(tmp_path, 500, 501, 500.5, 499, 500) == [1, -0.5, -1.5, 1]

    def test_a_large_total_that_only_rises_is_a_register_whatever_its_name(self, tmp_path):
        table, warnings = read(tmp_path, *half_hours("time,kWh", 8000, 8000.5, 8001.5, 8001.75))
        assert table["kwh"].tolist() == [0.5, 1, 0.25]
        assert "--no-cumulative" in warnings

    def test_a_register_that_stands_still_beside_one_that_rises_is_idle(self, tmp_path):
        table, _ = read(tmp_path, *half_hours("time,Import total kWh,Export total kWh", "10,200", "11,200"))
        assert first_role_and_kwh_by_channel(table) == {
            "import_total": ("grid_import", 1),
            "export_total": ("grid_export", 0),
        }

    def test_irregular_readings_are_put_on_regular_steps(self, tmp_path):
        rows = [f"2024-01-15 13:{minute},{100 + minute / 10}" for minute in (29, 31, 32, 36, 39, 43)]
        table, _ = read(tmp_path, "time,counter kWh", *rows)
        assert kwh_by_start(table) == pytest.approx({START_S: 0.5, START_S + 300: 0.5})


def test_power_logged_on_change_is_held_until_the_next(tmp_path):
    rows = "13:30:00,1200", "13:31:07,1200", "13:32:30,2400", "13:40:00,0"
    table, _ = read(tmp_path, "time,power (W)", *(f"2024-01-15 {row}" for row in rows))
    assert kwh_by_start(table) == pytest.approx({START_S: 0.15, START_S + 300: 0.2})
