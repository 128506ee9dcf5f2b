"""List and acknowledge alerts."""

from typing import Annotated

import msgspec
from fastapi import Depends, HTTPException, Path

from wattshed_common.messages.status import Severity
from wattshed_stream.api.access import Operator
from wattshed_stream.api.parameters import FleetPart, Paged, Paging, path_name
from wattshed_stream.api.routing import Routes
from wattshed_stream.api.service import TheService
from wattshed_stream.store.alerts import AlertRow, AlertSearch, AlertState

routes = Routes("alerts")


class Acknowledgement(msgspec.Struct, forbid_unknown_fields=True):
    note: Annotated[str, msgspec.Meta(max_length=1000)] = ""


async def _alert_search(
    part: FleetPart,
    state: AlertState = "open",
    site: str | None = None,
    kind: str | None = None,
    severity: Severity | None = None,
) -> AlertSearch:
    return AlertSearch(state, site, kind, severity, part.group, part.feeder)


WantedAlerts = Annotated[AlertSearch, Depends(_alert_search)]


@routes.get("/alerts")
def list_alerts(search: WantedAlerts, paging: Paging, service: TheService) -> Paged[AlertRow]:
    """Open alerts come with the unacknowledged and the worst first; history, with the newest."""
    page = service.store.alerts.search(search, paging.limit, paging.offset)
    return paging.page(page.items, page.total)


@routes.post("/alerts/{alert}/acknowledge")
def acknowledge_alert(
    alert: Annotated[str, Path(description="The alert's id, percent-encoded")],
    body: Acknowledgement,
    caller: Operator,
    service: TheService,
) -> AlertRow:
    """Say that someone has this in hand. The alert stays open until its cause is gone."""
    row = service.store.alerts.acknowledge(path_name(alert), caller.name, service.now_s(), body.note)
    if row is None:
        raise HTTPException(404, f"there is no alert {path_name(alert)!r}")
    service.record(caller.name, "acknowledge_alert", row.kind, row.site)
    return row
