"""A Kafka cluster's address and credentials, and the clients that connect to it."""

import asyncio
import logging
import os
import re
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import create_conn
from aiokafka.errors import KafkaError

from wattshed_common.errors import InputError, WattshedError
from wattshed_common.runtime.mqtt import tls_context
from wattshed_common.runtime.secrets import read_secret

log = logging.getLogger(__name__)

#: The supported ways to sign in with a password, which Kafka calls SASL mechanisms.
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
CONNECT_TIMEOUT_S = 15.0
_CLOSE_TIMEOUT_S = 5.0
_DEFAULT_PORT = 9092
_MAX_PORT = 65_535
_MAX_BATCH_BYTES = 2**18
_VARIABLE_PREFIX = "WATTSHED_KAFKA"
REPLICAS_VARIABLE = f"{_VARIABLE_PREFIX}_REPLICAS"
#: A host name or a bracketed IPv6 address, and then an optional port.
_SERVER = re.compile(r"(\[[0-9a-fA-F:]+\]|[\w.-]+)(?::(\d{1,5}))?")
#: The errors that waiting will not mend.
_REFUSALS = (
    ssl.SSLCertVerificationError,
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.MessageSizeTooLargeError,
    errors.RecordTooLargeError,
    errors.InvalidSessionTimeoutError,
    errors.UnsupportedVersionError,
)


class KafkaUnavailableError(WattshedError):
    """Kafka cannot be used just now. The same work may be tried again."""


def failure_from(error: BaseException, message: str) -> WattshedError:
    """Return the error to raise for one of a client's, whose type says whether to try again."""
    return WattshedError(message) if isinstance(error, _REFUSALS) else KafkaUnavailableError(message)


