"""Assemble the FastAPI application from the routes, the middleware and the dashboard."""

import logging
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.openapi.utils import get_openapi
from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, CollectorRegistry, generate_latest

from wattshed_common.errors import InputError
from wattshed_common.messages.wire import Input
from wattshed_stream.api.access import Authenticator, Bearer, is_local, viewer
from wattshed_stream.api.limits import Limits
from wattshed_stream.api.middleware import SecurityMiddleware
from wattshed_stream.api.routes import ROUTE_SETS
from wattshed_stream.api.routing import PREFIX, ErrorBody, add_schemas, json_response
from wattshed_stream.api.service import Service
from wattshed_stream.dashboard import mount_dashboard
from wattshed_stream.store import Store, StoreUnavailable

_log = logging.getLogger(__name__)


def create_app(
    store: Store,
    submit: Callable[[Sequence[Input]], None],
    now_s: Callable[[], float],
    *,
    token: str | None = None,
    registry: CollectorRegistry = REGISTRY,
    problems: Callable[[], Sequence[str]] = tuple,
    readiness: Callable[[], Sequence[str]] | None = None,
    banner: str = "",
    limits: Limits | None = None,
) -> FastAPI:
    """Create the application that serves the API and the dashboard.

    ``submit`` must return only once its messages are durably logged. ``token`` is an operator's token that
    is accepted as well as those in the store. ``problems`` lists the running process's current faults, and
    ``readiness`` all that keeps the service from doing its job, which is by default the same. ``banner`` is
    text to show on every page.
    """
    # FastAPI's own documentation pages would load scripts from other hosts.
    app = FastAPI(
        title="Wattshed",
        version=version("wattshed"),
        openapi_url=f"{PREFIX}/openapi.json",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.state.limits = limits or Limits()
    app.state.service = Service(
        store=store, submit_to_log=submit, clock_s=now_s, problems=problems, banner=banner
    )
    app.state.authenticator = Authenticator(store, token, app.state.limits)
    app.add_middleware(SecurityMiddleware)
    for routes in ROUTE_SETS:
        app.include_router(routes.router)
    _add_openapi(app)
    _add_error_handlers(app)
    _add_monitoring(app, registry, readiness)
    mount_dashboard(app)
    return app


def _add_openapi(app: FastAPI) -> None:
    def openapi() -> dict[str, Any]:
        if app.openapi_schema is None:
            document = get_openapi(title=app.title, version=app.version, routes=app.routes)
            add_schemas(document, ROUTE_SETS)
            app.openapi_schema = document
        return app.openapi_schema

    app.openapi = openapi  # type: ignore[method-assign]


def _add_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(InputError)
    async def bad_input(_request: Request, error: InputError) -> Response:
        return json_response(ErrorBody(str(error)), status=422)

    @app.exception_handler(RequestValidationError)
    async def bad_parameter(_request: Request, error: RequestValidationError) -> Response:
        causes = dict.fromkeys(f"{cause['loc'][1]}: {cause['msg']}" for cause in error.errors())
        return json_response(ErrorBody("; ".join(causes)), status=422)

    @app.exception_handler(StoreUnavailable)
    async def store_down(_request: Request, error: StoreUnavailable) -> Response:
        _log.warning("the store is unavailable: %s", error)
        response = json_response(ErrorBody("the store is unavailable"), status=503)
        response.headers["Retry-After"] = "5"
        return response


def _add_monitoring(
    app: FastAPI, registry: CollectorRegistry, readiness: Callable[[], Sequence[str]] | None
) -> None:
    service: Service = app.state.service

    def own_problems() -> list[str]:
        return [*service.problems(), *([] if service.store.is_reachable() else ["the store is unavailable"])]

    @app.api_route("/healthz", methods=["GET", "HEAD"], include_in_schema=False)
    def health() -> Response:
        problems = own_problems()
        return json_response({"ok": not problems, "problems": problems}, 503 if problems else 200)

    @app.api_route("/readyz", methods=["GET", "HEAD"], include_in_schema=False)
    def ready() -> Response:
        problems = list((readiness or own_problems)())
        return json_response({"ready": not problems, "problems": problems}, 503 if problems else 200)

    @app.get("/metrics", include_in_schema=False)
    def metrics(request: Request, bearer: Bearer) -> Response:
        # A small feeder's load can reveal a household's, so only local callers are exempt from a token.
        if not is_local(request):
            viewer(request, bearer)
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
