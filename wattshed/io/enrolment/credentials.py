"""The holders of MQTT credentials, and the making of their passwords. Only a hash of each is kept."""

import base64
import hashlib
import re
import secrets
from collections.abc import Sequence
from typing import Literal

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.mqtt_topics import site_level
from wattshed_edge.config.settings_file import checked_site_name

Kind = Literal["site", "gateway", "feed", "bridge"]

#: The PBKDF2 iterations, as in Mosquitto's default. The passwords are 256 random bits, so more rounds would
#: only slow its reloads.
_HASH_ROUNDS = 101
_SALT_BYTES = 12
_HOLDER_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


class Holder(msgspec.Struct, frozen=True, omit_defaults=True):
    """The holder of a credential.

    It is a site's own device, a gateway (an agent that serves several sites), a feed of weather or prices, or
    a bridge (the service's own connection to the broker).
    """

    kind: Kind
    name: str
    #: A gateway's sites.
    sites: tuple[str, ...] = ()

    @property
    def username(self) -> str:
        # A site's user name is its level in MQTT topics. That never holds an @, so it cannot be the same as
        # the user name of a gateway, a feed or a bridge.
        return site_level(self.name) if self.kind == "site" else f"{self.name}@{self.kind}"

    @property
    def speaks_for(self) -> tuple[str, ...]:
        """The sites for which this holder may publish."""
        return (self.name,) if self.kind == "site" else self.sites

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r}"


class Credential(msgspec.Struct, frozen=True):
    """One holder's entry in ``credentials.json``."""

    holder: Holder
    password_hash: str
    issued_s: int


def site_holder(site: str) -> Holder:
    """The holder that is a site's own device."""
    return Holder("site", checked_site_name(site, "SITE"))


def named_holder(kind: Kind, name: str, sites: Sequence[str] = ()) -> Holder:
    """The holder that is a gateway for some sites, a feed or a bridge."""
    if not _HOLDER_NAME.fullmatch(name):
        raise InputError(
            f"--{kind} {name!r}: expected up to 64 letters, digits, dots, dashes and underscores"
        )
    return Holder(kind, name, tuple(checked_site_name(site, "SITE") for site in dict.fromkeys(sites)))


def issue(holder: Holder, now_s: int) -> tuple[Credential, str]:
    """A new credential, and its password."""
    password = secrets.token_hex(32)
    return Credential(holder, _mosquitto_hash(password), now_s), password


def _mosquitto_hash(password: str) -> str:
    """A salted hash in Mosquitto's format 7, which is PBKDF2 with SHA-512."""
    salt = secrets.token_bytes(_SALT_BYTES)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
    return f"$7${_HASH_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"
