"""A rebuild that cannot be done is reported, is tried ever less often, and holds up no other site."""

from types import SimpleNamespace

import pytest

from evaluation.stand_ins.stepped_service import SteppedService
from tests.support.homes import MONDAY_S, home_readings
from tests.support.stepped_service import posted
from wattshed_common.messages.history import RebuildStep
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.engine import Engine
from wattshed_stream.engine.rebuilding.rebuild import Rebuild
from wattshed_stream.history import rebuild_failures, rebuilder
from wattshed_stream.history.link import EngineLink
from wattshed_stream.history.progress import rebuild_progress


@pytest.fixture
def service(new_store):
    service = SteppedService(new_store(), MONDAY_S + 5 * DAY_S)
    service.engine = Engine()  # As in the service, an exception becomes a dead letter.
    service.start()
    for site in ("bad", "good"):
        readings = home_readings(5, site=site)
        service.submit([*readings[-48:], *posted(readings[:-48])])
    return service


@pytest.fixture
def poll_for(service, monkeypatch):
    """Polls once a minute on a simulated clock."""
    clock = SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr(rebuild_failures, "time", clock)
    # The site that fails is first in the queue, and must not keep the other out of it.
    monkeypatch.setattr(rebuilder, "_SITES_CONSIDERED", 1)
    monkeypatch.setattr(rebuilder, "_ANSWER_TIMEOUT_S", 0.0)
    job = rebuilder.Rebuilder(EngineLink(**vars(service.link)), quiet_s=0)

    def poll_for(minutes):
        for _ in range(minutes):
            job.poll()
            clock.now_s += 60

    return poll_for


@pytest.mark.parametrize("fault", ["raises", "is set aside"])
def test_a_rebuild_whose_step_fails_is_alerted_and_tried_less_often(
    service, poll_for, monkeypatch, caplog, fault
):
    tries = []
    take, process = Rebuild.take, service.engine.process

    def fail(rebuild, step):
        if step.site == "bad":
            tries.append(step)
            raise ZeroDivisionError
        return take(rebuild, step)

    def set_aside(inputs):
        if isinstance(inputs[0], RebuildStep) and inputs[0].site == "bad":
            tries.append(inputs[0])
            return []
        return process(inputs)

    with monkeypatch.context() as faults:
        if fault == "raises":
            faults.setattr(Rebuild, "take", fail)
        else:
            faults.setattr(service.engine, "process", set_aside)
        poll_for(minutes=40)
    assert len(tries) == 6
    assert ("did not answer" in caplog.text) == (fault == "is set aside")
    assert rebuild_progress(service.store, "good").state == "up_to_date"
    assert rebuild_progress(service.store, "bad").state == "failed"
    assert [alert.site for alert in service.store.alerts.open() if alert.kind == "rebuild_failed"] == ["bad"]

    poll_for(minutes=30)
    assert rebuild_progress(service.store, "bad").state == "up_to_date"
    assert "rebuild_failed" not in {alert.kind for alert in service.store.alerts.open()}
