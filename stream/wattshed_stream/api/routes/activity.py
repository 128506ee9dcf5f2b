"""The newest charging sessions and setpoints across the fleet."""

from typing import Annotated

import msgspec
from fastapi import Query

from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.ev import EvSession
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.api.parameters import FleetPart
from wattshed_stream.api.routing import Routes
from wattshed_stream.api.service import TheService

routes = Routes("fleet")

Limit = Annotated[int, Query(ge=1, le=1000)]


class NamedSession(msgspec.Struct):
    site_name: str
    session: EvSession


class NamedSetpoint(msgspec.Struct):
    site_name: str
    setpoint: Setpoint


@routes.get("/fleet/ev-sessions")
def list_newest_ev_sessions(part: FleetPart, service: TheService, limit: Limit = 100) -> list[NamedSession]:
    """The newest of the last week."""
    found = service.store.messages.newest(
        EvSession, service.now_s() - 7 * DAY_S, limit, part.group, part.feeder
    )
    return [NamedSession(*one) for one in found]


@routes.get("/fleet/setpoints")
def list_newest_setpoints(part: FleetPart, service: TheService, limit: Limit = 100) -> list[NamedSetpoint]:
    """The newest of the last day."""
    found = service.store.messages.newest(Setpoint, service.now_s() - DAY_S, limit, part.group, part.feeder)
    return [NamedSetpoint(*one) for one in found]
