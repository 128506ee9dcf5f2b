"""Routes for listing and acknowledging alerts."""

from typing import Annotated

import msgspec
from fastapi import Depends, HTTPException, Path

from wattshed_common.messages.status import Severity
from wattshed_stream.api.access import Operator
from wattshed_stream.api.parameters import FleetFilter, Paged, Paging, path_name
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import ServiceDependency
from wattshed_stream.store.queries.alerts import AlertRow, AlertSearch, AlertState

routes = RouteSet("alerts")


class Acknowledgement(msgspec.Struct, forbid_unknown_fields=True):
    """An operator's optional note about an alert."""

    note: Annotated[str, msgspec.Meta(max_length=1000)] = ""


async def _alert_search(
    selection: FleetFilter,
    state: AlertState = "open",
    site: str | None = None,
    kind: str | None = None,
    severity: Severity | None = None,
) -> AlertSearch:
    return AlertSearch(
        state=state, site=site, kind=kind, severity=severity, group=selection.group, feeder=selection.feeder
    )


AlertFilters = Annotated[AlertSearch, Depends(_alert_search)]


@routes.get("/alerts")
def list_alerts(search: AlertFilters, paging: Paging, service: ServiceDependency) -> Paged[AlertRow]:
    """List alerts, newest first.

    A list of open alerts is instead sorted with the unacknowledged first, then the most severe, then the
    newest.
    """
    page = service.store.alerts.search(search, paging.limit, paging.offset)
    return paging.page(page.items, page.total)


@routes.post("/alerts/{alert}/acknowledge")
def acknowledge_alert(
    alert: Annotated[str, Path(description="The alert's id, percent-encoded")],
    body: Acknowledgement,
    caller: Operator,
    service: ServiceDependency,
) -> AlertRow:
    """Record that someone is dealing with an alert. It stays open until its cause is gone."""
    row = service.store.alerts.acknowledge(path_name(alert), caller.name, service.now_s(), body.note)
    if row is None:
        raise HTTPException(404, f"there is no alert {path_name(alert)!r}")
    service.record(caller.name, "acknowledge_alert", row.kind, row.site)
    return row
