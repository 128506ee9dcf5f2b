"""Signing in to the dashboard, and what the service says of itself."""

import time

import msgspec
from fastapi import Request, Response

from wattshed_common.messages.sites import DEFAULT_ZONE
from wattshed_stream.api.access import COOKIE, Viewer, gate_of
from wattshed_stream.api.parameters import Paged, Paging
from wattshed_stream.api.routing import Routes
from wattshed_stream.api.service import Service, TheService
from wattshed_stream.store.actions import Action
from wattshed_stream.store.tokens import TokenRole

routes = Routes("service")

SIGN_IN_LIFETIME_S = 12 * 3600


class Credentials(msgspec.Struct):
    token: str


class Status(msgspec.Struct):
    caller: str
    role: TokenRole
    needs_token: bool
    #: The service's clock.
    now_s: int
    #: How far the stored results have got.
    newest_tick_s: int | None
    #: The zone that most sites are in.
    zone: str
    unacknowledged_alerts: int
    problems: list[str]
    banner: str


def fleet_zone(service: Service) -> str:
    counts = service.store.sites.count_by("zone")
    return max(counts, key=lambda zone: counts[zone], default=DEFAULT_ZONE)


@routes.get("/status")
def get_status(request: Request, caller: Viewer, service: TheService) -> Status:
    """Who the caller is, and whether the service is keeping up."""
    return Status(
        caller.name,
        caller.role,
        gate_of(request).needs_token(),
        service.now_s(),
        service.store.fleet.newest_tick_s(),
        fleet_zone(service),
        sum(count.unacknowledged for count in service.store.alerts.counts()),
        list(service.problems()),
        service.banner,
    )


@routes.post("/session", needs="nothing", status=204)
def sign_in(request: Request, body: Credentials, service: TheService) -> Response:
    """Exchange a token for a cookie that scripts cannot read, good for 12 hours."""
    token = gate_of(request).token_with_secret(request, body.token)
    secret = service.store.tokens.sign_in(token, int(time.time()), SIGN_IN_LIFETIME_S)
    is_https = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    response = Response(status_code=204)
    response.set_cookie(COOKIE, secret, SIGN_IN_LIFETIME_S, secure=is_https, httponly=True, samesite="strict")
    return response


@routes.delete("/session", needs="nothing", status=204)
def sign_out(request: Request, service: TheService) -> Response:
    if cookie := request.cookies.get(COOKIE):
        service.store.tokens.sign_out(cookie)
    response = Response(status_code=204)
    response.delete_cookie(COOKIE)
    return response


@routes.get("/actions")
def list_actions(paging: Paging, service: TheService) -> Paged[Action]:
    """Who changed what, newest first."""
    page = service.store.actions.recent(paging.limit, paging.offset)
    return paging.page(page.items, page.total)
