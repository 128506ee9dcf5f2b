"""Weather and price files."""

import datetime as dt
import json

import numpy as np
import pytest

from tests.support.meter_files import MARKET, SYDNEY, amber, amber_json, load_from, zipped
from wattshed.io.feeds.prices import read_prices
from wattshed.io.feeds.weather import read_weather
from wattshed.io.options import ReadOptions
from wattshed_common.errors import InputError
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.stations import Stations


@pytest.fixture
def read(tmp_path):
    def run(reader, *contents, **options):
        paths = [tmp_path / f"feed{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(paths, ReadOptions(warn=run.warnings.append, **options))

    run.warnings = []
    return run


def seconds(text, zone=SYDNEY):
    return int(dt.datetime.fromisoformat(text).replace(tzinfo=zone).timestamp())


def points(weather):
    return dict(zip(weather.times_s, weather.temp_c, strict=True))


NOON_S = seconds("2024-01-15 12:00")


@pytest.mark.parametrize(
    "text",
    [
        "time,temp_c\n2024-01-15T13:00+11:00,25\n2024-01-15T12:00+11:00,20\n2024-01-15T14:00+11:00,",
        "Date;Time;Dew point (°C);Temperature (°C)\n15.01.2024;12:00;9;20,0\n15.01.2024;13:00;9;25,0",
        "time,Temp (F)\n2024-01-15 12:00,68\n2024-01-15 13:00,77\n2024-01-15 14:00,-9999",
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "-33.9,151.2,9,36000,Australia/Sydney,AEST\n\n"
        "time,temperature_2m (°C)\n2024-01-15T11:00,20\n2024-01-15T12:00,25",
    ],
)
def test_tables_of_temperatures(read, text):
    (weather,) = read(read_weather, text, tz="Australia/Sydney")
    assert points(weather) == {NOON_S: 20, NOON_S + 3600: 25}


def test_plain_files_continue_one_another_as_one_station(read):
    weather = read(read_weather, "time,temp_c\n2024-01-15T01:00Z,20", "time,temp_c\n2024-01-15T02:00Z,25")
    assert Stations.holding(weather).station_for(SiteSettings("a")).hourly_temp_c(NOON_S, 1).tolist() == [
        22.5
    ]


def test_sites_take_the_nearest_station_or_the_one_they_name(read):
    rows = "sydney,-33.9,151.2,2024-01-15T01:00Z,20\nperth,-31.9,115.9,2024-01-15T01:00Z,35"
    stations = Stations.holding(read(read_weather, f"station,latitude,longitude,time,temp_c\n{rows}"))
    assert stations.name_for(SiteSettings("a", latitude=-32.0, longitude=115.7)) == "perth"
    assert stations.name_for(SiteSettings("a", zone="Australia/Perth", weather_station="sydney")) == "sydney"


def test_an_unnamed_unit_is_not_guessed_when_too_hot_for_celsius(read):
    text = "time,temperature\n2024-01-15T01:00Z,68\n2024-01-15T02:00Z,77"
    with pytest.raises(InputError, match="--temp-unit"):
        read(read_weather, text)
    assert read(read_weather, text, temp_unit="F")[0].temp_c == (20, 25)


def bureau_daily(kind, *days):
    header = (
        f"Product code,Bureau of Meteorology station number,Year,Month,Day,{kind} temperature (Degree C),"
        f"Days of accumulation of {kind.lower()} temperature,Quality\nIDCJAC0010,066037,1939,04,01,20,1,Y"
    )
    return "\n".join([header, *(f"IDCJAC0010,066037,2024,04,0{6 + at},{day}" for at, day in enumerate(days))])


def test_the_bureaus_daily_files_give_an_hourly_curve_through_the_extremes(read):
    maxima = zipped(
        **{"Data.csv": bureau_daily("Maximum", "30,1,Y", "26,1,N", ",,", "40,2,Y"), "Note.txt": "Notes"}
    )
    minima = bureau_daily("Minimum", "10,1,Y", "14,1,Y", "12,1,Y", "11,1,Y")
    (weather,) = read(read_weather, maxima, minima, tz="Australia/Sydney")
    curve = points(weather)
    assert weather.station == "066037"
    assert [curve[seconds(f"2024-04-0{at}:00")] for at in ("6 06", "6 15", "7 06", "7 15")] == [
        10,
        30,
        14,
        26,
    ]
    assert max(weather.temp_c) == 30
    assert set(np.diff(weather.times_s[:-1])) == {3600}
    assert seconds("2024-04-08 12:00") not in curve
    with pytest.raises(InputError, match="minimum file too"):
        read(read_weather, maxima)


def test_the_bureaus_observations_are_read_in_utc(read):
    data = [
        {
            "wmo": 94767,
            "name": "Sydney Airport",
            "local_date_time_full": f"202401151{hour + 1}0000",
            "aifstime_utc": f"202401150{hour}0000",
            "lat": -33.9,
            "lon": 151.2,
            "apparent_t": 3,
            "air_temp": temp,
        }
        for hour, temp in ((4, None), (3, "-"), (2, 25.0), (1, 20.0))
    ]
    (weather,) = read(
        read_weather, json.dumps({"observations": {"notice": [{"a": 1}], "header": [{}], "data": data}})
    )
    assert (weather.station, weather.latitude, points(weather)) == (
        "94767",
        -33.9,
        {NOON_S: 20, NOON_S + 3600: 25},
    )
    assert not read.warnings


def test_open_meteos_one_offset_holds_across_a_clock_change(read):
    hourly = {"time": [f"2024-10-06T0{hour}:00" for hour in (1, 2, 3, 4)], "temperature_2m": [1, 2, 3, None]}
    reply = {
        "latitude": -33.9,
        "longitude": 151.2,
        "utc_offset_seconds": 36000,
        "timezone": "Australia/Sydney",
    }
    (weather,) = read(read_weather, json.dumps(reply | {"hourly": hourly}))
    assert points(weather) == {seconds(f"2024-10-06 0{hour}:00", MARKET): hour for hour in (1, 2, 3)}


def spans(prices):
    return list(zip(prices.starts_s, prices.durations_s, prices.import_per_kwh, strict=True))


def test_aemo_stamps_end_the_interval_in_market_time_and_the_step_shortens(read):
    rows = {"09/30 23:30": 50, "10/01 00:00": -40, "10/01 00:05": 15100, "10/01 00:10": 0}
    text = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n"
    (prices,) = read(
        read_prices, text + "\n".join(f"NSW1,2021/{end}:00,7000,{rrp},TRADE" for end, rrp in rows.items())
    )
    change_s = seconds("2021-10-01", MARKET)
    assert prices.feed == "NSW1"
    assert spans(prices) == [
        (change_s - 3600, 1800, 0.05),
        (change_s - 1800, 1800, -0.04),
        (change_s, 300, 15.1),
        (change_s + 300, 300, 0),
    ]


@pytest.mark.parametrize(
    "text",
    [
        '{"ELEC_NEM_SUMMARY": [{"SETTLEMENTDATE": "2024-01-15T11:05:00", "REGIONID": "SA1", "PRICE": -30}]}',
        "C,NEMP.WORLD,DISPATCHIS\nI,DISPATCH,CASE_SOLUTION,2,SETTLEMENTDATE\nD,DISPATCH,CASE_SOLUTION,2,x\n"
        "I,DISPATCH,PRICE,5,SETTLEMENTDATE,REGIONID,INTERVENTION,RRP\n"
        'D,DISPATCH,PRICE,5,"2024/01/15 11:05:00",SA1,0,-30\n'
        'D,DISPATCH,PRICE,5,"2024/01/15 11:05:00",SA1,1,99\nC,END',
        "feed,start,minutes,import_per_kwh\nSA1,2024-01-15T12:00+11:00,5,-0.03",
        "Region,Start,End,Price (c/kWh)\nsa1,2024-01-15T12:00+11:00,2024-01-15T12:05+11:00,-3",
    ],
)
def test_layouts_of_one_price(read, text):
    (prices,) = read(read_prices, text)
    assert (prices.feed, spans(prices)) == ("SA1", [(NOON_S, 300, -0.03)])


@pytest.mark.parametrize("write", [amber, amber_json])
def test_ambers_negative_feed_in_price_is_money_earned(read, write):
    general = write(load_from("2024-01-15", days=1))
    feed_in = general.replace("general", "feedIn").replace("20.5", "-8")
    (prices,) = read(read_prices, f"{general}\n{feed_in}")
    assert spans(prices)[0] == (seconds("2024-01-15", MARKET), 1800, 0.205)
    assert prices.export_per_kwh == (0.08,) * 48


def test_a_later_file_revises_the_span_it_covers(read):
    header = "start,minutes,import_per_kwh\n"
    (prices,) = read(read_prices, f"{header}2024-01-15T01:00Z,30,0.2", f"{header}2024-01-15T01:10Z,5,0.9")
    assert spans(prices) == [(NOON_S, 600, 0.2), (NOON_S + 600, 300, 0.9), (NOON_S + 900, 900, 0.2)]
    assert "two prices" in read.warnings[0]


def test_a_price_with_no_unit_is_refused(read):
    with pytest.raises(InputError, match="does not name its unit"):
        read(read_prices, "start,minutes,price\n2024-01-15T01:00Z,30,25")
