"""The audit log, which records who changed what."""

import secrets
import time

import msgspec
from sqlalchemy import insert, select

from wattshed_stream.store.database import Database
from wattshed_stream.store.queries.paging import Page, page_of
from wattshed_stream.store.schema import actions


class Action(msgspec.Struct, frozen=True):
    """One change that an operator or another system made."""

    at_s: int
    #: The name of the token that was used.
    actor: str
    action: str
    subject: str = ""
    #: If this is set, the action is erased when that site is.
    site: str = ""


class ActionLog:
    """Records and lists actions."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def record(self, action: Action) -> None:
        action_id = f"{time.time_ns():020}-{secrets.token_hex(4)}"
        with self._database.writing() as connection:
            connection.execute(insert(actions), {"id": action_id} | msgspec.structs.asdict(action))

    def has_any(self, site: str, since_s: int) -> bool:
        """Return whether anyone has acted on the site since this time."""
        query = select(actions.c.id).where(actions.c.at_s >= since_s, actions.c.site == site).limit(1)
        with self._database.reading() as connection:
            return connection.scalar(query) is not None

    def recent(self, limit: int | None = None, offset: int = 0) -> Page[Action]:
        """Return a page of actions, newest first."""
        query = select(*actions.c[Action.__struct_fields__]).order_by(
            actions.c.at_s.desc(), actions.c.id.desc()
        )
        with self._database.reading() as connection:
            page = page_of(connection, query, limit, offset)
        return Page([Action(*row) for row in page.items], page.total)
