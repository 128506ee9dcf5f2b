"""Make a paho MQTT client from a broker's URL, credentials and certificates."""

import os
import ssl
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from wattshed_common.errors import InputError
from wattshed_common.runtime.secrets import read_secret

DEFAULT_URL = "mqtt://127.0.0.1:1883"
KEEPALIVE_S = 30
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    """An MQTT broker's address and credentials. Printing it shows no secret."""

    host: str = "127.0.0.1"
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    @classmethod
    def from_url(
        cls,
        url: str = DEFAULT_URL,
        *,
        username: str | None = None,
        password_file: str | None = None,
        ca_file: str | None = None,
        cert_file: str | None = None,
        key_file: str | None = None,
        prefix: str = "WATTSHED_MQTT",
    ) -> "Broker":
        """Read ``mqtt://[user@]host[:port]``, or ``mqtts://`` for TLS.

        Other values come from the environment variables named ``prefix`` plus ``_USERNAME``,
        ``_PASSWORD`` (or ``_PASSWORD_FILE``), ``_CA_FILE``, ``_CERT_FILE`` and ``_KEY_FILE``.
        """
        scheme, host, port, url_username = _split_url(url, prefix)
        username = url_username or username or os.environ.get(f"{prefix}_USERNAME")
        password = read_secret(f"{prefix}_PASSWORD", password_file)
        if password and not username:
            raise InputError(f"MQTT: there is a password but no user name; set {prefix}_USERNAME")
        ca_file = ca_file or os.environ.get(f"{prefix}_CA_FILE")
        cert_file = cert_file or os.environ.get(f"{prefix}_CERT_FILE")
        key_file = key_file or os.environ.get(f"{prefix}_KEY_FILE")
        if scheme == "mqtt" and (ca_file or cert_file or key_file):
            raise InputError(
                "MQTT: certificates are set but the URL is not encrypted; begin it with mqtts://"
            )
        tls = tls_context(ca_file, cert_file, key_file) if scheme == "mqtts" else None
        return cls(host=host, port=port, username=username, password=password, tls=tls)

    def client(
        self,
        client_id: str,
        *,
        clean_session: bool = True,
        manual_ack: bool = False,
        max_inflight: int = 20,
        max_queued: int = 0,
    ) -> Client:
        """Return an MQTT 3.1.1 client for this broker, which connects once its loop is started.

        Set its callbacks and any last will (the message that the broker publishes for a client whose
        connection is lost), and then call ``loop_start``. It reconnects indefinitely, with backoff.
        ``max_inflight`` and ``max_queued`` limit its own unacknowledged messages, and 0 means no limit.
        """
        client = Client(
            CallbackAPIVersion.VERSION2, client_id, clean_session=clean_session, manual_ack=manual_ack
        )
        client.max_inflight_messages_set(max_inflight)
        client.max_queued_messages_set(max_queued)
        if self.username:
            client.username_pw_set(self.username, self.password)
        if self.tls:
            client.tls_set_context(self.tls)
        client.reconnect_delay_set(min_delay=1, max_delay=30)
        client.connect_async(self.host, self.port, KEEPALIVE_S)
        return client


def _split_url(url: str, prefix: str) -> tuple[str, str, int, str | None]:
    """Return the URL's scheme, host, port and user name."""
    # The URL is never quoted back, because a mistaken one may hold a password.
    malformed = InputError("MQTT URL: expected mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise malformed from None
    if parts.password:
        raise InputError(f"MQTT URL: keep the password out of it; set {prefix}_PASSWORD or its _FILE")
    if parts.scheme not in _DEFAULT_PORTS or not parts.hostname or parts.path.strip("/") or port == 0:
        raise malformed
    username = unquote(parts.username or "") or None
    return parts.scheme, parts.hostname, port or _DEFAULT_PORTS[parts.scheme], username


def tls_context(ca_file: str | None, cert_file: str | None, key_file: str | None) -> ssl.SSLContext:
    """Return a TLS client context that trusts ``ca_file``, or the system's authorities without one."""
    if key_file and not cert_file:
        raise InputError(f"{key_file}: a private key needs its certificate too")
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{ca_file}: cannot load this certificate authority: {error.strerror}") from None
    if cert_file:
        try:
            # With no password given, an encrypted key would stop the process at a prompt.
            context.load_cert_chain(cert_file, key_file, password="")
        except OSError as error:
            raise InputError(f"{cert_file}: cannot load this certificate and key: {error.strerror}") from None
    return context
