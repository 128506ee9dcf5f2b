"""Small simulated homes, and an engine's outputs reduced to what a store would hold."""

import math
import random

from wattshed_common.messages.base import QUALITIES
from wattshed_common.messages.feeds import Weather
from wattshed_common.messages.readings import Interval, Reading
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_stream.engine import Engine, EngineOptions

#: Midnight in Sydney on Monday 25 September 2023; the clocks go forward on the Sunday after.
MONDAY_S = 1_695_564_000
#: Midnight in Sydney on Monday 1 April 2024; the clocks go back on the Sunday after.
AUTUMN_MONDAY_S = 1_711_890_000
STRICT = EngineOptions(raise_faults=True)


def home_readings(days, site="home", step_s=1800, start_s=MONDAY_S, seed=0, solar=False, car=False, **fields):
    """An evening-peaking home, optionally with metered solar and an unmetered 7 kW charger."""
    rng = random.Random(seed)
    readings = []
    for at_s in range(start_s, start_s + int(days * DAY_S), step_s):
        day, hour = divmod((at_s - start_s) / HOUR_S, 24)
        load_kw = 0.3 + 0.9 * math.exp(-((hour - 19) ** 2) / 6) + 0.25 * rng.random()
        load_kw += 7.0 if car and day % 2 == 0 and 20 <= hour < 23 else 0.0
        solar_kw = max(0.0, 3.0 * math.cos((hour - 12) * math.pi / 11)) if solar and 6 < hour < 18 else 0.0
        power_kw = {"grid": load_kw - solar_kw} | ({"solar": solar_kw} if solar else {})
        kwh = tuple(round(kw * step_s / HOUR_S, 4) for kw in power_kw.values())
        readings.append(Reading(site, at_s, step_s, tuple(power_kw), kwh, **fields))
    return readings


def mild_weather(days, start_s=MONDAY_S, is_forecast=False):
    times_s = tuple(range(start_s, start_s + days * DAY_S, HOUR_S))
    temp_c = tuple(
        17 + 7 * math.sin(hour / 24 / 9) + 4 * math.sin((hour - 9) * math.pi / 12)
        for hour in range(len(times_s))
    )
    return Weather("station", times_s, temp_c, is_forecast)


def run(*inputs, options=STRICT):
    return Engine(options=options).process([message for part in inputs for message in part])


def only(kind, outputs):
    return [output for output in outputs if isinstance(output, kind)]


def final_values(outputs):
    """``{(channel, start_s): (kwh, quality)}`` after every revision."""
    values = {}
    for interval in only(Interval, outputs):
        qualities = interval.qualities or ("actual",) * len(interval.kwh)
        for channel, kwh, quality in zip(interval.channels, interval.kwh, qualities, strict=True):
            held = values.get((channel, interval.start_s), (None, "missing"))
            if QUALITIES.index(quality) >= QUALITIES.index(held[1]):
                values[channel, interval.start_s] = kwh, quality
    return values


def last_by_id(kind, outputs):
    return {output.id: output for output in only(kind, outputs)}
