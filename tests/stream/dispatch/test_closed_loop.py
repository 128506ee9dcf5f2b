import datetime as dt

import pytest

from evaluation.closed_loop.dispatch import closed_loop
from evaluation.closed_loop.fleet import controlled_fleet
from wattshed_models.dispatch.events import STEP_S, EventTerms
from wattshed_stream.dispatch.event_service import EventService
from wattshed_stream.store import Store


def test_a_small_fleet_on_measured_loads_delivers_though_a_site_goes_silent(shared, tmp_path):
    start = dt.datetime.fromisoformat("2013-01-17T18:00")
    result = closed_loop(14, start, tmp_path, batteries="all", after_s=3600)
    assert result.silent_sites == 1 and result.target_kw > 5
    # With so few homes, one tank's timing is a tenth of the target.
    assert result.delivered_kw == pytest.approx([result.target_kw] * 4, rel=0.12)
    assert result.peaks_kw[0] - result.peaks_kw[1] < 0.3 * result.target_kw
    assert result.made_cold_s == []
    assert result.missed_departures == (0, 0)


def test_a_branch_of_a_fleet_runs_apart_from_it_and_alike(shared, store, tmp_path):
    loop = controlled_fleet(3, dt.datetime.fromisoformat("2013-06-13T17:00"), store, "all")
    start_s = loop.now_s
    with Store(tmp_path / "twin.sqlite3") as other:
        twin = loop.branch(other)
        twin.run_until(start_s + 3600, STEP_S)
    loop.run_until(start_s + 3600, STEP_S)
    for site, home in loop.homes.items():
        assert home.plant.kwh == pytest.approx(twin.homes[site].plant.kwh, abs=1e-3)


def test_the_engine_and_devices_follow_a_raise_a_limit_and_a_release(shared, store, tmp_path):
    loop = controlled_fleet(8, dt.datetime.fromisoformat("2013-06-13T17:00"), store, "all")
    event_service, start_s = EventService(loop.coordinator), loop.now_s + 1800
    with Store(tmp_path / "usual.sqlite3") as other:
        usual = loop.branch(other)
        usual.run_until(start_s + 3600, STEP_S)
    usual_kw = usual.half_hours_kw(start_s, start_s + 3600)

    event_service.create(EventTerms("raise", 6.0, start_s, start_s + 1800), "ana", loop.now_s)
    loop.run_until(start_s + 1800, STEP_S, (30,))
    limit_kw = max(float(usual_kw[1]) - 3, 0.0)
    event_service.create(
        EventTerms("import_limit", limit_kw, start_s + 1800, start_s + 3600), "ana", loop.now_s
    )
    loop.run_until(start_s + 3600, STEP_S, (30,))
    load_kw = loop.half_hours_kw(start_s, start_s + 3600)
    assert load_kw[0] - usual_kw[0] == pytest.approx(6, rel=0.15)
    assert load_kw[1] <= limit_kw + 0.5 < usual_kw[1]

    def steered():
        devices = [device for home in loop.homes.values() for device in home.edge.control.devices.values()]
        return sum(device.setpoint_at(loop.now_s) is not None for device in devices)

    event_service.release("ana", loop.now_s)
    loop.run_until(loop.now_s + 1800, STEP_S, (30,))
    assert steered() == 0
    event_service.resume("ana", loop.now_s)
    loop.run_until(loop.now_s + STEP_S, STEP_S, (30,))
    assert steered() >= 8
