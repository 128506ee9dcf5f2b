"""Whatever a file holds, a reader gives sound data or an InputError."""

import contextlib
import gzip
import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import meter_files
from tests.support.meter_files import load_from, read_text, zipped
from wattshed.io.feeds.prices import read_prices
from wattshed.io.feeds.weather import read_weather
from wattshed.io.meters.by_site import site_readings
from wattshed.io.meters.readings import read_readings
from wattshed.io.options import ReadOptions
from wattshed.io.registry.settings import read_registry
from wattshed.io.tables import containers
from wattshed_common.errors import InputError
from wattshed_common.messages import wire

QUIET = ReadOptions(warn=lambda _: None)
LOAD = load_from("2024-04-07", days=1)
SHORT_LOAD = dict(list(LOAD.items())[:8])
BY_DAY = (meter_files.nem12, meter_files.victorian, meter_files.red_energy, meter_files.ausgrid)
METER_SAMPLES = [write(LOAD if write in BY_DAY else SHORT_LOAD) for write in meter_files.WRITERS] + [
    meter_files.nem12(LOAD).replace(",A,", ",V,").replace("900", "400,1,9,A,,\n400,10,48,N,,\n900"),
    "Year,Month,Day,Hour,Import kWh,Solar W\n2024,4,7,1,1,2\n2024,4,7,2,3,4\n2024,4,7,3,5,6",
    "time,Consumption W,PV W\n2024-01-15 13:30:00,1,2\n2024-01-15 13:31:07,3,4\n2024-01-15 13:42:30,5,6",
    "date,period,kwh\n2024-01-15,1,1\n2024-01-15,2,1\n2024-01-15,48,1",
]
WEATHER_SAMPLES = [
    "station,lat,lon,time,temp_c,forecast\n"
    "a,-33,151,2024-04-07 02:00,20,no\na,-33,151,2024-04-07 03:00,21,yes",
    "Year,Month,Day,Maximum temperature (Degree C),Minimum temperature (Degree C)\n"
    "2024,1,1,30,10\n2024,1,2,31,11",
    json.dumps(
        {"observations": {"data": [{"wmo": 1, "aifstime_utc": "20240115010000", "air_temp": 20}] * 2}}
    ),
    '{"latitude":1,"longitude":2,"utc_offset_seconds":0,"hourly":{"time":["2024-01-01T00:00",5],"temperature_2m":[1,2]}}',
    "latitude,longitude,utc_offset_seconds\n-33,151,0\n\ntime,temperature_2m (°C)\n2024-01-15T11:00,20",
]
PRICE_SAMPLES = [
    "REGION,SETTLEMENTDATE,RRP\nNSW1,2021/10/01 00:00:00,5\nNSW1,2021/10/01 00:05:00,6",
    "feed,start,minutes,import_per_kwh,export_per_kwh\na,2024-01-15T01:00Z,30,0.2,0.1\na,2024-01-15T0 "
    "1:10Z,5,0.3,0",
    "C,X\nI,DISPATCH,PRICE,5,SETTLEMENTDATE,REGIONID,INTERVENTION,RRP\n"
    "D,DISPATCH,PRICE,5,2024/01/15 11:05:00,SA1,0,3",
    meter_files.amber(SHORT_LOAD),
    meter_files.amber_json(SHORT_LOAD),
]
REGISTRY_SAMPLES = [
    '[defaults]\nzone = "UTC"\n[feeders.f]\nimport_limit_kw = 5\n[sites.a]\nholidays = "AU"\ntariff = "tou"\n'
    'battery = {capacity_kwh = 5, power_kw = 2}\nchannels = {E1 = {role = "grid", sign = -1}}',
    "site,zone,feeder,control,car,car.daily_kwh,channels.E1.sign\n*,UTC\n,,f\na,,f,yes,yes,5,-1",
]
ODD_VALUES = [
    "",
    "0",
    "-1",
    "1e999",
    "9" * 30,
    "99999",
    "nan",
    '"',
    ",",
    ";",
    "\n",
    "\0",
    "²",
    "٣",
    "é",
    "[",
    "{}",
    "[]",
    "null",
    "true",
    '""',
    "24:00",
    "2024-10-06 02:30",
    "0001-01-01",
    "2199-12-31",
    "1970-01-01",
    "1,5",
    "300",
    "400",
    "V",
    "Total",
]


