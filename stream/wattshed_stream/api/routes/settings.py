"""Routes that change the settings of sites and feeders, and that read their history."""

import datetime as dt
import time
from typing import Annotated, Any

import msgspec
from fastapi import Path

from wattshed_common.errors import InputError
from wattshed_common.messages.base import MAX_UNIX_SECONDS
from wattshed_common.messages.settings.edits import (
    Cancel,
    FeederEdit,
    Patch,
    Register,
    Replace,
    SettingsEdit,
    SettingsLogEntry,
    SettingsRequest,
)
from wattshed_common.messages.settings.history import NEVER_S, SettingsHistory
from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_models.settings.dates import local_time_s, parse_start
from wattshed_models.settings.editing import edited
from wattshed_stream.api.access import Operator
from wattshed_stream.api.parameters import FeederId, KnownSite, Paged, Paging, SiteId, Span
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import Service, ServiceDependency
from wattshed_stream.api.submitting import Accepted, convert, convert_with_id, submit

routes = RouteSet("settings")

#: A site's settings may not have reached the store if they were changed this recently.
_RECENT_S = 60
#: How long to wait for them, before refusing a request that makes sense only once they are there.
_STORE_WAIT_S = 3.0
_STORE_POLL_S = 0.1


class SettingsEntry(msgspec.Struct):
    """The whole of a site's settings for a stretch of time."""

    #: Null for the first entry, which covers all the past.
    from_s: int | None
    #: Null for the last entry.
    until_s: int | None
    #: The keys that were set at ``from_s``.
    changed: list[str]
    settings: SiteSettings


@routes.put("/sites/{site}", status=202, takes=SiteSettings)
def put_site(site: SiteId, body: dict[str, Any], caller: Operator, service: ServiceDependency) -> Accepted:
    """Give the whole of a site's settings. `site` may be left out of the body.

    What differs from the settings in force holds from now, or from `from_s`, or from `from`, which is a
    local date or an ISO 8601 time. A site's first settings cover its past.
    """
    fields, start = _without_start(body)
    settings = convert_with_id(message_type=SiteSettings, body=fields, field="site", name=site)
    from_s = _put_start_s(service, settings, start) if isinstance(start, dt.datetime) else start
    accepted = _edit(service, site, Replace(msgspec.structs.replace(settings, from_s=from_s)), caller.name)
    service.record(caller.name, "put_site", "control on" if settings.control else "control off", site)
    return accepted


def _put_start_s(service: ServiceDependency, settings: SiteSettings, start: dt.datetime) -> int:
    """Read a local time in the zone that the site has from then on, which may not be today's."""
    start_s = local_time_s(start, settings.zone)
    history = service.store.sites.settings_history(settings.site)
    in_force = history.at(service.now_s())
    # The date may be for the zone itself if that differs, or if nothing does.
    if history.is_unset or settings.zone != in_force.zone or settings == in_force:
        return start_s
    return local_time_s(start, history.at(start_s).zone)


@routes.patch("/sites/{site}", status=202)
def patch_site(site: SiteId, body: dict[str, Any], caller: Operator, service: ServiceDependency) -> Accepted:
    """Change the settings that are given, and keep the rest. Null restores a default.

    The keys are those of `PUT`. The change holds from now, or from `from_s` or `from`.
    """
    fields, start = _without_start(body)
    if fields.pop("site", site) != site:
        raise InputError(f"body: site is {body['site']!r}, but the path names {site!r}")
    fields.pop("type", None)
    if unknown := fields.keys() - set(SiteSettings.__struct_fields__):
        raise InputError(f"body: unknown field {min(unknown)!r}")
    if not fields:
        raise InputError("body: names no setting to change")
    accepted = _edit(service, site, Patch(fields, start), caller.name)
    service.record(caller.name, "patch_site", ", ".join(sorted(fields)), site)
    return accepted


