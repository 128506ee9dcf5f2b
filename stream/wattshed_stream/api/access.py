"""Who is calling, and what they may do. A route names its caller with ``Viewer`` or ``Operator``."""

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
#: A page of another origin cannot add a header without a preflight, which is never granted.
PAGE_HEADER = "X-Wattshed-Page"
#: No stored token can have these names.
ENVIRONMENT_TOKEN_NAME = "$WATTSHED_TOKEN"
NO_TOKEN_NAME = "(local)"
_UNGUESSABLE_LENGTH = 24


@dataclass(frozen=True)
class Caller:
    #: The token's name, for the record of actions.
    name: str
    role: TokenRole


def is_loopback(host: str) -> bool:
    if host.lower().rstrip(".").rpartition(".")[2] == "localhost":
        return True
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def check_bind(host: str, store: Store, token: str | None) -> None:
    """Refuse to listen beyond loopback unless callers will need a token."""
    if not is_loopback(host) and not (token or "").strip() and not store.tokens.any_created():
        raise InputError(
            f"will not listen on {host or 'every address'} without a token: "
            "set WATTSHED_TOKEN, or run `wattshed token create NAME --role operator`"
        )


def is_local(request: Request) -> bool:
    """From this machine, not through a proxy, and under a name that no one else's DNS controls."""
    if any(header in request.headers for header in ("forwarded", "x-forwarded-for", "x-real-ip")):
        return False
    try:
        named = urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
    except ValueError:
        return False
    # A Unix socket or an in-process client has no network address.
    peer = _address_of(request)
    return is_loopback(named) and (is_loopback(peer) or not any(mark in peer for mark in ".:"))


def _address_of(request: Request) -> str:
    return request.client.host if request.client else ""


def _unauthorised(detail: str) -> HTTPException:
    return HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


class Gate:
    def __init__(self, store: Store, secret: str | None, limits: Limits) -> None:
        self._tokens = store.tokens
        secret = (secret or "").strip()
        self._environment = Token(hash_secret(secret), ENVIRONMENT_TOKEN_NAME, "operator") if secret else None
        self._is_locked = self._environment is not None
        self._requests = RateLimit(limits.requests_per_s, limits.request_burst)
        self._failures = RateLimit(limits.failures_per_s, limits.failure_burst)

    def needs_token(self) -> bool:
        # The first token, made while the service runs, locks it at once.
        self._is_locked = self._is_locked or self._tokens.any_created()
        return self._is_locked

    def admit(self, request: Request, bearer: str | None) -> Caller:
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
        secret = secret.strip()
        if self._environment and hmac.compare_digest(self._environment.secret_hash, hash_secret(secret)):
            # Over the limit, a right guess must fare no better than a wrong one. A long token cannot
            # be guessed, so its users need not suffer for a faulty client behind the same proxy.
            if len(secret) < _UNGUESSABLE_LENGTH:
                self._failures.check(_address_of(request), "wrong tokens", cost=0)
            return self._environment
        if (token := self._tokens.with_secret(secret)) is None:
            self._failures.check(_address_of(request), "wrong tokens")
            raise _unauthorised("this token is unknown or has been revoked")
        return token

    def _token_signed_in(self, request: Request, cookie: str) -> Token:
        if request.method not in ("GET", "HEAD") and PAGE_HEADER not in request.headers:
            raise HTTPException(403, f"a change made with the sign-in cookie needs the header {PAGE_HEADER}")
        sign_in = self._tokens.find_sign_in(cookie, int(time.time()))
        if sign_in is not None:
            is_environment = sign_in.token_name == ENVIRONMENT_TOKEN_NAME
            token = self._environment if is_environment else self._tokens.named(sign_in.token_name)
            if token is not None and sign_in.was_made_with(token):
                return token
        raise _unauthorised("this sign-in has ended; sign in again")


def gate_of(request: Request) -> Gate:
    return request.app.state.gate


Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def viewer(request: Request, bearer: Bearer) -> Caller:
    return gate_of(request).admit(request, bearer.credentials if bearer else None)


Viewer = Annotated[Caller, Depends(viewer)]


async def operator(caller: Viewer) -> Caller:
    if caller.role != "operator":
        raise HTTPException(403, f"this needs an operator's token, and {caller.name} is a viewer's")
    return caller


Operator = Annotated[Caller, Depends(operator)]
