"""``wattshed push``: send files to a running service, through its API."""

import os
import sys
from collections import defaultdict
from typing import Annotated

import typer

from wattshed.cli.options.files import FileInputs, file_command
from wattshed_common.errors import InputError


@file_command(weather=True, prices=True, optional=True)
def command(
    inputs: FileInputs,
    url: Annotated[
        str,
        typer.Option(
            envvar="WATTSHED_URL", help="The address of the running service. WATTSHED_TOKEN holds the token."
        ),
    ] = "http://127.0.0.1:8000",
    wait: Annotated[
        bool, typer.Option("--wait", help="Show the service's progress until it has learned the readings.")
    ] = False,
) -> None:
    """Send a registry, weather, prices or meter data to a running service."""
    from wattshed.cli.live.pushing import Pusher
    from wattshed.cli.live.rebuild_progress import mention_rebuilds, wait_for_rebuilds
    from wattshed.io.meters.by_site import site_readings
    from wattshed.io.terminal import track

    registry = inputs.registry
    if not (inputs.files or inputs.weather_files or inputs.price_files or registry.paths):
        raise InputError("nothing to push: give meter files, --sites, --weather or --prices")
    if not (token := os.environ.get("WATTSHED_TOKEN", "").strip()):
        raise InputError("set WATTSHED_TOKEN to a token of the running service")
    pusher = Pusher(url, token)
    # Everything is read before anything is sent, so that a bad file changes nothing.
    weather, prices, table = inputs.weather(), inputs.prices(), inputs.readings()
    _refuse_doubts(inputs)

    for feeder in registry.feeders.values():
        pusher.send_settings(feeder)
    for site in registry.sites:
        pusher.send_registry_entry(inputs.history_for(site))
    _warn_of_zones_not_sent(inputs)
    for station in weather:
        pusher.send_weather(station)
    for feed in prices:
        pusher.send_prices(feed)
    if len(table):
        by_site = table.groupby("site", sort=False)
        for _, rows in track(by_site, "Sending readings", total=len(by_site)):
            pusher.send_readings(site_readings(rows))
    counts = {
        "sites": len(registry.sites),
        "feeders": len(registry.feeders),
        "weather series": len(weather),
        "price feeds": len({series.feed for series in prices}),
        "meter values": len(table),
    }
    sent = ", ".join(f"{what}: {count:,}" for what, count in counts.items() if count)
    print(f"sent {sent}", file=sys.stderr)
    if wait:
        wait_for_rebuilds(pusher.api, sites=list(dict.fromkeys(table["site"])))
    elif len(table):
        mention_rebuilds(pusher.api)


def _refuse_doubts(inputs: FileInputs) -> None:
    """The service would bill doubtful readings. Circuits may be sent alone, since it may have their grid."""
    for source, doubt in inputs.meter_data().standing_doubts(inputs.settings_for):
        if not doubt.lapses_with_grid:
            raise InputError(f"nothing is sent until this is settled: {source.origin.name}: {doubt}")


def _warn_of_zones_not_sent(inputs: FileInputs) -> None:
    """An unlisted site is sent no settings, because they would replace those that the service gives it."""
    from wattshed.io.terminal import abridged_list, warn

    sites_by_zone = defaultdict(list)
    for site in dict.fromkeys(source.site for source in inputs.meter_data().sources):
        zone = inputs.settings_for(site).zone
        if site not in inputs.registry.sites and zone != inputs.registry.defaults.zone:
            sites_by_zone[zone].append(site)
    for zone, sites in sites_by_zone.items():
        warn(
            f"the files give {zone} as the zone of {abridged_list(sites)}, but a zone is sent only for a "
            "site that --sites lists"
        )
