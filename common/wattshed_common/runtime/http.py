"""The HTTP client, built on the standard library so that the edge agent needs no HTTP package.

Every request has a timeout, and a response of any status is returned and not raised. Redirects are
not followed unless the caller asks, so that a token goes only to the address it was given for.
"""

import http.client
import urllib.error
import urllib.request
from collections.abc import Mapping
from email.message import Message as Headers
from typing import NamedTuple

#: The statuses with which a server asks the client to try again later.
RETRY_STATUSES = (429, 502, 503, 504)
_MAX_ERROR_BODY_BYTES = 10_000
#: A longer ``Retry-After`` header is cut to this many digits, which still allows a wait of years.
_MAX_RETRY_AFTER_DIGITS = 9


class NoResponseError(OSError):
    """The server could not be reached, or did not send a valid response in time."""

    def __init__(self, cause: Exception) -> None:
        super().__init__(str(cause))
        #: The underlying cause, without urllib's wrapping.
        self.reason = str(getattr(cause, "reason", cause))


class HttpResponse(NamedTuple):
    """A response whose body has been read, up to the size that the caller allowed."""

    status: int
    reason: str
    headers: Headers
    body: bytes

    @property
    def is_success(self) -> bool:
        return 200 <= self.status < 300

    @property
    def retry_after_s(self) -> int | None:
        """The ``Retry-After`` header, if it is a whole number of seconds."""
        text = self.headers.get("Retry-After", "")
        return int(text[:_MAX_RETRY_AFTER_DIGITS]) if text.isdecimal() else None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def send_request(
    method: str,
    url: str,
    *,
    timeout_s: float,
    max_body_bytes: int | None,
    headers: Mapping[str, str] | None = None,
    body: bytes | None = None,
    follow_redirects: bool = False,
) -> HttpResponse:
    """Send one request on a new connection, through the environment's proxy if one is set.

    A successful response's body is cut at ``max_body_bytes``, or read whole for ``None``.
    Raises ``NoResponseError`` if there is no response.
    """
    handlers = [] if follow_redirects else [_NoRedirects()]
    try:
        request = urllib.request.Request(url, data=body, headers=dict(headers or {}), method=method)
        with urllib.request.build_opener(*handlers).open(request, timeout=timeout_s) as response:
            content = response.read(max_body_bytes)
            return HttpResponse(
                status=response.status, reason=response.reason, headers=response.headers, body=content
            )
    except urllib.error.HTTPError as error:
        return _error_response(error)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise NoResponseError(error) from None


def _error_response(error: urllib.error.HTTPError) -> HttpResponse:
    with error:
        try:
            content = error.read(_MAX_ERROR_BODY_BYTES)
        except (OSError, ValueError, http.client.HTTPException):
            content = b""
    return HttpResponse(status=error.code, reason=str(error.reason), headers=error.headers, body=content)


class KeepAliveConnection:
    """A direct connection to one host, reused for frequent requests to save a TLS handshake on each.

    It connects on the first request, and again on the next request after it has been closed.
    """

    def __init__(self, host: str, port: int | None, *, use_tls: bool, timeout_s: float) -> None:
        connection_type = http.client.HTTPSConnection if use_tls else http.client.HTTPConnection
        try:
            self._connection = connection_type(host, port, timeout=timeout_s)
        except http.client.InvalidURL as error:
            raise ValueError(str(error)) from None

    def send_request(
        self, method: str, target: str, *, max_body_bytes: int, headers: Mapping[str, str], body: bytes | None
    ) -> HttpResponse:
        """Send one request for ``target``, a path with its query, or raise ``NoResponseError``."""
        is_reusable = False
        try:
            self._connection.request(method, target, body, headers)
            response = self._connection.getresponse()
            content = response.read(max_body_bytes)
            # The unread end of a long body would be mistaken for the next response.
            is_reusable = response.isclosed()
        except (OSError, http.client.HTTPException) as error:
            raise NoResponseError(error) from None
        finally:
            if not is_reusable:
                self.close()
        return HttpResponse(
            status=response.status, reason=response.reason, headers=response.headers, body=content
        )

    def close(self) -> None:
        self._connection.close()
