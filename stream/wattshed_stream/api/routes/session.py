"""Routes for signing in to the dashboard, the service's status and the audit log."""

import time

import msgspec
from fastapi import Request, Response

from wattshed_common.messages.sites import DEFAULT_ZONE
from wattshed_stream.api.access import COOKIE, Viewer, authenticator_of
from wattshed_stream.api.parameters import Paged, Paging
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import Service, ServiceDependency
from wattshed_stream.store.actions import Action
from wattshed_stream.store.tokens import TokenRole

routes = RouteSet("service")

SIGN_IN_LIFETIME_S = 12 * 3600


class Credentials(msgspec.Struct):
    """The token to sign in with."""

    token: str


class Status(msgspec.Struct):
    """The caller's identity and the state of the service."""

    caller: str
    role: TokenRole
    needs_token: bool
    #: The service's clock.
    now_s: int
    #: The time up to which the engine's results are stored. It lags ``now_s`` if the service is behind.
    newest_tick_s: int | None
    #: The zone that most sites are in.
    zone: str
    unacknowledged_alerts: int
    problems: list[str]
    banner: str


def fleet_zone(service: Service) -> str:
    """Return the time zone that most sites are in."""
    counts = service.store.sites.count_by("zone")
    return max(counts, key=lambda zone: counts[zone], default=DEFAULT_ZONE)


@routes.get("/status")
def get_status(request: Request, caller: Viewer, service: ServiceDependency) -> Status:
    """Return who the caller is, and whether the service is keeping up."""
    return Status(
        caller=caller.name,
        role=caller.role,
        needs_token=authenticator_of(request).needs_token(),
        now_s=service.now_s(),
        newest_tick_s=service.store.fleet.newest_tick_s(),
        zone=fleet_zone(service),
        unacknowledged_alerts=sum(count.unacknowledged for count in service.store.alerts.counts()),
        problems=list(service.problems()),
        banner=service.banner,
    )


@routes.post("/session", needs="nothing", status=204)
def sign_in(request: Request, body: Credentials, service: ServiceDependency) -> Response:
    """Exchange a token for a cookie that is valid for 12 hours and that scripts cannot read."""
    token = authenticator_of(request).token_with_secret(request, body.token)
    secret = service.store.tokens.sign_in(token, int(time.time()), SIGN_IN_LIFETIME_S)
    is_https = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    response = Response(status_code=204)
    response.set_cookie(
        COOKIE, secret, max_age=SIGN_IN_LIFETIME_S, secure=is_https, httponly=True, samesite="strict"
    )
    return response


@routes.delete("/session", needs="nothing", status=204)
def sign_out(request: Request, service: ServiceDependency) -> Response:
    if cookie := request.cookies.get(COOKIE):
        service.store.tokens.sign_out(cookie)
    response = Response(status_code=204)
    response.delete_cookie(COOKIE)
    return response


@routes.get("/actions")
def list_actions(paging: Paging, service: ServiceDependency) -> Paged[Action]:
    """List the audit log of who changed what, newest first."""
    page = service.store.actions.recent(paging.limit, paging.offset)
    return paging.page(page.items, page.total)
