"""What a running service reads for itself: its registry file, and weather from Open-Meteo."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from models.errors import InputError

if TYPE_CHECKING:
    from models.messages.wire import Input

SitesOption = Annotated[
    Path | None,
    typer.Option("--sites", metavar="FILE", help="Site registry, TOML or CSV. Edits apply while running."),
]
OpenMeteoOption = Annotated[
    list[str] | None,
    typer.Option(
        "--open-meteo",
        metavar="sites|LAT,LON",
        help="Fetch weather and its forecast for the registry's sites, or for a place. May repeat.",
    ),
]

logger = logging.getLogger(__name__)


@contextmanager
def live_feeds(
    sites: Path | None,
    open_meteo: Sequence[str] | None,
    submit: Callable[[Sequence["Input"]], None],
    now_s: Callable[[], float],
) -> Iterator[None]:
    """Feed ``submit`` from background threads until the block ends. Bad settings raise on entry."""
    from models.zones import site_location
    from stream.feeds.open_meteo_poller import DEFAULT_URL, OpenMeteoPoller
    from stream.feeds.polling import polling

    follows_sites = "sites" in (open_meteo or ())
    if follows_sites and sites is None:
        raise InputError("--open-meteo sites needs --sites FILE; or give a place such as -33.87,151.21")
    stated = [_place(text) for text in open_meteo or () if text != "sites"]

    def places() -> list[tuple[float, float]]:
        listed = watcher.registry.sites.values() if follows_sites else ()
        return [*stated, *map(site_location, listed)]

    with ExitStack() as running:
        if sites is not None:
            from wattshed.readers.registry_watcher import RegistryWatcher

            watcher = RegistryWatcher(sites, submit, warn=logger.warning)
            running.enter_context(polling("site registry", watcher.poll, every_s=1.0))
        if open_meteo:
            poller = OpenMeteoPoller(
                places, submit, now_s, os.environ.get("WATTSHED_OPEN_METEO_URL") or DEFAULT_URL
            )
            running.enter_context(polling("Open-Meteo", poller.poll, every_s=5.0))
        yield


def _place(text: str) -> tuple[float, float]:
    try:
        latitude, longitude = map(float, text.split(","))
        if abs(latitude) <= 90 and abs(longitude) <= 180:
            return latitude, longitude
    except ValueError:
        pass
    raise InputError(f"--open-meteo: expected 'sites' or a place such as -33.87,151.21, not {text!r}")
