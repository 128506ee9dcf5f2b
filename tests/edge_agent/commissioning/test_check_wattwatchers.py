"""``wattshed edge check`` waits for a Wattwatchers switch, which answers through its cloud in minutes."""

import math
import random
import time

import pytest

from evaluation.stand_ins.wattwatchers_api import KEY, WattwatchersStandIn
from tests.support.edge_household import T0
from wattshed_edge.commissioning.run import Commissioning
from wattshed_edge.config.settings_file import read_settings
from wattshed_edge.sources.wattwatchers import source

SETTINGS = """
[wattwatchers]
url = "{url}"
discover = false
backfill_days = 0
[sites.home]
wattwatchers = "D1"
hot_water = {{ power_kw = 3.6 }}
actuators.hot_water = {{ type = "wattwatchers" }}
"""
STEP_S = 15


def check(folder, api, switch_delay_s):
    """Check a cold tank whose switch moves this long after it is asked to."""
    (folder / "edge.toml").write_text(SETTINGS.format(url=api.url))
    api.add_device("D1", 1, switch="closed")
    rng = random.Random(0)
    now_s, pending_s = T0, 0

    def pause():
        nonlocal now_s, pending_s
        pending_s = pending_s + STEP_S if "pending" in api.switch("D1") else 0
        if pending_s >= switch_delay_s:
            api.carry_out_pending("D1")
        watts = rng.randrange(480, 520) + 3600 * (api.switch("D1")["state"] == "closed")
        record = {"timestamp": now_s, "duration": STEP_S, "eReal": [watts * STEP_S]}
        api.upload("D1", [record], kind="short-energy")
        now_s += STEP_S
        [fleet] = commissioning.parts.sources
        while not fleet._pollers or fleet._most_urgent():
            time.sleep(0.001)

    settings = read_settings(folder / "edge.toml")
    commissioning = Commissioning(settings, folder / "spool", now_s=lambda: now_s, pause=pause)
    [finding] = commissioning.findings()
    return finding


@pytest.fixture
def api(monkeypatch):
    monkeypatch.setenv("WATTSHED_WATTWATCHERS_KEY", KEY)
    monkeypatch.setattr(source, "_IDLE_S", 0.001)
    with WattwatchersStandIn() as api:
        yield api


def will_be_closed(api):
    switch = api.switch("D1")
    return switch.get("pending", switch)["state"] == "closed"


def test_a_prompt_switch_passes_and_is_left_closed(tmp_path, api):
    found = check(tmp_path, api, switch_delay_s=15)
    assert (found.verdict, found.scale) == ("passed", pytest.approx(1, abs=0.02)), str(found)
    assert "has no timer" in found.notes[0]
    assert will_be_closed(api)


@pytest.mark.parametrize("switch_delay_s", [120, 240])
def test_a_slow_switch_is_measured_and_not_called_deaf(tmp_path, api, switch_delay_s):
    found = check(tmp_path, api, switch_delay_s)
    [fault] = found.faults
    assert "Set response_s = " in fault, str(found)
    assert found.delay_s == pytest.approx(switch_delay_s + 30, abs=30)
    assert will_be_closed(api)


def test_a_switch_that_never_moves_is_a_fault(tmp_path, api):
    assert "has not confirmed that it is open" in check(tmp_path, api, math.inf).faults[0]
    assert will_be_closed(api)
