"""Erase a site, and remember enough to keep a replay of the log from bringing it back."""

import hashlib

from sqlalchemy import Connection, delete, select

from stream.store import schema
from stream.store.database import insert_into
from stream.store.site_index import describe_sites


def _site_hash(site: str) -> str:
    return hashlib.sha256(site.encode()).hexdigest()


class Erasures:
    """The erasures that bear on one transaction's outputs."""

    def __init__(self, connection: Connection, lowest_version: int) -> None:
        self._connection = connection
        recent = select(schema.erasures).where(schema.erasures.c.version >= lowest_version)
        self._versions: dict[str, int] = {row.site_hash: row.version for row in connection.execute(recent)}

    def covers(self, site: str, version: int) -> bool:
        """Whether the site was erased at or after this version."""
        if not self._versions or not site:
            return False
        return version <= self._versions.get(_site_hash(site), version - 1)

    def erase(self, site: str, version: int) -> bool:
        """Delete what the site had up to this version. False if a later erasure has been applied."""
        site_hash = _site_hash(site)
        erased_at = self._versions.get(site_hash)
        if erased_at is not None and erased_at >= version:
            return erased_at == version
        self._versions[site_hash] = version
        statement = insert_into(self._connection, schema.erasures).values(
            site_hash=site_hash, version=version
        )
        self._connection.execute(statement.on_conflict_do_update(["site_hash"], set_={"version": version}))
        # What the site sent after the erasure stays, if this is a replay that reaches it again.
        has_returned = False
        for table in schema.metadata.tables.values():
            if "site" not in table.c or table is schema.sites:
                continue
            of_site = table.c.site == site
            if "version" in table.c and table is not schema.dead_letters:
                self._connection.execute(delete(table).where(of_site, table.c.version <= version))
                has_returned |= self._connection.scalar(select(1).where(of_site).limit(1)) is not None
            else:
                self._connection.execute(delete(table).where(of_site))
        if has_returned:
            describe_sites(self._connection, [site])
        else:
            self._connection.execute(delete(schema.sites).where(schema.sites.c.site == site))
        return True
