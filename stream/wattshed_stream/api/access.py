"""Authenticate callers and check their role. A route gets its caller with ``Viewer`` or ``Operator``."""

import hmac
import ipaddress
import time
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from wattshed_common.errors import InputError
from wattshed_stream.api.limits import Limits, RateLimit
from wattshed_stream.store import Store
from wattshed_stream.store.tokens import Token, TokenRole, hash_secret

COOKIE = "wattshed_sign_in"
#: A change made with the cookie needs this header, which prevents cross-site request forgery. A browser lets
#: a page from another origin add a header only with the server's permission (CORS), which is never given.
PAGE_HEADER = "X-Wattshed-Page"
#: The names recorded for a caller who uses the token in the environment, and for a caller when no token is
#: needed. A stored token cannot have either name.
ENVIRONMENT_TOKEN_NAME = "$WATTSHED_TOKEN"
NO_TOKEN_NAME = "(local)"
#: A token of at least this many characters is taken to be too long to guess.
_MIN_UNGUESSABLE_LENGTH = 24


@dataclass(frozen=True)
class Caller:
    """The authenticated sender of a request."""

    #: The token's name, which the audit log records.
    name: str
    role: TokenRole


def is_loopback(host: str) -> bool:
    """Return whether a host name or IP address can only refer to this machine."""
    if host.lower().rstrip(".").rpartition(".")[2] == "localhost":
        return True
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def check_bind(host: str, store: Store, token: str | None) -> None:
    """Raise ``InputError`` if the host is beyond loopback and callers would not need a token."""
    if not is_loopback(host) and not (token or "").strip() and not store.tokens.any_created():
        raise InputError(
            f"will not listen on {host or 'every address'} without a token: "
            "set WATTSHED_TOKEN, or run `wattshed token create NAME --role operator`"
        )


def is_local(request: Request) -> bool:
    """Return whether a request came directly from this machine and was addressed to a loopback name.

    Checking the name prevents DNS rebinding, in which an attacker's host name is pointed at this machine.
    """
    if any(header in request.headers for header in ("forwarded", "x-forwarded-for", "x-real-ip")):
        return False
    try:
        host_header = urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
    except ValueError:
        return False
    # A Unix socket or an in-process client has no network address.
    peer = _address_of(request)
    has_ip_address = "." in peer or ":" in peer
    return is_loopback(host_header) and (is_loopback(peer) or not has_ip_address)


def _address_of(request: Request) -> str:
    return request.client.host if request.client else ""


def _unauthorised(detail: str) -> HTTPException:
    return HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


class Authenticator:
    """The check that identifies callers by bearer token or sign-in cookie, and limits their request rate."""

    def __init__(self, store: Store, secret: str | None, limits: Limits) -> None:
        self._tokens = store.tokens
        secret = (secret or "").strip()
        self._environment_token = (
            Token(hash_secret(secret), ENVIRONMENT_TOKEN_NAME, "operator") if secret else None
        )
        self._needs_token = self._environment_token is not None
        self._requests = RateLimit(limits.requests_per_s, limits.request_burst)
        self._failures = RateLimit(limits.failures_per_s, limits.failure_burst)

    def needs_token(self) -> bool:
        # Creating the first token takes effect at once, even while the service is running.
        self._needs_token = self._needs_token or self._tokens.any_created()
        return self._needs_token

    def authenticate(self, request: Request, bearer: str | None) -> Caller:
        """Return the caller, or raise an HTTP 401, 403 or 429."""
        if not self.needs_token():
            if not is_local(request):
                raise HTTPException(
                    403, "with no token set, the service answers only as localhost or 127.0.0.1"
                )
            self._requests.check(NO_TOKEN_NAME, "requests")
            return Caller(NO_TOKEN_NAME, "operator")
        if bearer is not None:
            token = self.token_with_secret(request, bearer)
            self._requests.check(token.name, "requests")
        elif cookie := request.cookies.get(COOKIE):
            token = self._token_signed_in(request, cookie)
            self._requests.check(hash_secret(cookie), "requests")
        else:
            raise _unauthorised("this needs a token: send the header `Authorization: Bearer TOKEN`")
        return Caller(token.name, token.role)

    def token_with_secret(self, request: Request, secret: str) -> Token:
        """Return the token that has this secret, or raise an HTTP 401 or 429."""
        secret = secret.strip()
        if self._environment_token and hmac.compare_digest(
            self._environment_token.secret_hash, hash_secret(secret)
        ):
            # A short token could be guessed, so an address over its limit is refused even with the right one.
            # A long token is exempt, so that a faulty client cannot lock out others behind the same proxy.
            if len(secret) < _MIN_UNGUESSABLE_LENGTH:
                self._failures.check(_address_of(request), "wrong tokens", cost=0)
            return self._environment_token
        token = self._tokens.with_secret(secret)
        if token is None:
            self._failures.check(_address_of(request), "wrong tokens")
            raise _unauthorised("this token is unknown or has been revoked")
        return token

    def _token_signed_in(self, request: Request, cookie: str) -> Token:
        if request.method not in ("GET", "HEAD") and PAGE_HEADER not in request.headers:
            raise HTTPException(403, f"a change made with the sign-in cookie needs the header {PAGE_HEADER}")
        sign_in = self._tokens.find_sign_in(cookie, int(time.time()))
        if sign_in is not None:
            is_environment = sign_in.token_name == ENVIRONMENT_TOKEN_NAME
            token = self._environment_token if is_environment else self._tokens.named(sign_in.token_name)
            if token is not None and sign_in.was_made_with(token):
                return token
        raise _unauthorised("this sign-in has ended; sign in again")


def authenticator_of(request: Request) -> Authenticator:
    return request.app.state.authenticator


Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def viewer(request: Request, bearer: Bearer) -> Caller:
    """Return the caller, who may have either role."""
    return authenticator_of(request).authenticate(request, bearer.credentials if bearer else None)


Viewer = Annotated[Caller, Depends(viewer)]


async def operator(caller: Viewer) -> Caller:
    """Return the caller, or raise an HTTP 403 unless they are an operator."""
    if caller.role != "operator":
        raise HTTPException(403, f"this needs an operator's token, and {caller.name} is a viewer's")
    return caller


Operator = Annotated[Caller, Depends(operator)]
