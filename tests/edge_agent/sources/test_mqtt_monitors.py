"""Faults that monitors show in the field, through a real broker."""

import contextlib
import json
import random
from collections import Counter

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.edge_household import T0
from wattshed_common.messages.readings import Reading
from wattshed_edge.config.settings import JsonMonitor, Shelly3em, ShellyEm, Tasmota
from wattshed_edge.mqtt.link import ReceivedMessage
from wattshed_edge.sources.mqtt.channel import MonitorChannel
from wattshed_edge.sources.mqtt.source import MqttMonitors


class Site:
    def __init__(self, household, *monitors, cursors=None):
        self.household = household
        self.source = MqttMonitors("home", monitors, household.bus)
        self.source.open(cursors or {})
        self.readings, self.shorts, self.cursors = [], [], {}
        household.sent()

    def at(self, second, messages=None):
        self.household.now_s = T0 + second
        for topic, payload in (messages or {}).items():
            self.household.say(topic, payload)
        batch = self.source.poll(T0 + second, 0)
        self.readings += msgspec.json.decode(msgspec.json.encode(batch.readings), type=list[Reading])
        self.shorts += batch.short_readings
        self.cursors |= batch.cursors

    def final(self, channel):
        """The last value and quality given for each interval, by its seconds after the start."""
        values = {}
        for reading in self.readings:
            index = reading.channels.index(channel)
            if reading.kwh[index] is not None:
                quality = reading.qualities[index] if reading.qualities else "actual"
                values[reading.start_s - T0] = (round(reading.kwh[index], 6), quality)
        return values


def counter(**options):
    return JsonMonitor(**{"topic": "meter", "role": "other", "energy": "", "energy_unit": "kWh"} | options)


def tasmota(total_kwh, watts, time="2025-07-01T10:00:00"):
    return {
        "tele/plug/SENSOR": {"Time": time, "ENERGY": {"Total": total_kwh, "Power": watts, "Voltage": 233}}
    }


def test_a_counter_that_blips_to_zero_adds_only_its_growth(household):
    site = Site(household, counter())
    for index, payload in enumerate(["3.737", "unavailable", "0", "3.746"]):
        site.at(100 * index, {"meter": payload})
    assert site.final("other") == {0: (0.009, "actual")}
    assert site.source.faults["counter_blip"] == 1


def test_a_real_reset_is_rebased_and_the_uncounted_span_is_an_estimate(household):
    site = Site(household, Tasmota(topic="plug", role="other"))
    for index, total in enumerate([94.487, 94.493, 0.0, 0.006, 0.012]):
        site.at(300 * index, tasmota(total, 72))
    assert site.final("other") == {
        0: (0.006, "actual"),
        300: (0.006, "estimated"),
        600: (0.006, "actual"),
        900: (0.006, "actual"),
    }
    assert (site.source.faults["counter_reset"], site.source.faults["counter_blip"]) == (1, 0)


def test_a_monitor_stuck_in_1970_is_flagged_and_its_energy_lands_in_the_present(household):
    site = Site(household, Tasmota(topic="plug", role="other"))
    for index in range(2):
        site.at(300 * index, tasmota(5 + index / 10, 1200, time="1970-01-01T00:05:00"))
    assert site.final("other") == {0: (0.1, "actual")}
    assert site.source.faults["implausible_time"] == 2
    assert "clock is wrong" in site.source.problems(T0 + 300)[0]


def test_nothing_is_timed_by_an_agent_whose_own_clock_is_unset(household):
    site = Site(household, counter())
    for second, total in [(0 - T0, "1.0"), (300 - T0, "1.1"), (0, "1.2"), (300, "1.3")]:
        site.at(second, {"meter": total})
    assert site.final("other") == {0: (0.1, "actual")}
    assert "has not been set" in site.source.problems(300)[0]


