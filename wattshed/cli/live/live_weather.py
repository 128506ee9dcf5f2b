"""``--open-meteo``: a running service fetches its own weather."""

import os
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated

import typer

from wattshed_common.errors import InputError

if TYPE_CHECKING:
    from wattshed_common.runtime.thread_group import ThreadGroup
    from wattshed_stream.api.server import Backend

OpenMeteo = Annotated[
    list[str] | None,
    typer.Option(
        "--open-meteo",
        metavar="sites|LAT,LON",
        help="Fetch weather and its forecast for every site that has settings, or for a place. May repeat.",
    ),
]
_POLL_EVERY_S = 2.0
_LIST_SITES_EVERY_S = 60


def poll_open_meteo(crew: "ThreadGroup", backend: "Backend", choices: Sequence[str] | None) -> None:
    if not choices:
        return
    import time

    from wattshed_common.messages.sites import SiteSettings
    from wattshed_models.core.zones import site_location
    from wattshed_stream.feeds.open_meteo_poller import DEFAULT_URL, OpenMeteoPoller, Place

    stated = [_place(text) for text in choices if text != "sites"]

    @lru_cache(maxsize=1)
    def site_places(_period: float) -> list[Place]:
        return [site_location(settings) for settings in backend.store.messages.latest_of_sites(SiteSettings)]

    def places() -> list[Place]:
        if "sites" not in choices:
            return stated
        # Listing a large fleet is slow, so it is done each minute; while there are no sites, each time.
        if not (listed := site_places(time.monotonic() // _LIST_SITES_EVERY_S)):
            site_places.cache_clear()
        return stated + listed

    url = os.environ.get("WATTSHED_OPEN_METEO_URL") or DEFAULT_URL
    crew.repeat("Open-Meteo", _POLL_EVERY_S, OpenMeteoPoller(places, backend.submit, backend.now_s, url).poll)


def _place(text: str) -> tuple[float, float]:
    try:
        latitude, longitude = map(float, text.split(","))
        if abs(latitude) <= 90 and abs(longitude) <= 180:
            return latitude, longitude
    except ValueError:
        pass
    raise InputError(f"--open-meteo: expected 'sites' or a place such as -33.87,151.21, not {text!r}")
