"""Define routes whose request and response bodies are msgspec types, and which need a token by default."""

import codecs
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import msgspec
from fastapi import APIRouter, Depends, HTTPException, Request, Response

from wattshed_common.errors import InputError
from wattshed_stream.api.access import operator, viewer

Handler = TypeVar("Handler", bound=Callable[..., Any])
RequiredRole = Literal["nothing", "viewer", "operator"]

PREFIX = "/api/v1"
_REFERENCE = "#/components/schemas/{name}"


class ErrorBody(msgspec.Struct):
    """Why a request was refused."""

    detail: str


def with_defaults(value: Any) -> Any:
    """Convert structs to dicts that have every field, since messages omit defaults on the wire."""
    if isinstance(value, msgspec.Struct):
        config = value.__struct_config__
        tag = {config.tag_field: config.tag} if config.tag_field else {}
        return tag | {name: with_defaults(getattr(value, name)) for name in value.__struct_fields__}
    if isinstance(value, dict):
        return {name: with_defaults(item) for name, item in value.items()}
    if isinstance(value, list | tuple) and value and isinstance(value[0], msgspec.Struct):
        return [with_defaults(item) for item in value]
    return value


def json_response(value: Any, status: int = 200) -> Response:
    return Response(msgspec.json.encode(with_defaults(value)), status, media_type="application/json")


class _RouteDescription(NamedTuple):
    """What the OpenAPI document needs to know about a route, beyond what FastAPI can see."""

    path: str
    method: str
    status: int
    body_type: Any
    answer_type: Any


class RouteSet:
    """A group of routes. By default, GET needs a viewer's token and any other method an operator's.

    A handler's return annotation documents its response, although it may also return a ``Response``. A
    parameter named ``body`` is decoded from JSON to the type in its annotation.
    """

    def __init__(self, tag: str) -> None:
        self.router = APIRouter(prefix=PREFIX, tags=[tag])
        self.descriptions: list[_RouteDescription] = []
        self.get = functools.partial(self._route, "get", needs="viewer")
        self.post = functools.partial(self._route, "post", needs="operator")
        self.put = functools.partial(self._route, "put", needs="operator")
        self.patch = functools.partial(self._route, "patch", needs="operator")
        self.delete = functools.partial(self._route, "delete", needs="operator")

    def _route(
        self,
        method: str,
        path: str,
        *,
        needs: RequiredRole,
        status: int = 200,
        takes: Any = None,
        media_type: str = "application/json",
    ) -> Callable[[Handler], Handler]:
        """Return a decorator that registers a handler.

        ``takes`` is the documented body type for a handler that receives plain JSON and converts it itself.
        """

        def register(handler: Handler) -> Handler:
            signature = inspect.signature(handler)
            body = signature.parameters.get("body")
            guards = {"nothing": [], "viewer": [Depends(viewer)], "operator": [Depends(operator)]}
            self.router.add_api_route(
                path,
                _endpoint(handler, signature, status),
                methods=[method.upper()],
                status_code=status,
                dependencies=guards[needs],
                operation_id=handler.__name__,
                response_model=None,
                response_class=Response,
                responses={status: {"content": {media_type: {}}}},
            )
            body_type = takes or (body and body.annotation)
            self.descriptions.append(
                _RouteDescription(
                    path=PREFIX + path,
                    method=method,
                    status=status,
                    body_type=body_type,
                    answer_type=signature.return_annotation,
                )
            )
            return handler

        return register


def _endpoint(
    handler: Callable[..., Any], signature: inspect.Signature, status: int
) -> Callable[..., Response]:
    """Wrap a handler so that msgspec, and not FastAPI, decodes its body and encodes its result."""

    @functools.wraps(handler)
    def endpoint(**arguments: Any) -> Response:
        result = handler(**arguments)
        return result if isinstance(result, Response) else json_response(result, status)

    parameters = [
        parameter.replace(annotation=Annotated[Any, Depends(_body_reader(parameter.annotation))])
        if name == "body"
        else parameter
        for name, parameter in signature.parameters.items()
    ]
    endpoint.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return endpoint


def _body_reader(body_type: Any) -> Callable[[Request], Any]:
    async def read_body(request: Request) -> Any:
        max_bytes = request.app.state.limits.body_bytes
        too_large = HTTPException(413, f"the body is over {max_bytes:,} bytes; send it in parts")
        declared = request.headers.get("content-length", "")
        if declared.isdecimal() and int(declared) > max_bytes:
            raise too_large
        raw = bytearray()
        async for chunk in request.stream():
            raw += chunk
            if len(raw) > max_bytes:
                raise too_large
        content_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        if raw and content_type not in ("application/json", "application/merge-patch+json"):
            raise HTTPException(415, "send the body with `Content-Type: application/json`")
        # An empty PUT would put every setting back to its default.
        if not raw and request.method == "PUT":
            raise InputError("body: is empty; expected JSON")
        try:
            return msgspec.json.decode(raw.removeprefix(codecs.BOM_UTF8) or b"{}", type=body_type)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise InputError(f"body: {error}") from None

    return read_body


def add_schemas(document: dict[str, Any], route_sets: list[RouteSet]) -> None:
    """Add the schemas of request and response bodies to an OpenAPI document, as FastAPI cannot see them."""
    schema_targets: list[tuple[dict[str, Any], Any]] = []
    for routes in route_sets:
        for path, method, status, body_type, answer_type in routes.descriptions:
            operation = document["paths"][path][method]
            operation["responses"].pop("422", None)
            refusal = operation["responses"]["default"] = {"description": "Refused"}
            schema_targets.append((refusal, ErrorBody))
            if body_type:
                schema_targets.append((operation.setdefault("requestBody", {}), body_type))
            if answer_type is not Response:
                schema_targets.append((operation["responses"][str(status)], answer_type))
    schemas, components = msgspec.json.schema_components(
        [kind for _, kind in schema_targets], ref_template=_REFERENCE
    )
    for (target, _), schema in zip(schema_targets, schemas, strict=True):
        target["content"] = {"application/json": {"schema": schema}}
    document.setdefault("components", {})["schemas"] = components