def run_shelly(site, phase_watts, seconds=360):
    """A Pro 3EM, whose counters add each phase's import and export apart."""
    imported_wh = exported_wh = 1000.0
    for second in range(-30, seconds, 30):
        status = {
            "total_act_power": sum(phase_watts(second)),
            "a_voltage": 227,
            "b_voltage": 230,
            "c_voltage": 241,
        }
        messages = {"em/status/em:0": status}
        if second % 60 == 0:
            messages["em/status/emdata:0"] = {"total_act": imported_wh, "total_act_ret": exported_wh}
        site.at(second, messages)
        for watts in (*phase_watts(second), *phase_watts(second + 30)):
            imported_wh += max(watts, 0) * 15 / 3600
            exported_wh += max(-watts, 0) * 15 / 3600


def test_export_on_one_phase_is_netted_against_import_on_two(household):
    site = Site(household, Shelly3em(topic="em", role="grid"))
    run_shelly(site, lambda second: (-3000, 2400, 1800))
    assert (site.final("grid_import"), site.final("grid_export")) == (
        {0: (0.1, "actual")},
        {0: (0.0, "actual")},
    )
    assert (site.readings[0].volts_min[0], site.readings[0].volts_max[0]) == (227, 241)
    assert site.shorts[-1].power_kw == (pytest.approx(1.2),)


def test_import_and_export_within_one_interval_stay_apart(household):
    site = Site(household, Shelly3em(topic="em", role="grid"))
    run_shelly(site, lambda second: (0, 1200, 1200) if second < 150 else (-4800, 1200, 1200))
    assert site.final("grid_import") == {0: (0.09, "actual")}
    assert site.final("grid_export") == {0: (0.11, "actual")}


def test_a_sign_override_corrects_a_reversed_clamp(household):
    site = Site(household, Shelly3em(topic="em", role="grid", sign=-1))
    run_shelly(site, lambda second: (-400, -400, -400))
    assert (site.final("grid_import"), site.final("grid_export")) == (
        {0: (0.1, "actual")},
        {0: (0.0, "actual")},
    )
    assert site.shorts[-1].power_kw == (pytest.approx(1.2),)


def test_shelly_notifications_that_leave_out_unchanged_counters_are_enough(household):
    site = Site(household, ShellyEm(topic="em", role="solar", index=1))
    for minute in range(6):
        changed = {"total_act_energy": 500 + 20 * minute} | ({} if minute else {"total_act_ret_energy": 7})
        site.at(60 * minute, {"em/events/rpc": {"params": {"ts": T0 + 60.5 * minute, "em1data:1": changed}}})
    assert site.final("solar") == {0: (0.1, "actual")}


@pytest.mark.parametrize(
    ("unit", "watts", "growth", "kwh", "disagreement"),
    [
        ("kWh", 60, 1, 0.005, "thousandfold"),
        ("Wh", 1200, 0.02, 0.1, "thousandfold"),
        ("kWh", -1200, 0.02, -0.1, "both directions"),
    ],
    ids=["Wh taken for kWh", "kWh taken for Wh", "counts both ways"],
)
def test_a_counter_at_odds_with_power_is_not_believed(household, unit, watts, growth, kwh, disagreement):
    site = Site(household, counter(energy="total", energy_unit=unit, power="w", power_unit="W", period_s=60))
    for minute in range(6):
        site.at(60 * minute, {"meter": {"total": 10 + growth * minute, "w": watts}})
    assert site.final("other") == {0: (kwh, "estimated")}
    assert disagreement in site.source.problems(T0 + 300)[0]


def test_a_source_that_publishes_on_change_is_held_until_it_goes_offline(household):
    monitor = JsonMonitor(
        topic="pump", role="other", power="", power_unit="W", on_change=True, availability_topic="pump/up"
    )
    site = Site(household, monitor)
    said = {0: {"pump": "1200"}, 1950: {"pump": "0"}, 2430: {"pump/up": "offline"}}
    for second in range(0, 4000, 10):
        site.at(second, said.get(second))
    steady = dict.fromkeys(range(0, 1800, 300), (0.1, "actual"))
    assert site.final("other") == steady | {1800: (0.05, "actual"), 2100: (0.0, "actual")}