@routes.get("/sites/{site}/settings")
def list_site_settings(site: KnownSite, paging: Paging, service: ServiceDependency) -> Paged[SettingsEntry]:
    """List the settings that the site has had and is due to have, oldest first."""
    history = service.store.sites.settings_history(site.site)
    keys_by_start: dict[int, set[str]] = {0: set()}
    for change in history.changes:
        keys_by_start.setdefault(change.from_s, set()).update(change.keys)
    starts_s = list(keys_by_start)
    entries = [
        SettingsEntry(
            from_s=start_s or None,
            until_s=None if end_s == NEVER_S else end_s,
            changed=sorted(keys_by_start[start_s]),
            settings=history.at(start_s),
        )
        for start_s, end_s in zip(starts_s, [*starts_s[1:], NEVER_S], strict=True)
    ]
    return paging.cut(entries)


@routes.put("/sites/{site}/registry-entry", status=202, takes=SettingsHistory)
def put_registry_entry(
    site: SiteId, body: dict[str, Any], caller: Operator, service: ServiceDependency
) -> Accepted:
    """Apply what a registry file says of the site, with its dated changes. `wattshed push` sends this."""
    history = convert_with_id(message_type=SettingsHistory, body=body, field="site", name=site)
    stated = history.with_changes(history.changes)  # This puts them in order.
    accepted = _edit(service, site, Register(stated), caller.name)
    is_controlled = stated.at(service.now_s()).control
    service.record(caller.name, "put_site", "control on" if is_controlled else "control off", site)
    return accepted


@routes.delete("/sites/{site}/settings/{from_s}", status=202)
def cancel_site_settings(
    site: SiteId,
    from_s: Annotated[int, Path(ge=0, le=MAX_UNIX_SECONDS)],
    caller: Operator,
    service: ServiceDependency,
) -> Accepted:
    """Take back the change that holds from this time, so that the values before it go on."""
    accepted = _edit(service, site, Cancel(from_s), caller.name)
    service.record(caller.name, "cancel_settings", str(from_s), site)
    return accepted


@routes.put("/feeders/{feeder}", status=202, takes=FeederSettings)
def put_feeder(
    feeder: FeederId, body: dict[str, Any], caller: Operator, service: ServiceDependency
) -> Accepted:
    """Replace a feeder's limits. `feeder` may be left out of the body."""
    settings = convert_with_id(message_type=FeederSettings, body=body, field="feeder", name=feeder)
    accepted = submit(service, [FeederEdit(settings, at_s=service.now_s(), actor=caller.name)])
    service.record(caller.name, "put_feeder", feeder)
    return accepted


@routes.get("/settings-log")
def list_settings_log(
    span: Span, paging: Paging, service: ServiceDependency, site: str | None = None, feeder: str | None = None
) -> Paged[SettingsLogEntry]:
    """List each edit of settings field by field, newest first. `feeder` picks a feeder's own limits."""
    page = service.store.settings_log.search(site, feeder, span.whole(), paging.limit, paging.offset)
    return paging.page(page.items, page.total)


def _without_start(body: dict[str, Any]) -> tuple[dict[str, Any], int | dt.datetime | None]:
    """The body's settings, and the time that they are to hold from."""
    given = {name: body[name] for name in ("from", "from_s") if body.get(name) is not None}
    if len(given) > 1:
        raise InputError("body: give from or from_s, not both")
    fields = {name: value for name, value in body.items() if name not in ("from", "from_s")}
    for name, value in given.items():
        try:
            return fields, parse_start(value)
        except ValueError as error:
            raise InputError(f"body: {name}: {error}") from None
    return fields, None


def _edit(service: Service, site: str, request: SettingsRequest, actor: str) -> Accepted:
    """Submit a request, unless the engine would refuse it.

    The stored settings are used only for that check. The engine applies the request to its own, which may be
    newer.
    """
    convert(SiteSettings, {"site": site}, "path")
    may_be_stale = service.store.actions.has_any(site, since_s=service.now_s() - _RECENT_S)
    give_up_s = time.monotonic() + (_STORE_WAIT_S if may_be_stale and type(request) in (Patch, Cancel) else 0)
    while True:
        try:
            edited(service.store.sites.settings_history(site), request, service.now_s())
        except InputError:
            if time.monotonic() >= give_up_s:
                raise
            time.sleep(_STORE_POLL_S)
        else:
            return submit(service, [SettingsEdit(site, request, at_s=service.now_s(), actor=actor)])
