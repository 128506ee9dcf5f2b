import json

from tests.support.waiting import wait_for
from wattshed.demo.servers.service_process import ServiceProcess


def test_the_demo_shows_readings_sessions_and_setpoints_that_came_over_mqtt(tmp_path):
    with ServiceProcess(["demo", "--no-browser", "--homes", 12], tmp_path / "demo.log") as demo:
        for name in ("readings", "ev_sessions", "setpoints"):
            wait_for(lambda: demo.metric(f"wattshed_{name}_total"), name)  # noqa: B023
        wait_for(lambda: demo.metric("wattshed_setpoint_acks_total", status="applied"), "a device to obey")
        wait_for(lambda: demo.metric("wattshed_bridge_messages_total", type="reading"), "a live reading")
        assert "<html" in demo.get("/")
        assert json.loads(demo.get("/api/v1/sites"))["total"] == 12
        assert (
            demo.metric("wattshed_dead_letters_total")
            == demo.metric("wattshed_alerts_total", kind="model_fault")
            == 0
        )
        assert demo.stop() == 0
    assert "Traceback" not in demo.log_tail(999)
