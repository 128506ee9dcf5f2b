"""A snapshot of each format must open, and carry on, in every release.

Each holds 40 days of two simulated homes: one with solar and an unmetered car, whose last day has a
hole, and one with a planned battery.
"""

import gzip
import zlib
from collections import Counter
from pathlib import Path

import msgspec
import pytest

from tests.support.homes import MONDAY_S, STRICT, final_values, home_readings, only
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.feeds import EndOfData, Tick
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.status import SiteSummary
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.engine import Engine

FIXTURES = Path(__file__).parents[2] / "fixtures"
STORED_READINGS = 40 * 48


def stored_parts(name):
    return msgspec.msgpack.decode(gzip.decompress((FIXTURES / f"{name}.msgpack.gz").read_bytes()))


def saved_values(value):
    """Every number, text and array in decoded MessagePack, wherever it is held."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return [leaf for part in value for leaf in saved_values(part)]
    if isinstance(value, int):  # A whole number in a float field opens as a float.
        value = float(value)
    return [] if value is None else [repr(value)]


def values_in(parts):
    bodies = (part[6:] for part in parts)
    plain = (zlib.decompress(body) if body.startswith(b"x") else body for body in bodies)
    return Counter(saved_values([msgspec.msgpack.decode(body) for body in plain]))


@pytest.mark.parametrize("name", ["snapshot-1", "snapshot-2"])
def test_no_stored_value_is_lost_by_opening(name):
    """A saved field that is renamed without its old name would silently open as its default."""
    parts = stored_parts(name)
    lost = values_in(parts) - values_in(Engine.restore(parts, STRICT).snapshot())
    assert not lost


@pytest.mark.parametrize("name", ["snapshot-1", "snapshot-2"])
def test_a_stored_snapshot_opens_and_processing_continues(name):
    engine = Engine.restore(stored_parts(name), STRICT)
    assert engine.site_count == 2
    assert engine.newest_weather_s.keys() == {"station"}

    home = home_readings(42, solar=True, car=True)
    planned = home_readings(42, "planned", solar=True, seed=1)
    log = []
    for pair in zip(home[STORED_READINGS:], planned[STORED_READINGS:], strict=True):
        log += [Tick(pair[0].start_s + 1800), *pair]
    outputs = engine.process([*log, EndOfData("home")])
    own = [output for output in outputs if getattr(output, "site", "") == "home"]

    summary = only(SiteSummary, own)[-1]
    assert summary.days_learned == 42
    assert summary.charger_kw == pytest.approx(7, rel=0.15)
    assert final_values(own)["grid", home[STORED_READINGS - 20].start_s][1] == "imputed"
    november = {p.day_type: p for p in only(Profile, own) if (p.month, p.end_use) == (11, "gross")}
    assert november["weekday"].count[3] + november["weekend"].count[3] == 5
    assert only(Forecast, own)[-1].used_weather
    assert only(Setpoint, outputs)[-1].expires_s > MONDAY_S + 42 * DAY_S - 3600
