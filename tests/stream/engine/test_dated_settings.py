"""Readings are taken under the settings of their own time, and control under those of the present."""

import gzip
from collections import Counter
from pathlib import Path

import msgspec
import pytest
from msgspec.structs import replace

from tests.support.homes import MONDAY_S, STRICT, final_values, home_readings, only, run
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import Battery, HotWater
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.history import HistoryChanged
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import DeadLetter
from wattshed_common.messages.settings.edits import Patch, Register, SettingsEdit
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import Alert, AlertReport, GroupLoad
from wattshed_common.messages.wire import encode
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_stream.engine import Engine
from wattshed_stream.log.records import partition_of

CONTROLLED = SiteSettings("home", tariff="tou", control=True, battery=Battery(10, 5), import_limit_kw=9)
REVERSED = {"grid": {"sign": -1}}


def patch(start_s=None, **fields):
    return SettingsEdit("home", Patch(fields, start_s))


def live(readings):
    """Each reading arrives as its interval ends."""
    return [message for each in readings for message in (Tick(each.start_s + each.duration_s), each)]


def test_a_reading_has_the_sign_and_the_group_of_its_own_time_however_late_it_is():
    readings = [replace(reading, kwh=(1.0,)) for reading in home_readings(0.5)]
    change_s = readings[10].start_s
    late = readings.pop(4)
    now = Tick(MONDAY_S + DAY_S)
    outputs = run(
        [now, patch(change_s, group="new", channels=REVERSED)], readings, [late, Tick(now.at_s + 60)]
    )
    assert [kwh for _, (kwh, _) in sorted(final_values(outputs).items())] == [1.0] * 10 + [-1.0] * 14
    sums = Counter()
    for load in only(GroupLoad, outputs):
        sums[load.group] += load.grid_kwh
    assert sums == {"default": 10, "new": -14}


@pytest.mark.parametrize("zone", ["Australia/Perth", "Pacific/Auckland"])
def test_a_history_fed_to_a_new_site_gives_what_was_learned_live_even_through_restarts(zone):
    readings = home_readings(6, step_s=HOUR_S)
    del readings[70:80]
    edits = {30: patch(group="new"), 60: patch(zone=zone), 100: patch(channels=REVERSED)}
    inputs = [SiteSettings("home")]
    for number, reading in enumerate(readings):
        inputs += [*([edits[number]] if number in edits else []), *live([reading])]
    in_order = run(inputs)

    history = only(SettingsHistory, in_order)[-1]
    engine = Engine(options=STRICT)
    again = engine.process([Tick(MONDAY_S + 30 * DAY_S), SettingsEdit("home", Register(history))])
    for first in range(0, len(readings), 20):
        engine = Engine.restore(engine.snapshot(), STRICT)
        again += engine.process(readings[first : first + 20])
    assert len(history.changes) == 3 and final_values(again) == final_values(in_order)
    assert encode(only(Profile, again)) == encode(only(Profile, in_order))
    midnights_s = [forecast.start_s for forecast in only(Forecast, again) if forecast.is_daily]
    offset_h = {"Australia/Perth": 2, "Pacific/Auckland": -3}[zone]
    assert midnights_s[:3] == [MONDAY_S + day * DAY_S for day in range(3)]
    assert midnights_s[3:6] == [MONDAY_S + day * DAY_S + offset_h * HOUR_S for day in range(3, 6)]


@pytest.fixture
def steered():
    """An engine that has just sent its site a setpoint, and that setpoint."""
    engine = Engine(options=STRICT)
    setpoint = only(Setpoint, engine.process([CONTROLLED, *live(home_readings(0.25))]))[-1]
    assert not setpoint.advisory
    return engine, setpoint


@pytest.mark.parametrize("delay_s", [60, 2400])
@pytest.mark.parametrize("is_dated", [False, True])
def test_turning_control_off_releases_a_device_at_once_even_if_readings_are_overdue(
    steered, delay_s, is_dated
):
    engine, last = steered
    tick = Tick(last.issued_s + delay_s)
    outputs = engine.process(
        [patch(tick.at_s, control=False), tick] if is_dated else [tick, patch(control=False)]
    )
    (sent,) = [setpoint for setpoint in only(Setpoint, outputs) if not setpoint.advisory]
    assert (sent.reason, sent.start_s, sent.power_kw) == ("No longer steered", tick.at_s, None)