@st.composite
def damaged(draw, samples):
    """A good file with a few of its words, cells, lines or bytes changed."""
    sample = draw(st.sampled_from(samples))
    data = sample if isinstance(sample, bytes) else sample.encode()
    for _ in range(draw(st.integers(1, 3))):
        parts = re.split(draw(st.sampled_from([rb"(\W)", rb"([,;\n])", rb"(\n)"])), data)
        at = draw(st.integers(0, len(parts) - 1))
        other = draw(
            st.sampled_from(ODD_VALUES).map(str.encode) | st.sampled_from(parts) | st.binary(max_size=3)
        )
        end = draw(st.sampled_from([at + 1] * 6 + [at, at + 4, len(parts)]))
        data = b"".join([*parts[:at], other, *parts[end:]])
    return data


def check_readings(path):
    table = read_readings(path, QUIET)
    assert (table["kwh"].isna() == (table["quality"] == "missing")).all()
    assert not np.isinf(table["kwh"]).any() and (table["duration_s"] > 0).all()
    for _, rows in table.groupby(["site", "channel"]):
        assert (rows["start_s"].diff()[1:] >= rows["duration_s"].shift()[1:]).all()
    return site_readings(table[table["site"] == table["site"][0]].head(50))


CHECKS = {
    "readings": (check_readings, METER_SAMPLES),
    "weather": (lambda path: read_weather(path, QUIET), WEATHER_SAMPLES),
    "prices": (lambda path: read_prices(path, QUIET), PRICE_SAMPLES),
    "registry": (lambda path: read_registry(path, warn=QUIET.warn).sites.values(), REGISTRY_SAMPLES),
}


def check(kind, path, data):
    path.write_bytes(data)
    messages = ()
    with contextlib.suppress(InputError):
        messages = CHECKS[kind][0](path)
    for message in messages:
        assert wire.decode_input(wire.encode(message)) == message


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", CHECKS)
@settings(max_examples=200)
@given(data=st.data())
def test_damage_never_ends_in_a_traceback(tmp_path, kind, data):
    check(kind, tmp_path / "file", data.draw(damaged(CHECKS[kind][1])))


@pytest.mark.parametrize("kind", CHECKS)
@given(
    start=st.sampled_from([b"", b"\x1f\x8b", b"PK\x03\x04", b"\xff\xfe", b'{"', b"BZh9"]), rest=st.binary()
)
def test_noise_never_ends_in_a_traceback(tmp_path, kind, start, rest):
    check(kind, tmp_path / "file", start + rest)


@pytest.mark.parametrize(
    ("build", "fault"),
    [
        (lambda: gzip.compress(b"0,0\n" * 2**18) * 40, "expands beyond the limit"),
        (lambda: zipped(a=b"\n" * 33 * 2**20), "expands beyond the limit"),
        (lambda: zipped(a=zipped(b=zipped(c=zipped(d="x")))), "nested beyond the limit"),
        (lambda: b"1," * 2**20, "line longer than the limit"),
        (lambda: b"[" * 100_000, "nested too deeply"),
        (lambda: gzip.compress(meter_files.plain(LOAD).encode())[:-30], "cut short"),
        (lambda: b"\xd0\xcf\x11\xe0rest", "save it as .xlsx"),
        (lambda: b"", "empty"),
        (lambda: "start,value,unit\n2024-01-15 00:00,240,V", "no usable energy readings"),
        (lambda: "start,value,unit\n2024-01-15 00:00,1,kHw", "line 2: the unit 'khw'"),
        (lambda: b"site,channel,start,minutes,kwh\n", "no data rows"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(tmp_path, build, fault):
    with pytest.raises(InputError, match=fault):
        read_text(tmp_path, build())


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(containers.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 2,048 MiB"):
        read_readings(tmp_path / "huge.csv")


def test_no_files_give_an_empty_table():
    assert read_readings([]).shape == (0, 7)
