"""Routes for the newest charging sessions and setpoints across the fleet."""

from typing import Annotated

import msgspec
from fastapi import Query

from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.ev import EvSession
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.api.parameters import FleetFilter
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import ServiceDependency

routes = RouteSet("fleet")

Limit = Annotated[int, Query(ge=1, le=1000)]


class NamedSession(msgspec.Struct):
    """A charging session, with its site's display name."""

    site_name: str
    session: EvSession


class NamedSetpoint(msgspec.Struct):
    """A setpoint, with its site's display name."""

    site_name: str
    setpoint: Setpoint


@routes.get("/fleet/ev-sessions")
def list_newest_ev_sessions(
    selection: FleetFilter, service: ServiceDependency, limit: Limit = 100
) -> list[NamedSession]:
    """List the last week's charging sessions, newest first."""
    found = service.store.messages.newest(
        EvSession, service.now_s() - 7 * DAY_S, limit, selection.group, selection.feeder
    )
    return [NamedSession(site_name, session) for site_name, session in found]


@routes.get("/fleet/setpoints")
def list_newest_setpoints(
    selection: FleetFilter, service: ServiceDependency, limit: Limit = 100
) -> list[NamedSetpoint]:
    """List the last day's setpoints, newest first."""
    found = service.store.messages.newest(
        Setpoint, service.now_s() - DAY_S, limit, selection.group, selection.feeder
    )
    return [NamedSetpoint(site_name, setpoint) for site_name, setpoint in found]
