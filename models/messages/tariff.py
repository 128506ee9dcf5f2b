"""A tariff, complete enough to travel inside a site's settings."""

from models.messages.base import Settings


class Tariff(Settings, frozen=True):
    name: str
