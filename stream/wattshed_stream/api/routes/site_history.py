"""Routes that audit and correct a site's past: replaced values, withdrawals and rebuilds."""

from typing import Annotated

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.history import Withdrawal, WithdrawnValue
from wattshed_stream.api.access import Operator
from wattshed_stream.api.parameters import KnownSite, Paged, Paging, Span, parse_time_s
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import ServiceDependency
from wattshed_stream.history.progress import RebuildProgress, rebuild_progress
from wattshed_stream.history.recounter import settled_s
from wattshed_stream.store.history_tasks import task_row
from wattshed_stream.store.queries.replaced_values import ReplacedValue

routes = RouteSet("sites")

_MAX_WITHDRAWN_VALUES = 200_000
_VALUES_PER_MESSAGE = 500


class WithdrawalRequest(msgspec.Struct, forbid_unknown_fields=True):
    """The values to withdraw: those that start from `start` until `end`, on these channels or on all."""

    #: Unix seconds, or ISO 8601 with an offset.
    start: int | str
    end: int | str
    channels: list[str] | None = None
    #: Kept in the record of actions.
    reason: Annotated[str, msgspec.Meta(max_length=100)] = ""


class WithdrawalOutcome(msgspec.Struct):
    """How many stored values are being withdrawn. They leave the store a moment later."""

    withdrawn: int


class FleetRebuilds(msgspec.Struct):
    """The work on the past that is still to be done."""

    sites_to_rebuild: int
    #: True while the sums of groups and feeders are being brought up to date.
    is_recounting: bool


@routes.get("/sites/{site}/replaced-values")
def list_replaced_values(
    site: KnownSite, span: Span, paging: Paging, service: ServiceDependency
) -> Paged[ReplacedValue]:
    """List each measured value that was replaced or withdrawn, with who did it and when, in time order."""
    page = service.store.replaced_values.page(site.site, *span.whole(), paging.limit, paging.offset)
    return paging.page(page.items, page.total)


@routes.post("/sites/{site}/withdrawals", status=202)
def withdraw_readings(
    site: KnownSite, body: WithdrawalRequest, caller: Operator, service: ServiceDependency
) -> WithdrawalOutcome:
    """Treat stored values as never sent, so that others of any length can take their place.

    The values are kept among the site's replaced values, and the gap that they leave is imputed.
    """
    start_s, end_s = parse_time_s(str(body.start), "body: start"), parse_time_s(str(body.end), "body: end")
    if end_s <= start_s:
        raise InputError("body: end must be after start")
    rows = service.store.intervals.every_row(
        site.site, start_s, end_s, body.channels, _MAX_WITHDRAWN_VALUES + 1
    )
    if not rows:
        raise InputError("body: no stored value starts in that span on those channels")
    if len(rows) > _MAX_WITHDRAWN_VALUES:
        raise InputError(f"body: that is over {_MAX_WITHDRAWN_VALUES:,} values; withdraw them in parts")
    values = [WithdrawnValue(row.channel, row.role, row.start_s, row.duration_s) for row in rows]
    parts = (
        values[first : first + _VALUES_PER_MESSAGE] for first in range(0, len(values), _VALUES_PER_MESSAGE)
    )
    service.submit([Withdrawal(site.site, tuple(part), source=caller.name) for part in parts])
    subject = f"{len(values):,} values from {body.start} to {body.end}"
    service.record(
        caller.name, "withdraw_readings", f"{subject}: {body.reason}" if body.reason else subject, site.site
    )
    return WithdrawalOutcome(len(values))


@routes.get("/sites/{site}/rebuild")
def get_rebuild(site: KnownSite, service: ServiceDependency) -> RebuildProgress:
    """Return whether the site's models are up to date with its past, or how far their rebuild has got."""
    return rebuild_progress(service.store, site.site)


@routes.post("/sites/{site}/rebuild", status=202)
def request_rebuild(site: KnownSite, caller: Operator, service: ServiceDependency) -> RebuildProgress:
    """Learn the site again from all its stored values, impute its gaps again and recount its group."""
    span_s = service.store.intervals.span(site.site)
    if span_s is None:
        raise InputError("the site has no stored values to learn from")
    task = task_row("rebuild", *span_s, version=0, site=site.site, at_s=service.now_s())
    service.store.history_tasks.finish([], following=[task])
    service.record(caller.name, "rebuild_site", site=site.site)
    return rebuild_progress(service.store, site.site)


@routes.get("/fleet/rebuilds")
def get_fleet_rebuilds(service: ServiceDependency) -> FleetRebuilds:
    """Return how many sites have yet to learn a change to their past."""
    queue = service.store.history_tasks
    return FleetRebuilds(
        queue.count_sites_to_rebuild(), queue.has_recount(before_s=settled_s(service.now_s()))
    )
