"""MQTT topic names. A payload is one JSON message.

A site's topic has five levels, ``wattshed/v1/sites/SITE/LEAF``. The last level is called the leaf.
"""

from typing import Literal
from urllib.parse import quote, unquote

ROOT = "wattshed/v1"
WEATHER = f"{ROOT}/weather"
PRICES = f"{ROOT}/prices"

#: The last level of the topics that a site publishes to. In order, they carry Reading, ShortReading,
#: EdgeStatus, SetpointAck and DeviceState.
Uplink = Literal["readings", "power", "status", "acks", "devices"]
#: The last level of the topics that a site subscribes to. They carry Receipt, Setpoint and Plan.
Downlink = Literal["receipts", "setpoints", "plan"]


def site_level(site: str) -> str:
    """Return a site's id as one topic level, percent-encoded so that ``/``, ``+`` and ``#`` are text."""
    return quote(site, safe="")


def site_topic(site: str, leaf: Uplink | Downlink) -> str:
    """Return one of a site's topics.

    >>> site_topic("unit 1/2", "readings")
    'wattshed/v1/sites/unit%201%2F2/readings'
    """
    return f"{ROOT}/sites/{site_level(site)}/{leaf}"


def every_site(leaf: Uplink | Downlink) -> str:
    """Return the topic filter that matches this topic of every site."""
    return f"{ROOT}/sites/+/{leaf}"


def parse_site_topic(topic: str) -> tuple[str, str] | None:
    """Return the site's id and the topic's last level, or ``None`` if it is not a site's topic."""
    levels = topic.split("/")
    if len(levels) != 5 or "/".join(levels[:3]) != f"{ROOT}/sites":
        return None
    site = unquote(levels[3])
    # Accept only the canonical encoding, so that a device cannot publish under another spelling of an id.
    return (site, levels[4]) if site and site_level(site) == levels[3] else None