@pytest.mark.parametrize("delay_s", [60, 2400, 9000])
def test_a_lower_limit_is_sent_at_once_even_if_readings_are_overdue(steered, delay_s):
    engine, last = steered
    (sent,) = only(Setpoint, engine.process([Tick(last.issued_s + delay_s), patch(import_limit_kw=4)]))
    assert (sent.import_limit_kw, sent.advisory) == (4, False) and sent.issued_s > last.issued_s
    assert sent.expires_s > sent.issued_s and (sent.power_kw is None) == (sent.issued_s > last.expires_s)


def test_a_setpoint_that_is_sent_again_with_new_limits_does_not_start_its_run_again(steered):
    engine, last = steered
    (sent,) = only(Setpoint, engine.process([Tick(last.issued_s + 2400), patch(import_limit_kw=4)]))
    assert (sent.start_s, sent.wait_s, sent.run_s) == (last.start_s, last.wait_s, last.run_s)


@pytest.mark.parametrize("delay_s", [60, 2400])
def test_releasing_one_device_leaves_the_sites_limits_with_its_edge_agent(delay_s):
    engine = Engine(options=STRICT)
    settings = replace(CONTROLLED, hot_water=HotWater())
    last = only(Setpoint, engine.process([settings, *live(home_readings(0.25))]))[-1]
    sent = only(Setpoint, engine.process([Tick(last.issued_s + delay_s), patch(hot_water=None)]))
    assert "hot_water" in {each.device for each in sent} and {each.import_limit_kw for each in sent} == {9}
    sent = only(Setpoint, engine.process([patch(control=False)]))
    assert [each.import_limit_kw for each in sent if not each.advisory] == [None]


def test_a_setpoint_that_was_planned_for_other_ratings_ends_even_if_readings_are_overdue(steered):
    engine, last = steered
    assert not only(Setpoint, engine.process([Tick(last.issued_s + 2400), patch(name="Home")]))
    (sent,) = only(Setpoint, engine.process([patch(battery={"power_kw": 1})]))
    assert (sent.power_kw, sent.import_limit_kw, sent.advisory) == (None, 9, False)


def test_a_reading_from_before_control_was_turned_off_switches_nothing(steered):
    engine, last = steered
    engine.process([Tick(last.issued_s + 2000), patch(control=False)])
    setpoints = only(Setpoint, engine.process(home_readings(0.3)[12:13]))
    assert setpoints and all(setpoint.advisory for setpoint in setpoints)


def test_only_a_change_to_the_past_that_alters_results_asks_for_a_rebuild():
    engine = Engine(options=STRICT)
    engine.process(live(home_readings(0.25)))
    for edit, expected_s in [
        (patch(group="first"), [0]),
        (patch(MONDAY_S, tariff="tou", control=True), []),
        (patch(feeder="from now"), []),
        (patch(MONDAY_S + DAY_S, feeder="tomorrow"), []),
        (patch(MONDAY_S + HOUR_S, channels=REVERSED), [MONDAY_S + HOUR_S]),
    ]:
        tasks = only(HistoryChanged, engine.process([edit]))
        assert [task.start_s for task in tasks if task.task == "rebuild"] == expected_s


@pytest.mark.parametrize("name", ["snapshot-1", "snapshot-2"])
def test_the_settings_in_a_stored_snapshot_go_on_covering_the_past(name):
    stored = Path(__file__).parents[2] / "fixtures" / f"{name}.msgpack.gz"
    engine = Engine.restore(msgspec.msgpack.decode(gzip.decompress(stored.read_bytes())), STRICT)
    now_s = MONDAY_S + 41 * DAY_S
    edit = SettingsEdit("planned", Patch({"battery": None}), at_s=now_s)
    (history,) = only(SettingsHistory, engine.process([edit]))
    assert history.at(0).battery and history.at(now_s - 1).battery and not history.at(now_s).battery


def test_a_refused_edit_is_a_dead_letter_and_leaves_no_site():
    engine = Engine(options=STRICT)
    (letter,) = engine.process([patch(tariff="cheep")])
    assert isinstance(letter, DeadLetter) and "unknown tariff" in letter.reason and engine.site_count == 0


@pytest.mark.parametrize("site", ["home", ""])
def test_code_outside_the_engine_raises_updates_and_clears_an_alert(site):
    causes = [None, "one", "one", "two", None, None]
    alerts = only(Alert, run([AlertReport(site, "test", at_s, cause) for at_s, cause in enumerate(causes)]))
    assert [(alert.cause, alert.cleared_s) for alert in alerts] == [("one", None), ("two", None), ("two", 4)]
    assert {(alert.id, alert.site) for alert in alerts} == {(f"{site}:test::1", site)}


def test_an_alert_about_the_fleet_goes_to_the_partition_that_keeps_them():
    assert {partition_of("", partitions) for partitions in range(1, 50)} == {0}
