"""A snapshot of format 1 must open, and carry on, in every release.

It holds 40 days of two simulated homes: one with solar and an unmetered car, whose last day has a
hole, and one with a planned battery.
"""

import gzip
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

FIXTURE = Path(__file__).parents[2] / "fixtures/snapshot-1.msgpack.gz"
STORED_READINGS = 40 * 48


def test_format_1_opens_and_carries_on():
    engine = Engine.restore(msgspec.msgpack.decode(gzip.decompress(FIXTURE.read_bytes())), STRICT)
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