@dataclass(frozen=True)
class Cluster:
    """A Kafka cluster's addresses and credentials.

    Printing it shows no secret. ``prefix`` begins the name of every topic and consumer group.
    """

    servers: tuple[str, ...]
    prefix: str = "wattshed"
    tls: ssl.SSLContext | None = field(default=None, repr=False)
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    mechanism: str = "SCRAM-SHA-512"
    #: The number of replicas for new topics. The default suits the size of the cluster.
    replicas: int | None = None

    def __str__(self) -> str:
        return f"Kafka at {','.join(self.servers)}"

    @classmethod
    def from_url(cls, url: str, prefix: str = "wattshed") -> "Cluster":
        """Read ``[kafka://]host[:port][,host[:port]...]``, or ``kafkas://`` for TLS.

        Credentials and certificates come from the ``WATTSHED_KAFKA_`` variables.
        """
        scheme, _, hosts = url.rpartition("://")
        matches = [_SERVER.fullmatch(host.strip()) for host in hosts.split(",")]
        servers = tuple(
            f"{host[1]}:{host[2] or _DEFAULT_PORT}"
            for host in matches
            if host and int(host[2] or _DEFAULT_PORT) <= _MAX_PORT
        )
        # The URL is never quoted back, because a mistaken one may hold a password.
        if scheme not in ("", "kafka", "kafkas") or len(servers) != len(matches):
            raise InputError("Kafka URL: expected HOST:PORT[,HOST:PORT...], after kafkas:// for TLS")
        if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,99}", prefix, re.ASCII):
            raise InputError(f"topic prefix {prefix!r}: use letters, digits, dots, dashes and underscores")
        files = [os.environ.get(f"{_VARIABLE_PREFIX}_{name}_FILE") or None for name in ("CA", "CERT", "KEY")]
        if any(files) and scheme != "kafkas":
            raise InputError(
                "Kafka: certificates are set but the URL is not encrypted; begin it with kafkas://"
            )
        tls = tls_context(*files) if scheme == "kafkas" else None
        return cls(servers, prefix, tls, *_credentials(), replicas=_replicas())

    def name(self, suffix: str) -> str:
        """Return the full name of one of our topics or consumer groups."""
        return f"{self.prefix}.{suffix}"

    def _settings(self) -> dict[str, Any]:
        protocol = ("SASL_" if self.username else "") + ("SSL" if self.tls else "PLAINTEXT")
        return {
            "client_id": "wattshed",
            "security_protocol": protocol,
            "ssl_context": self.tls,
            "sasl_mechanism": self.mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
        }

    @asynccontextmanager
    async def _connected_client(
        self, client_type: type, patience_s: float | None = None, **settings: Any
    ) -> AsyncIterator[Any]:
        """Start a client, retrying for ``patience_s`` or ``CONNECT_TIMEOUT_S``, and close it on leaving."""
        deadline_s = time.monotonic() + (CONNECT_TIMEOUT_S if patience_s is None else patience_s)
        while True:
            client = client_type(bootstrap_servers=list(self.servers), **self._settings(), **settings)
            try:
                await client.start()
                break
            except (KafkaError, OSError) as error:
                await _close(client)
                if time.monotonic() > deadline_s:
                    cause = await self._connection_error() or error
                    advice = "check its address, that it is running, and TLS and sign-in"
                    message = f"cannot reach {self}: {str(cause) or 'no answer'}; {advice}"
                    raise failure_from(cause, message) from None
                log.warning("waiting for %s", self)
                await asyncio.sleep(2)
        try:
            yield client
        except KafkaError as error:
            raise failure_from(error, f"{self}: {error}") from None
        finally:
            await _close(client)

    async def _connection_error(self) -> Exception | None:
        """Return why the first broker cannot be connected to, which a client that fails does not say."""
        host, _, port = self.servers[0].rpartition(":")
        try:
            connecting = create_conn(host.strip("[]"), int(port), **self._settings())
            (await asyncio.wait_for(connecting, _CLOSE_TIMEOUT_S)).close()
        except (KafkaError, OSError) as error:
            return error
        return None

    def admin(self, **settings: Any) -> Any:
        """Return an async context manager for an admin client."""
        return self._connected_client(AIOKafkaAdminClient, **settings)

    def producer(self, compression: str = "zstd", **settings: Any) -> Any:
        """Return an async context manager for an idempotent producer, which keeps order through retries."""
        return self._connected_client(
            AIOKafkaProducer,
            acks="all",
            enable_idempotence=True,
            compression_type=compression,
            max_batch_size=_MAX_BATCH_BYTES,
            **settings,
        )

    def consumer(self, **settings: Any) -> Any:
        """Return an async context manager for a consumer that never commits offsets by itself."""
        return self._connected_client(AIOKafkaConsumer, enable_auto_commit=False, **settings)


def _credentials() -> tuple[str | None, str | None, str]:
    """Return the user name, password and SASL mechanism from the environment."""
    username = os.environ.get(f"{_VARIABLE_PREFIX}_USERNAME") or None
    password = read_secret(f"{_VARIABLE_PREFIX}_PASSWORD")
    if bool(username) != bool(password):
        raise InputError(
            f"Kafka: set both {_VARIABLE_PREFIX}_USERNAME and {_VARIABLE_PREFIX}_PASSWORD, or neither"
        )
    mechanism = (os.environ.get(f"{_VARIABLE_PREFIX}_MECHANISM") or Cluster.mechanism).upper()
    if mechanism not in MECHANISMS:
        raise InputError(f"{_VARIABLE_PREFIX}_MECHANISM: expected one of {', '.join(MECHANISMS)}")
    return username, password, mechanism


def _replicas() -> int | None:
    text = os.environ.get(REPLICAS_VARIABLE)
    if text and not re.fullmatch("[1-9]", text):
        raise InputError(f"{REPLICAS_VARIABLE}: expected a number from 1 to 9, not {text!r}")
    return int(text) if text else None


async def _close(client: Any) -> None:
    # While Kafka is down, a producer would wait indefinitely to deliver its buffered records.
    with suppress(TimeoutError, KafkaError):
        closing = client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop()
        await asyncio.wait_for(closing, _CLOSE_TIMEOUT_S)
