import os
import subprocess
from contextlib import closing

import pytest

from tests.support.mosquitto import mosquitto_in
from tests.support.needs import need_program
from tests.support.waiting import wait_for
from wattshed_common.errors import InputError
from wattshed_common.runtime.mqtt import Broker
from wattshed_edge.mqtt.link import MqttLink

PASSWORD = "correct horse"


@pytest.fixture(autouse=True)
def no_inherited_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("WATTSHED_MQTT")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker that wants TLS, a client certificate and a password, and the folder of its files."""
    folder = tmp_path_factory.mktemp("tls")
    openssl = need_program("openssl", "install the package openssl")
    for name in ("broker", "device"):
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
        files = f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt"
        subprocess.run(
            [openssl, *request.split(), *files.split()], cwd=folder, check=True, capture_output=True
        )
    passwd = need_program("mosquitto_passwd", "install the package mosquitto")
    subprocess.run([passwd, "-c", "-b", folder / "users", "home", PASSWORD], check=True, capture_output=True)
    settings = [
        f"certfile {folder}/broker.crt",
        f"keyfile {folder}/broker.key",
        f"cafile {folder}/device.crt",
        "require_certificate true",
        "allow_anonymous false",
        f"password_file {folder}/users",
    ]
    with mosquitto_in(folder / "mosquitto", settings) as broker:
        yield broker, folder


@pytest.mark.parametrize(
    ("password", "authority", "error"),
    [
        (PASSWORD, "broker.crt", ""),
        ("mistyped", "broker.crt", "the broker refused: Not authorized"),
        (PASSWORD, "device.crt", "certificate verify failed"),
    ],
)
def test_tls_and_credentials_and_a_reason_when_they_fail(
    secured, monkeypatch, caplog, password, authority, error
):
    server, folder = secured
    (folder / "password").write_text(password + "\r\n")
    monkeypatch.setenv("WATTSHED_MQTT_PASSWORD_FILE", str(folder / "password"))
    monkeypatch.setenv("WATTSHED_MQTT_CA_FILE", str(folder / authority))
    identity = {"cert_file": str(folder / "device.crt"), "key_file": str(folder / "device.key")}
    broker = Broker.from_url(f"mqtts://home@127.0.0.1:{server.port}", **identity)
    with closing(MqttLink(broker, "test", wake=lambda: None)) as link:
        link.start()
        wait_for(lambda: link.refresh() or link.error not in ("", "not yet connected"))
        assert link.is_up == (not error)
        assert error in link.error
    assert password not in caplog.text + repr(broker) + str(broker)


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("localhost", "mqtt://localhost:1883"),
        ("mqtts://a%40b@localhost/", "mqtts://localhost:8883"),
        ("mqtt://[::1]:9", "mqtt://[::1]:9"),
    ],
)
def test_urls(url, shown):
    assert str(Broker.from_url(url)) == shown


@pytest.mark.parametrize(
    ("url", "options", "message"),
    [
        ("mqtt://me:hunter2@localhost", {}, "keep the password out"),
        ("mqtt://me:hunter2/@localhost", {}, "expected mqtt://"),
        ("http://localhost", {}, "expected mqtt://"),
        ("mqtt://localhost", {"ca_file": "ca.crt"}, "not encrypted"),
        ("mqtts://localhost", {"ca_file": "absent.crt"}, "absent.crt: cannot load"),
        ("mqtt://me@localhost", {"password_file": "absent"}, "absent: cannot read"),
    ],
)
def test_a_mistake_is_named_and_no_password_is_quoted(url, options, message):
    with pytest.raises(InputError, match=message) as refusal:
        Broker.from_url(url, **options)
    assert "hunter2" not in str(refusal.value)
