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
#: For each of a site's topics, what its own device may do. The bridge may do the opposite.
_SITE_ACCESS = dict.fromkeys(get_args(Uplink), "write") | dict.fromkeys(get_args(Downlink), "read")
_OPPOSITE_ACCESS = {"read": "write", "write": "read"}


def password_file(credentials: Iterable[Credential]) -> str:
    """A line for each user, with its password's hash."""
    return "".join(f"{credential.holder.username}:{credential.password_hash}\n" for credential in credentials)


def acl_file(credentials: Iterable[Credential]) -> str:
    """The topics that each user may read and write."""
    # %u is the user's name, so these few lines confine every site, however many there are.
    lines = [_HEADING, *(f"pattern {access} {ROOT}/sites/%u/{leaf}" for leaf, access in _SITE_ACCESS.items())]
    for holder in (credential.holder for credential in credentials if credential.holder.kind != "site"):
        lines += ["", f"user {holder.username}"]
        lines += [f"topic {access} {topic}" for access, topic in _grants(holder)]
    return "\n".join(lines) + "\n"


def _grants(holder: Holder) -> Iterator[tuple[str, str]]:
    """The access and the topic of each rule for a gateway, a feed or a bridge."""
    for site in holder.sites:
        yield from ((access, site_topic(site, leaf)) for leaf, access in _SITE_ACCESS.items())
    if holder.kind == "feed":
        yield from (("write", WEATHER), ("write", PRICES))
    if holder.kind == "bridge":
        yield from (("read", WEATHER), ("read", PRICES))
        yield from ((_OPPOSITE_ACCESS[access], every_site(leaf)) for leaf, access in _SITE_ACCESS.items())
