"""Tell the user of ``push`` how far the service has got with learning the history that was sent."""

import json
import sys
import time
import urllib.parse
from collections.abc import Callable, Sequence
from typing import Any

from wattshed.cli.live.service_api import ServiceApi
from wattshed_common.errors import WattshedError

_POLL_S = 1.0
#: The service finds that history was late only as it stores it, which is a moment after it was accepted.
_STORING_S = 2.0


def wait_for_rebuilds(
    api: ServiceApi, sites: Sequence[str], sleep: Callable[[float], None] = time.sleep
) -> None:
    """Return once the sites' models and the group sums are up to date, printing the progress."""
    sleep(_STORING_S)
    for number, site in enumerate(sites, start=1):
        path = f"sites/-/rebuild?id={urllib.parse.quote(site, safe='')}"
        shown = ""
        while (progress := _get(api, path)).get("state") in ("waiting", "running"):
            tenths = int(10 * (progress["fraction"] or 0))
            line = f"learning the history of {site} (site {number:,} of {len(sites):,}): {10 * tenths}%"
            if line != shown:
                print(shown := line, file=sys.stderr)
            sleep(_POLL_S)
        if progress.get("state") == "failed":
            raise WattshedError(
                f"the readings of {site} are stored, but could not be learned; see its alerts"
            )
    while _get(api, "fleet/rebuilds").get("is_recounting"):
        sleep(_POLL_S)


def mention_rebuilds(api: ServiceApi) -> None:
    if count := _get(api, "fleet/rebuilds").get("sites_to_rebuild"):
        print(
            f"sites that are learning their history again: {count:,}; --wait shows the progress",
            file=sys.stderr,
        )


def _get(api: ServiceApi, path: str) -> dict[str, Any]:
    """Return the answer, or nothing if the service refuses, as release 0.1.0 would."""
    response = api.send("GET", path, body=None, max_body_bytes=None)
    return json.loads(response.body) if response.is_success else {}
