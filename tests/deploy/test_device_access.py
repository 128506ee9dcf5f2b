"""What each credential may do, on real Mosquitto with the shipped configuration."""

import os
import signal
import ssl
import threading
from contextlib import ExitStack
from typing import get_args

import pytest

from tests.support.compose import Deployment
from tests.support.waiting import wait_for
from wattshed_common.messages.mqtt_topics import PRICES, WEATHER, Downlink, Uplink, site_level, site_topic
from wattshed_common.runtime.mqtt import Broker, tls_context

#: Wildcards, separators, Mosquitto's own placeholders, and ids that look like other ids or other users.
SITES = [
    "home",
    "Home",
    "home/readings",
    "home%2Freadings",
    "+",
    "#",
    "%u",
    "%c",
    "a:b",
    " unit 4 ",
    "..",
    "$SYS",
    "main@bridge",
    "-1",
    "小屋" * 64,
]
BEHIND_GATEWAY = ["flat 1", "flat/+"]
BRIDGE, GATEWAY, FEED = "main@bridge", "block@gateway", "bureau@feed"
UP, DOWN = get_args(Uplink), get_args(Downlink)


class Session:
    """A client that subscribes to every topic, so it receives all that the broker allows it to."""

    def __init__(self, broker, client_id):
        self.heard, self.refusal, self.ended = set(), None, threading.Event()
        self._answered = threading.Event()
        self.client = broker.client(client_id, max_inflight=500)
        self.client.on_connect = self._on_connect
        self.client.on_disconnect = self._on_disconnect
        self.client.on_subscribe = lambda *_: self._answered.set()
        self.client.on_message = lambda _client, _data, got: self.heard.add((got.payload.decode(), got.topic))
        self.client.reconnect()
        self.client.loop_start()
        assert self._answered.wait(60)

    def _on_connect(self, client, _data, _flags, reason, _properties):
        if reason.is_failure:
            self.refusal = str(reason)
        else:
            client.subscribe([("#", 0), ("$SYS/#", 0)])

    def _on_disconnect(self, client, *_):
        client.loop_stop()  # Otherwise it would reconnect.
        self.ended.set()
        self._answered.set()

    def send(self, topics, text):
        for sent in [self.client.publish(topic, text, qos=1) for topic in topics]:
            sent.wait_for_publish(60)
            assert sent.is_published()

    def catch_up(self):
        """Make a round trip. The broker's answer comes after all that it has already sent this client."""
        self.send(["nowhere"], "")

    def close(self):
        self.client.disconnect()
        assert self.ended.wait(60)


class SiteBroker:
    def __init__(self, folder, cli, opened):
        self.deployment, self._cli, self._opened = Deployment(folder), cli, opened
        self.passwords = self.enrol("--bridge", "main") | self.enrol("--", *SITES)
        self.passwords |= self.enrol("--gateway", "block", *BEHIND_GATEWAY) | self.enrol("--feed", "bureau")
        self.mosquitto = opened.enter_context(self.deployment.process("mosquitto"))
        self.tls = tls_context(str(self.deployment.local / "ca.pem"), None, None)
        # Python sets this by default from version 3.13.
        self.tls.verify_flags |= ssl.VERIFY_X509_STRICT

    def enrol(self, *arguments):
        return self.deployment.enrol(self._cli, *arguments)

    def reload(self):
        os.kill(self.mosquitto.pid, signal.SIGHUP)

    def connect(self, username, password=None, client_id="device", **others):
        password = password or self.passwords.get(username)
        broker = Broker(
            port=self.mosquitto.port, username=username, password=password, **{"tls": self.tls} | others
        )
        session = Session(broker, client_id)
        self._opened.callback(session.close)
        return session


@pytest.fixture(scope="module")
def site_broker(tmp_path_factory, cli):
    with ExitStack() as opened:
        yield SiteBroker(tmp_path_factory.mktemp("broker"), cli, opened)


def test_one_device_can_neither_read_nor_write_anothers_topics(site_broker):
    owners = {site: site_level(site) for site in SITES} | dict.fromkeys(BEHIND_GATEWAY, GATEWAY)
    topics = [site_topic(site, leaf) for site in owners for leaf in (*UP, *DOWN, "other")] + [WEATHER, PRICES]
    sessions = {username: site_broker.connect(username) for username in site_broker.passwords}
    for username, session in sessions.items():
        session.send(topics, username)
    for session in sessions.values():
        session.catch_up()

    allowed = {username: set() for username in sessions}
    allowed[BRIDGE] = {(FEED, WEATHER), (FEED, PRICES)}
    for site, owner in owners.items():
        allowed[BRIDGE] |= {(owner, site_topic(site, leaf)) for leaf in UP}
        allowed[owner] |= {(BRIDGE, site_topic(site, leaf)) for leaf in DOWN}
    assert len(sessions) == len(SITES) + 3
    assert {username: session.heard for username, session in sessions.items()} == allowed


def test_a_device_with_the_bridges_client_id_does_not_displace_it(site_broker):
    bridge = site_broker.connect(BRIDGE, client_id="wattshed-bridge")
    for client_id in ("wattshed-bridge", BRIDGE):
        site_broker.connect("home", client_id=client_id).send([site_topic("home", "readings")], client_id)
    bridge.catch_up()
    assert len(bridge.heard) == 2
    assert not bridge.ended.is_set()


def test_signing_in_takes_tls_and_the_devices_own_password(site_broker):
    assert site_broker.connect("home").refusal is None
    assert site_broker.connect("home", site_broker.passwords["Home"]).refusal == "Not authorized"
    assert site_broker.connect("stranger", "anything").refusal == "Not authorized"
    assert site_broker.connect(None).refusal == "Not authorized"
    assert site_broker.connect("home", tls=None).ended.is_set()
    with pytest.raises(ssl.SSLCertVerificationError):
        site_broker.connect("home", tls=tls_context(None, None, None))


def test_revoking_or_replacing_drops_the_device_and_no_other(site_broker):
    bystander, old = site_broker.connect("home"), site_broker.enrol("sold", "leaked")
    site_broker.reload()
    wait_for(lambda: not site_broker.connect("sold", old["sold"]).refusal, "the reload")
    sold, leaked = (site_broker.connect(site, old[site]) for site in ("sold", "leaked"))
    assert not sold.ended.is_set()
    assert not leaked.ended.is_set()

    site_broker.enrol("--revoke", "sold")
    new = site_broker.enrol("--replace", "leaked")
    site_broker.reload()
    assert sold.ended.wait(60)
    assert leaked.ended.wait(60)
    assert [site_broker.connect(site, old[site]).refusal for site in old] == ["Not authorized"] * 2
    assert site_broker.connect("leaked", new["leaked"]).refusal is None
    bystander.catch_up()
    assert not bystander.ended.is_set()
