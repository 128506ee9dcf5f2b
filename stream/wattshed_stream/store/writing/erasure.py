"""Erase a site, and record the erasure so that replaying the log cannot restore the site.

A version is a number that rises with the position in the input log of the record that produced an output. An
erasure has one too, and removes only what is no newer than itself.
"""

import hashlib

from sqlalchemy import Connection, delete, select

from wattshed_stream.store import schema
from wattshed_stream.store.database import insert_into
from wattshed_stream.store.writing.site_index import rebuild_site_row


def _site_hash(site: str) -> str:
    return hashlib.sha256(site.encode()).hexdigest()


class ErasureTracker:
    """Applies and looks up the erasures that affect one transaction's outputs."""

    def __init__(self, connection: Connection, lowest_version: int) -> None:
        self._connection = connection
        recent = select(schema.erasures).where(schema.erasures.c.version >= lowest_version)
        self._versions: dict[str, int] = {row.site_hash: row.version for row in connection.execute(recent)}

    def covers(self, site: str, version: int) -> bool:
        """Return whether the site was erased at or after this version."""
        if not self._versions or not site:
            return False
        erased_at = self._versions.get(_site_hash(site))
        return erased_at is not None and version <= erased_at

    def erase(self, site: str, version: int) -> bool:
        """Delete the site's rows up to this version. Returns false if a later erasure was already applied."""
        site_hash = _site_hash(site)
        erased_at = self._versions.get(site_hash)
        if erased_at is not None and erased_at >= version:
            return erased_at == version
        self._versions[site_hash] = version
        statement = insert_into(self._connection, schema.erasures).values(
            site_hash=site_hash, version=version
        )
        self._connection.execute(
            statement.on_conflict_do_update(index_elements=["site_hash"], set_={"version": version})
        )
        for table in schema.metadata.tables.values():
            if "site" in table.c:
                statement = delete(table).where(table.c.site == site)
                # Rows from after the erasure may already be stored, and are kept. Dead letters are all
                # deleted, because their versions may come from another log.
                if "version" in table.c and table is not schema.dead_letters:
                    statement = statement.where(table.c.version <= version)
                self._connection.execute(statement)
        rebuild_site_row(self._connection, site)
        return True
