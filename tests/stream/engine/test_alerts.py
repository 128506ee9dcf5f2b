"""Each thing an installer gets wrong raises its alert, and a sound site raises none."""

import pytest
from msgspec.structs import replace

from tests.support.homes import MONDAY_S, home_readings, last_by_id, mild_weather, run
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.readings import EdgeStatus
from wattshed_common.messages.status import Alert
from wattshed_models.core.local_time import DAY_S, HOUR_S


def six_days(fault=lambda values, hour: values, from_day=2, until_day=6):
    """Six days of a home's readings, with ``fault`` applied to its channel values between two days."""
    readings = []
    for reading in home_readings(6, solar=True):
        day, hour = divmod((reading.start_s - MONDAY_S) / HOUR_S, 24)
        grid_kwh, solar_kwh = reading.kwh
        tank_kwh = 1.8 if 1 <= hour < 2 else 0.0
        values = {"grid": grid_kwh + tank_kwh, "solar": solar_kwh, "hot_water": tank_kwh}
        values = fault(values, hour) if from_day <= day < until_day else values
        readings.append(replace(reading, channels=tuple(values), kwh=tuple(values.values())))
    return readings


def alerts_of(*inputs):
    return list(last_by_id(Alert, run([mild_weather(90)], *inputs)).values())


def test_a_sound_site_raises_nothing():
    assert alerts_of(six_days()) == []


@pytest.mark.parametrize(
    ("fault", "kind", "subject"),
    [
        (lambda v, _: v | {"solar": -v["solar"]}, "reversed_clamp", "solar"),
        (lambda v, _: v | {"grid": -v["grid"]}, "reversed_clamp", "grid"),
        (lambda v, _: v | {"hot_water": -v["hot_water"]}, "reversed_clamp", "hot_water"),
        (lambda v, _: v | {"hot_water": 0.1}, "stuck_channel", "hot_water"),
        (lambda v, _: v | {"hot_water": 0.0}, "dead_channel", "hot_water"),
        (lambda v, _: v | {"hot_water": None}, "dead_channel", "hot_water"),
        (lambda v, hour: v | {"hot_water": 2.0 + hour / 10}, "circuits_exceed_total", ""),
        (lambda v, _: v | {"solar": 0.0, "grid": v["grid"] + v["solar"]}, "solar_stopped", "solar"),
    ],
)
def test_installation_faults(fault, kind, subject):
    found = [(alert.kind, alert.subject, alert.cleared_s) for alert in alerts_of(six_days(fault))]
    assert (kind, subject, None) in found
    if subject != "solar" or kind != "reversed_clamp":  # Reversed solar also makes the load look wrong.
        assert len(found) == 1


def test_an_alert_clears_when_the_fault_is_mended():
    (alert,) = alerts_of(six_days(lambda v, _: v | {"hot_water": -v["hot_water"]}, until_day=4))
    assert (alert.raised_s, alert.cleared_s) == (MONDAY_S + 3 * DAY_S, MONDAY_S + 5 * DAY_S)


def test_unmonitored_solar():
    readings = six_days(lambda values, _: {"grid": values["grid"]}, from_day=0)
    assert [alert.kind for alert in alerts_of(readings)] == ["unmonitored_solar"]


@pytest.mark.parametrize(
    ("low", "high", "raised"), [(225, 250, 0), (225, 256, 1), (200, 240, 1), (0, 240, 0)]
)
def test_voltage(low, high, raised):
    readings = home_readings(0.5, volts_min=(230.0,), volts_max=(240.0,))
    readings[5] = replace(readings[5], volts_min=(low,), volts_max=(high,))
    alerts = alerts_of(readings)
    assert [(a.kind, a.cleared_s - a.raised_s) for a in alerts] == [("voltage_out_of_range", HOUR_S)] * raised


@pytest.mark.parametrize(("error_s", "word"), [(20, None), (900, "ahead"), (-900, "behind")])
def test_clock_drift(error_s, word):
    log = []
    for reading in home_readings(0.2, step_s=300):
        end_s = reading.start_s + 300
        log += [*(Tick(end_s - ago_s) for ago_s in (60, 0)), replace(reading, sent_s=end_s + error_s)]
    causes = [alert.cause for alert in alerts_of(log) if alert.kind == "clock_drift"]
    assert causes == ([f"the monitor's clock is about 900 s {word}"] if word else [])


def test_a_lost_edge_connection_makes_a_site_silent_within_minutes():
    readings = home_readings(0.1, step_s=300)
    now_s = readings[-1].start_s + 300
    log = [Tick(now_s), *readings, EdgeStatus("home", online=False), Tick(now_s + 60), Tick(now_s + 120)]
    assert [(alert.kind, alert.raised_s) for alert in alerts_of(log)] == [("silent_site", now_s + 120)]


def test_missing_and_stale_weather():
    log = [Tick(MONDAY_S + DAY_S), mild_weather(1), Tick(MONDAY_S + DAY_S + 60), Tick(MONDAY_S + 2 * DAY_S)]
    alerts = last_by_id(Alert, run(log)).values()
    assert [(alert.kind, alert.cleared_s is None) for alert in alerts] == [
        ("missing_weather", False),
        ("stale_weather", True),
    ]


def test_a_home_whose_use_trebles_is_noticed_within_two_weeks():
    readings = home_readings(60, step_s=HOUR_S)
    readings[40 * 24 :] = [replace(reading, kwh=(3 * reading.kwh[0],)) for reading in readings[40 * 24 :]]
    (alert,) = alerts_of(readings)
    assert (alert.kind, alert.cause) == ("home_changed", "daily use has risen and stayed there")
    assert 40 * DAY_S < alert.raised_s - MONDAY_S <= 54 * DAY_S
