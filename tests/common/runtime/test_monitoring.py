import httpx
import pytest
from prometheus_client import CollectorRegistry, Gauge

from wattshed_common.errors import InputError
from wattshed_common.runtime.monitoring import serve_monitoring


def test_metrics_health_and_a_port_in_use():
    registry, problems = CollectorRegistry(), []
    Gauge("depth", "", registry=registry).set(3)
    with (
        serve_monitoring(registry, lambda: problems, 0) as port,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as client,
    ):
        assert "depth 3.0" in client.get("/metrics").text
        assert (client.get("/healthz").status_code, client.get("/").status_code) == (200, 404)
        problems.append("no link")
        unwell = client.get("/healthz")
        assert (unwell.status_code, unwell.json()["problems"]) == (503, ["no link"])
        with pytest.raises(InputError, match=f"127.0.0.1:{port}"), serve_monitoring(registry, list, port):
            pass