def test_a_silent_channel_blocks_nothing_and_its_energy_follows_when_it_returns(household):
    site = Site(household, counter(role="grid"), counter(topic="pool", period_s=60))
    for index in range(5):
        pool = {0: {"pool": "2.0"}, 4: {"pool": "2.8"}}.get(index, {})
        site.at(300 * index, {"meter": str(10 + index / 10)} | pool)
        assert len(site.final("grid")) == index
    assert site.final("other") == dict.fromkeys(range(0, 1200, 300), (0.2, "estimated"))


def test_energy_used_while_the_agent_was_down_is_counted_once(household):
    before = Site(household, counter())
    for second, total in [(0, "1.0"), (300, "1.1"), (400, "1.15")]:
        before.at(second, {"meter": total})
    after = Site(household, counter(), cursors=before.cursors)
    after.at(86_600)
    after.at(86_700, {"meter": "15.5"})
    assert sorted(after.final("other")) == list(range(300, 86_700, 300))
    assert sum(kwh for site in (before, after) for kwh, _ in site.final("other").values()) == pytest.approx(
        14.5
    )


def test_a_retained_sample_and_an_unreadable_one_are_not_used(household):
    household.say("meter", "0.5", retain=True)
    site = Site(household, counter())
    site.at(0, {"other/topic": "wait for the retained one"})
    for second, payload in [(300, "1.0"), (400, "{broken"), (500, "true"), (600, "1.1")]:
        site.at(second, {"meter": payload})
    assert site.final("other") == {300: (0.1, "actual")}
    assert household.bus.unreadable == 2


def test_messages_from_real_monitors(household, shared):
    formats = shared / "formats"
    site = Site(household, Shelly3em(topic="em", role="grid"), Tasmota(topic="plug", role="other"))
    messages = {
        "em/status/em:0": (formats / "shelly/pro3em_em0.json").read_text(),
        "em/status/emdata:0": (formats / "shelly/pro3em_emdata0.json").read_text(),
        "tele/plug/SENSOR": (formats / "tasmota/sensor_across_reset.jsonl").read_text().splitlines()[0],
    }
    site.at(0, messages)
    assert site.shorts[0].power_kw == pytest.approx((2.413825, 0.076))
    site.at(300, messages)
    assert site.readings[0].kwh == (0, 0, 0)


KEYS = st.sampled_from(
    ["ENERGY", "Total", "Power", "Voltage", "Time", "params", "ts", "em:0", "total_act_power"]
)
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
)


@given(st.lists(DOCUMENTS.map(lambda document: json.dumps(document).encode()) | st.binary(), max_size=5))
def test_no_payload_does_worse_than_be_refused(payloads):
    for monitor in (Shelly3em(topic="em", role="grid"), Tasmota(topic="plug", role="other"), counter()):
        channel = MonitorChannel(monitor, Counter())
        for index, payload in enumerate(payloads):
            for topic in channel.topics:
                with contextlib.suppress(ValueError):
                    channel.receive(ReceivedMessage(topic, payload), T0 + 300 * index)
        energy, _ = channel.take(T0)
        assert energy is None or 0 <= energy.forward_kwh <= 100 / 12 + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_through_jitter_blips_outages_and_restarts_the_intervals_add_up_to_the_counter(household, seed):
    chance = random.Random(seed)
    monitor = Tasmota(topic="plug", role="other", period_s=60)
    site, final, second, total = Site(household, monitor), {}, 0, 500.0
    site.at(0, tasmota(total, 1000))
    for _ in range(80):
        gap_s = chance.choice([chance.randint(50, 70)] * 9 + [chance.randint(400, 5000)])
        watts = chance.uniform(800, 1200)
        second, total = second + gap_s, total + watts * gap_s / 3.6e6
        site.at(second - 1)
        if chance.random() < 0.05 and site.cursors:
            final |= site.final("other")
            site = Site(household, monitor, cursors=site.cursors)
        site.at(second, tasmota(0 if chance.random() < 0.1 else total, watts))
    end_s = (second // 300 + 2) * 300
    total += (end_s - second) / 3600
    site.at(end_s, tasmota(total, 1000))
    final |= site.final("other")
    assert sorted(final) == list(range(0, end_s, 300))
    assert sum(kwh for kwh, _ in final.values()) == pytest.approx(total - 500, abs=1e-4)
