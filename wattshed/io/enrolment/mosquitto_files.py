"""The text of Mosquitto's ``password_file`` and ``acl_file``."""

from collections.abc import Iterable, Iterator
from typing import get_args

from wattshed.io.enrolment.credentials import Credential, Holder
from wattshed_common.messages.mqtt_topics import (
    PRICES,
    ROOT,
    WEATHER,
    Downlink,
    Uplink,
    every_site,
    site_topic,
)

_HEADING = "# Written by `wattshed enrol`, which will overwrite any change."
_SITE_ACCESS = dict.fromkeys(get_args(Uplink), "write") | dict.fromkeys(get_args(Downlink), "read")
_OPPOSITE = {"read": "write", "write": "read"}


def password_file(credentials: Iterable[Credential]) -> str:
    return "".join(f"{each.holder.username}:{each.password_hash}\n" for each in credentials)


def acl_file(credentials: Iterable[Credential]) -> str:
    # %u is the user's name, so these few lines confine every site, however many there are.
    lines = [_HEADING, *(f"pattern {access} {ROOT}/sites/%u/{leaf}" for leaf, access in _SITE_ACCESS.items())]
    for holder in (each.holder for each in credentials if each.holder.kind != "site"):
        lines += ["", f"user {holder.username}"]
        lines += [f"topic {access} {topic}" for access, topic in _grants(holder)]
    return "\n".join(lines) + "\n"


def _grants(holder: Holder) -> Iterator[tuple[str, str]]:
    for site in holder.sites:
        yield from ((access, site_topic(site, leaf)) for leaf, access in _SITE_ACCESS.items())
    if holder.kind == "feed":
        yield from (("write", WEATHER), ("write", PRICES))
    if holder.kind == "bridge":
        yield from (("read", WEATHER), ("read", PRICES))
        yield from ((_OPPOSITE[access], every_site(leaf)) for leaf, access in _SITE_ACCESS.items())
