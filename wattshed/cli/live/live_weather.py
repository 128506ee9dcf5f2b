"""The ``--open-meteo`` option, with which a running service fetches its own weather."""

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
        help="Fetch weather and its forecast from Open-Meteo. Give `sites` for every site that has "
        "settings, or LAT,LON for one place. Repeatable.",
    ),
]
_POLL_EVERY_S = 2.0
_LIST_SITES_EVERY_S = 60


def poll_open_meteo(threads: "ThreadGroup", backend: "Backend", choices: Sequence[str] | None) -> None:
    """Start polling for the places in ``choices``, each of which is ``sites`` or ``LAT,LON``."""
    if not choices:
        return
    import time

    from wattshed_common.messages.sites import SiteSettings
    from wattshed_models.core.zones import site_location
    from wattshed_stream.feeds.open_meteo_poller import DEFAULT_URL, OpenMeteoPoller, Place

    fixed_places = [_parse_place(text) for text in choices if text != "sites"]

    @lru_cache(maxsize=1)
    def site_places(_minute_number: float) -> list[Place]:
        """The sites' locations. The argument is only the cache's key, so each new minute lists them again."""
        return [site_location(settings) for settings in backend.store.messages.latest_of_sites(SiteSettings)]

    def places() -> list[Place]:
        if "sites" not in choices:
            return fixed_places
        # Listing a large fleet is slow, so the list is cached for a minute unless it is empty.
        listed = site_places(time.monotonic() // _LIST_SITES_EVERY_S)
        if not listed:
            site_places.cache_clear()
        return fixed_places + listed

    url = os.environ.get("WATTSHED_OPEN_METEO_URL") or DEFAULT_URL
    poller = OpenMeteoPoller(places, submit=backend.submit, now_s=backend.now_s, url=url)
    threads.repeat("Open-Meteo", _POLL_EVERY_S, poller.poll)


def _parse_place(text: str) -> tuple[float, float]:
    try:
        latitude, longitude = map(float, text.split(","))
        if abs(latitude) <= 90 and abs(longitude) <= 180:
            return latitude, longitude
    except ValueError:
        pass
    raise InputError(f"--open-meteo: expected 'sites' or a place such as -33.87,151.21, not {text!r}")
