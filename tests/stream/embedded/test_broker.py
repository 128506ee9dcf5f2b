from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from wattshed.demo.servers.process import free_port
from wattshed_common.errors import InputError
from wattshed_stream.embedded import broker
from wattshed_stream.embedded.broker import embedded_broker


def test_services_that_start_together_each_get_a_broker_of_their_own(monkeypatch):
    usual = free_port()
    monkeypatch.setattr(broker, "DEFAULT_PORT", usual)
    with ExitStack() as running, ThreadPoolExecutor() as pool:
        ports = list(pool.map(lambda _: running.enter_context(embedded_broker(None)).port, range(3)))
        assert len(set(ports)) == 3
        with (
            pytest.raises(InputError, match=f"127.0.0.1:{ports[0]}: Address already in use"),
            embedded_broker(ports[0]),
        ):
            pass
