import threading
import time
from contextlib import contextmanager

import pytest
from prometheus_client import CollectorRegistry

from tests.support.dispatch import Rig
from tests.support.vtn import WATTS, Vtn, make_certificates, signal
from tests.support.waiting import wait_for
from wattshed_common.errors import InputError
from wattshed_common.messages.feeds import Prices
from wattshed_common.messages.status import GroupStatus
from wattshed_common.runtime.thread_group import ThreadGroup
from wattshed_models.core.local_time import HOUR_S
from wattshed_stream.dispatch.openadr.settings import read_ven_settings
from wattshed_stream.dispatch.openadr.ven import Ven

# The VTN judges an event's status by the wall clock.
NOW_S = int(time.time()) // HOUR_S * HOUR_S
START_S = NOW_S + 3 * HOUR_S


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    make_certificates(folder)
    return folder


@pytest.fixture
def vtn(certificates):
    with Vtn(certificates) as running:
        yield running


@pytest.fixture
def rig(store):
    return Rig(store, NOW_S)


@contextmanager
def ven_running(rig, settings_file):
    registry, rig.prices = CollectorRegistry(), []

    def submit(messages):
        for message in messages:
            (rig.prices if isinstance(message, Prices) else rig.sent).append(message)

    ven = Ven(read_ven_settings(settings_file), rig.store, submit, lambda: rig.now_s, registry)
    with ThreadGroup(threading.Event()) as threads:
        threads.start("openadr", lambda: ven.run(threads.stop))
        yield lambda: registry.get_sample_value("wattshed_openadr_connected")


def live(rig):
    terms = [event.terms for event in rig.event_service.live(NOW_S)]
    return sorted(
        ((one.start_s - START_S) // 60, (one.end_s - START_S) // 60, one.kind, one.kw) for one in terms
    )


def delta(watts, minutes=60):
    return signal("LOAD_DISPATCH", "delta", (START_S, minutes, watts), measurement=WATTS)


def test_events_are_followed_through_changes_a_restart_and_cancellation(rig, vtn, tmp_path):
    settings = vtn.settings_file(tmp_path)
    rig.write([GroupStatus(0, "north", "", NOW_S, 10, 10, 30.0)])
    with ven_running(rig, settings) as is_connected:
        assert vtn.send("peak", signal("SIMPLE", "level", (START_S, 60, 3)), delta(-6000)) == "optIn"
        assert live(rig) == [(0, 60, "lower", 6.0)]
        assert sum(rig.asked_kw().values()) == -6
        assert vtn.send("peak", delta(-9000, 90), modification=1) == "optIn"
        assert live(rig) == [(0, 90, "lower", 9.0)]
        wait_for(is_connected, "the gauge")
        for resource, kw in (("power", 30), ("firm_lower", pytest.approx(80 / 3))):
            assert wait_for(lambda name=resource: vtn.telemetry[name, "k", "W"], resource)[0][1] == kw

    with ven_running(rig, settings):
        wait_for(lambda: vtn.registrations == 2, "a second registration")
        assert vtn.send("more", delta(-20_000)) == "optOut"
        assert live(rig) == [(0, 90, "lower", 9.0)]
        assert vtn.cancel("peak") == "optIn"
        assert live(rig) == [] and rig.orders() == []
    (event,) = rig.records.newest().items
    actions = [(one.actor, one.action) for one in rig.records.log(event.id) if one.action != "order"]
    assert actions == [("(OpenADR aggregator)", action) for action in ("create", "change", "cancel")]


def test_levels_setpoints_prices_and_what_is_refused(rig, vtn, tmp_path):
    with ven_running(rig, vtn.settings_file(tmp_path, "usual_price_per_kwh = 0.25")):
        levels = [(START_S + 1800 * step, 30, level) for step, level in enumerate((1, 1, 0, 2))]
        assert vtn.send("levels", signal("SIMPLE", "level", *levels)) == "optIn"
        assert live(rig) == [(0, 60, "lower", 10.666), (90, 120, "lower", 18.666)]
        vtn.forget("levels")
        assert vtn.send("cap", signal("LOAD_DISPATCH", "setpoint", (START_S, 60, 25))) == "optIn"
        assert live(rig) == [(0, 60, "import_limit", 25.0)]
        too_low = signal("LOAD_DISPATCH", "setpoint", (START_S, 60, 2))
        assert vtn.send("cap", too_low, modification=1) == "optOut"
        assert vtn.send("called-off", delta(-1000)) == "optIn"
        rig.event_service.cancel(rig.event_service.live(NOW_S)[0].id, "ana", NOW_S)
        wait_for(lambda: vtn.next_answer("called-off") == "optOut", "the VEN to opt out")
        assert vtn.send("drill", delta(-1000), is_test=True) == "optIn"
        assert vtn.send("half", signal("LOAD_DISPATCH", "multiplier", (START_S, 60, 0.5))) == "optOut"
        assert live(rig) == []

        prices = signal("ELECTRICITY_PRICE", "price", (START_S, 30, 1.5), (START_S + 1800, 30, -0.1))
        assert vtn.send("prices", prices) == "optIn"
        vtn.cancel("prices")
        spans = "openadr", (START_S, START_S + 1800), (1800, 1800)
        assert rig.prices == [Prices(*spans, (1.5, -0.1)), Prices(*spans, (0.25, 0.25))]


def test_a_vtn_that_signs_with_another_certificate_is_not_heeded(rig, vtn, tmp_path, caplog):
    with ven_running(rig, vtn.settings_file(tmp_path, signer="ca")) as is_connected:
        wait_for(lambda: "not answering" in caplog.text or "could not be used" in caplog.text, "a refusal")
        assert "fingerprint" in caplog.text.lower() and not is_connected()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('url = "http://vtn.example/x"', "needs https"),
        ('url = "https://vtn.example/x"', "cert_file, key_file, ca_file"),
        (
            'url = "https://vtn.example/x"\ncert_file = "a"\nkey_file = "a"\nca_file = "a"',
            "certificate files",
        ),
        ('url = "vtn"', "expected an address"),
        ('url = "http://127.0.0.1/x"\ngruop = "a"', "gruop"),
        ("url = ", "line 2"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "openadr.toml").write_text(f'name = "a"\n{text}\n')
    with pytest.raises(InputError, match=f"openadr.toml.*{cause}"):
        read_ven_settings(tmp_path / "openadr.toml")
