"""Requests to a running Wattshed service's API, with errors worded for the command line."""

import json

from wattshed_common.errors import InputError, WattshedError
from wattshed_common.runtime.http import HttpResponse, NoResponseError, send_request


class ServiceApi:
    """The API of the service at ``url``. Requests carry ``token`` unless it is ``None``."""

    def __init__(self, url: str, token: str | None, timeout_s: float) -> None:
        if not url.startswith(("http://", "https://")):
            raise InputError(f"--url: expected an address such as http://127.0.0.1:8000, not {url!r}")
        self.url = url.rstrip("/")
        self.headers = {"Content-Type": "application/json"}
        self._timeout_s = timeout_s
        if token is not None:
            if not (token.isascii() and token.isprintable()):
                raise InputError("WATTSHED_TOKEN holds characters that no token has")
            self.headers["Authorization"] = f"Bearer {token}"

    def url_of(self, path: str) -> str:
        return f"{self.url}/api/v1/{path}"

    def send(self, method: str, path: str, body: bytes | None, max_body_bytes: int | None) -> HttpResponse:
        """Return the response, whatever its status. Raises ``WattshedError`` if there is none."""
        try:
            return send_request(
                method,
                self.url_of(path),
                headers=self.headers,
                body=body,
                timeout_s=self._timeout_s,
                max_body_bytes=max_body_bytes,
            )
        except NoResponseError as error:
            raise WattshedError(f"no answer from {self.url}: {error.reason}") from None


def refusal_reason(response: HttpResponse) -> str:
    """Return the service's explanation of an error, or else the status's standard phrase."""
    try:
        return str(json.loads(response.body)["detail"])
    except (ValueError, KeyError, TypeError):
        return response.reason
