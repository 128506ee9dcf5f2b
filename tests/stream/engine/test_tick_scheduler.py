"""At each clock tick the engine skips the sites that cannot have changed. That must change no output."""

import random

import pytest

from tests.support.homes import MONDAY_S, STRICT, only, run
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.readings import EdgeStatus, Reading, ShortReading
from wattshed_common.messages.sites import EraseSite, SiteSettings
from wattshed_common.messages.status import Alert, GroupStatus
from wattshed_stream.engine import Engine
from wattshed_stream.engine.pipeline import SitePipeline

SITES = [f"home-{number}" for number in range(4)]


def reading(site, start_s, kwh=0.1):
    return Reading(site, start_s, 300, ("grid", "solar"), (kwh, 0.05))


def erratic_log(seed):
    """Sites that fall silent, lag, drop their link, send short readings, move and are erased."""
    rng, log = random.Random(seed), []
    quiet_until_s = dict.fromkeys(SITES, 0)
    for now_s in range(MONDAY_S + 3600, MONDAY_S + 5 * 3600, 60):
        log.append(Tick(now_s - (7200 if rng.random() < 0.004 else 0)))
        for lag, site in enumerate(SITES):
            if now_s < quiet_until_s[site]:
                continue
            if now_s % 300 == 0:
                log.append(reading(site, now_s - 300 * (1 + lag), round(rng.random(), 3)))
            draw = rng.random()
            if draw < 0.01:
                quiet_until_s[site] = now_s + rng.choice([600, 1500, 3000])
            elif draw < 0.05:
                log.append(ShortReading(site, now_s + rng.choice([0, 400]), ("grid",), (rng.random(),)))
            elif draw < 0.06:
                log.append(EdgeStatus(site, online=False))
            elif draw < 0.063:
                log.append(rng.choice([SiteSettings(site, feeder="other"), EraseSite(site)]))
    return log


@pytest.mark.parametrize("seed", range(4))
def test_the_outputs_are_those_of_visiting_every_site_at_every_tick(seed, monkeypatch):
    log = erratic_log(seed)
    outputs = run(log)
    on_tick = SitePipeline.on_tick
    # ``on_tick`` returns when the site is next due, so returning 0 makes it due at every tick.
    monkeypatch.setattr(SitePipeline, "on_tick", lambda *arguments: on_tick(*arguments) * 0)
    assert outputs == run(log)
    assert "silent_site" in {alert.kind for alert in only(Alert, outputs)}
    assert any(status.open_alerts for status in only(GroupStatus, outputs))


def test_a_site_is_visited_once_between_its_readings(monkeypatch):
    engine = Engine(options=STRICT)
    engine.process([Tick(MONDAY_S + 300), *(reading(site, MONDAY_S) for site in SITES)])
    visited, on_tick = [], SitePipeline.on_tick

    def counted_on_tick(pipeline, site, now_s, out):
        visited.append(site.id)
        return on_tick(pipeline, site, now_s, out)

    monkeypatch.setattr(SitePipeline, "on_tick", counted_on_tick)
    statuses = only(GroupStatus, engine.process(map(Tick, range(MONDAY_S + 310, MONDAY_S + 600, 10))))
    assert visited == SITES
    assert [status.sites_online for status in statuses] == [4] * 29
