"""Routes whose bodies and answers are msgspec types, and which need a token unless they say not."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from fastapi import APIRouter, Depends, HTTPException, Request, Response

from wattshed_common.errors import InputError
from wattshed_stream.api.access import operator, viewer

Handler = TypeVar("Handler", bound=Callable[..., Any])
Needs = Literal["nothing", "viewer", "operator"]

PREFIX = "/api/v1"
_REFERENCE = "#/components/schemas/{name}"


class ErrorBody(msgspec.Struct):
    """Why a request was refused."""

    detail: str


def in_full(value: Any) -> Any:
    """Messages leave out their defaults on the wire; an API's users should not have to know them."""
    if isinstance(value, msgspec.Struct):
        config = value.__struct_config__
        tag = {config.tag_field: config.tag} if config.tag_field else {}
        return tag | {name: in_full(getattr(value, name)) for name in value.__struct_fields__}
    if isinstance(value, dict):
        return {name: in_full(item) for name, item in value.items()}
    if isinstance(value, list | tuple) and value and isinstance(value[0], msgspec.Struct):
        return [in_full(item) for item in value]
    return value


def json_response(value: Any, status: int = 200) -> Response:
    return Response(msgspec.json.encode(in_full(value)), status, media_type="application/json")


class Routes:
    """A set of routes. Reading needs a viewer, and any other method an operator.

    A handler's return annotation is its documented answer, and a parameter named ``body`` is
    decoded from JSON as its annotation says. A handler may also return a ``Response``.
    """

    def __init__(self, tag: str) -> None:
        self.router = APIRouter(prefix=PREFIX, tags=[tag])
        self._described: list[tuple[str, str, int, Any, Any]] = []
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
        needs: Needs,
        status: int = 200,
        takes: Any = None,
        media_type: str = "application/json",
    ) -> Callable[[Handler], Handler]:
        """``takes`` documents a body that the handler receives as plain JSON and converts itself."""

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
            self._described.append((PREFIX + path, method, status, body_type, signature.return_annotation))
            return handler

        return register


def _endpoint(
    handler: Callable[..., Any], signature: inspect.Signature, status: int
) -> Callable[..., Response]:
    @functools.wraps(handler)
    def endpoint(**arguments: Any) -> Response:
        answer = handler(**arguments)
        return answer if isinstance(answer, Response) else json_response(answer, status)

    parameters = [
        one.replace(annotation=Annotated[Any, Depends(_body_reader(one.annotation))])
        if name == "body"
        else one
        for name, one in signature.parameters.items()
    ]
    endpoint.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return endpoint


def _body_reader(body_type: Any) -> Callable[[Request], Any]:
    async def read_body(request: Request) -> Any:
        most_bytes = request.app.state.limits.body_bytes
        too_large = HTTPException(413, f"the body is over {most_bytes:,} bytes; send it in parts")
        declared = request.headers.get("content-length", "")
        if declared.isdecimal() and int(declared) > most_bytes:
            raise too_large
        raw = bytearray()
        async for chunk in request.stream():
            raw += chunk
            if len(raw) > most_bytes:
                raise too_large
        if (
            raw
            and request.headers.get("content-type", "").partition(";")[0].strip().lower()
            != "application/json"
        ):
            raise HTTPException(415, "send the body with `Content-Type: application/json`")
        # An empty PUT would put every setting back to its default.
        if not raw and request.method == "PUT":
            raise InputError("body: is empty; expected JSON")
        try:
            return msgspec.json.decode(raw.removeprefix(b"\xef\xbb\xbf") or b"{}", type=body_type)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise InputError(f"body: {error}") from None

    return read_body


def add_schemas(document: dict[str, Any], route_sets: list[Routes]) -> None:
    """Fill an OpenAPI document in with the bodies and answers, which FastAPI cannot see."""
    places: list[tuple[dict[str, Any], Any]] = []
    for routes in route_sets:
        for path, method, status, body_type, answer_type in routes._described:
            operation = document["paths"][path][method]
            operation["responses"].pop("422", None)
            refusal = operation["responses"]["default"] = {"description": "Refused"}
            places.append((refusal, ErrorBody))
            if body_type:
                places.append((operation.setdefault("requestBody", {}), body_type))
            if answer_type is not Response:
                places.append((operation["responses"][str(status)], answer_type))
    schemas, components = msgspec.json.schema_components(
        [kind for _, kind in places], ref_template=_REFERENCE
    )
    for (place, _), schema in zip(places, schemas, strict=True):
        place["content"] = {"application/json": {"schema": schema}}
    document.setdefault("components", {})["schemas"] = components
