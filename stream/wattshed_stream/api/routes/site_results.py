"""One route for each per-site result that ``SITE_RESULTS`` declares with a ``url_name``."""

from collections.abc import Callable
from typing import Any

from wattshed_common.messages.site_results import SITE_RESULTS, ResultDeclaration
from wattshed_stream.api.parameters import KnownSite, Paged, Paging, Span
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import ServiceDependency

routes = RouteSet("sites")


def _latest_handler(result_type: Any) -> Callable[..., Any]:
    def get_latest(site: KnownSite, service: ServiceDependency) -> result_type | None:
        """Return the site's newest result, or null if it has none yet."""
        return service.store.messages.latest(result_type, site.site)

    return get_latest


def _history_handler(result_type: Any) -> Callable[..., Any]:
    def list_history(
        site: KnownSite, span: Span, paging: Paging, service: ServiceDependency
    ) -> Paged[result_type]:
        """List the site's results in the span, newest first, except any whose status is withdrawn."""
        oldest_first = service.store.messages.history(result_type, site.site, *span.whole())
        return paging.cut(oldest_first[::-1])

    return list_history


def _add_route(declaration: ResultDeclaration, url_name: str) -> None:
    if declaration.keep == "history":
        verb = "list"
        handler = _history_handler(declaration.message_type)
    else:
        verb = "get"
        handler = _latest_handler(declaration.message_type)
    # The handler's name becomes the OpenAPI operation id, such as ``list_ev_sessions``.
    handler.__name__ = f"{verb}_{url_name.replace('-', '_')}"
    routes.get(f"/sites/{{site}}/{url_name}")(handler)


for _declaration in SITE_RESULTS:
    if _declaration.url_name is not None:
        _add_route(_declaration, _declaration.url_name)
