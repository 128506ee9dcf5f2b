"""Bearer tokens and the dashboard's sign-ins. Only hashes of their secrets are stored."""

import hashlib
import hmac
import re
import secrets
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import ColumnElement, delete, exc, insert, select, update

from wattshed_common.errors import InputError
from wattshed_stream.store.database import Database
from wattshed_stream.store.schema import sign_ins, tokens

TokenRole = Literal["viewer", "operator"]
_NAME = re.compile(r"\w[\w .@-]{0,63}")


def hash_secret(secret: str) -> str:
    # The secrets are 256 random bits, so a slow hash would add nothing.
    return hashlib.sha256(secret.encode()).hexdigest()


@dataclass(frozen=True)
class Token:
    """An API token as it is stored, without its secret."""

    secret_hash: str
    name: str
    role: TokenRole
    created_s: int = 0
    revoked_s: int | None = None


@dataclass(frozen=True)
class SignIn:
    """A dashboard sign-in, which is valid only while its token is valid."""

    token_name: str
    _secret: str
    _proof: str

    def was_made_with(self, token: Token) -> bool:
        return hmac.compare_digest(self._proof, _proof(self._secret, token))


def _proof(sign_in_secret: str, token: Token) -> str:
    """Return a hash that ties a sign-in to its token, without revealing either secret."""
    return hmac.new(sign_in_secret.encode(), token.secret_hash.encode(), "sha256").hexdigest()


class TokenStore:
    """Creates, finds and revokes tokens and sign-ins."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, name: str, role: TokenRole, now_s: int) -> str:
        """Create a token and return its secret, which is not stored and cannot be shown again."""
        if not _NAME.fullmatch(name):
            raise InputError(f"token name {name!r}: expected up to 64 letters, digits, spaces and . @ - _")
        secret = f"wattshed_{secrets.token_urlsafe(32)}"
        row = {"secret_hash": hash_secret(secret), "name": name, "role": role, "created_s": now_s}
        try:
            with self._database.writing() as connection:
                connection.execute(insert(tokens), row)
        except exc.IntegrityError:
            raise InputError(f"a token is or was named {name!r}; choose another name") from None
        return secret

    def revoke(self, name: str, now_s: int) -> None:
        if not self._where(tokens.c.name == name):
            raise InputError(f"no token is named {name!r}; `wattshed token list` shows them")
        with self._database.writing() as connection:
            is_unrevoked = tokens.c.revoked_s.is_(None)
            connection.execute(
                update(tokens).where(tokens.c.name == name, is_unrevoked).values(revoked_s=now_s)
            )
            connection.execute(delete(sign_ins).where(sign_ins.c.token_name == name))

    def all(self) -> list[Token]:
        return self._where()

    def any_created(self) -> bool:
        """Return whether any token was ever created.

        Revoked tokens count, so that revoking the last one does not open the service to everyone.
        """
        with self._database.reading() as connection:
            return connection.scalar(select(tokens.c.name).limit(1)) is not None

    def with_secret(self, secret: str) -> Token | None:
        """Return the unrevoked token that has this secret, if there is one."""
        return self._unrevoked(tokens.c.secret_hash == hash_secret(secret))

    def named(self, name: str) -> Token | None:
        """Return the unrevoked token that has this name, if there is one."""
        return self._unrevoked(tokens.c.name == name)

    def sign_in(self, token: Token, now_s: int, lifetime_s: int) -> str:
        """Return a secret for a cookie, which is accepted in place of the token until it expires."""
        secret = secrets.token_urlsafe(32)
        row = {"secret_hash": hash_secret(secret), "token_name": token.name, "proof": _proof(secret, token)}
        with self._database.writing() as connection:
            connection.execute(delete(sign_ins).where(sign_ins.c.expires_s <= now_s))
            connection.execute(insert(sign_ins), row | {"expires_s": now_s + lifetime_s})
        return secret

    def find_sign_in(self, secret: str, now_s: int) -> SignIn | None:
        query = select(sign_ins).where(
            sign_ins.c.secret_hash == hash_secret(secret), sign_ins.c.expires_s > now_s
        )
        with self._database.reading() as connection:
            row = connection.execute(query).first()
        return None if row is None else SignIn(row.token_name, secret, row.proof)

    def sign_out(self, secret: str) -> None:
        with self._database.writing() as connection:
            connection.execute(delete(sign_ins).where(sign_ins.c.secret_hash == hash_secret(secret)))

    def _unrevoked(self, condition: ColumnElement[bool]) -> Token | None:
        return next(iter(self._where(condition, tokens.c.revoked_s.is_(None))), None)

    def _where(self, *conditions: ColumnElement[bool]) -> list[Token]:
        with self._database.reading() as connection:
            rows = connection.execute(select(tokens).where(*conditions).order_by(tokens.c.name))
            return [Token(**row._asdict()) for row in rows]
