"""MQTT topic names. A payload is one JSON message."""

from typing import Literal
from urllib.parse import quote, unquote

ROOT = "wattshed/v1"
WEATHER = f"{ROOT}/weather"
PRICES = f"{ROOT}/prices"

#: From the site: Reading, ShortReading, EdgeStatus, SetpointAck, DeviceState.
Uplink = Literal["readings", "power", "status", "acks", "devices"]
#: To the site: Receipt, Setpoint, Plan.
Downlink = Literal["receipts", "setpoints", "plan"]


def site_level(site: str) -> str:
    """A site's id as one topic level: percent-encoded, so ``/``, ``+`` and ``#`` stay text."""
    return quote(site, safe="")


def site_topic(site: str, leaf: Uplink | Downlink) -> str:
    return f"{ROOT}/sites/{site_level(site)}/{leaf}"


def every_site(leaf: Uplink | Downlink) -> str:
    return f"{ROOT}/sites/+/{leaf}"


def parse_site_topic(topic: str) -> tuple[str, str] | None:
    """The site and the last level, or ``None`` for any other topic."""
    levels = topic.split("/")
    if len(levels) != 5 or "/".join(levels[:3]) != f"{ROOT}/sites":
        return None
    site = unquote(levels[3])
    # One spelling per site, or a device's access rule could be met under another site's name.
    return (site, levels[4]) if site and site_level(site) == levels[3] else None
