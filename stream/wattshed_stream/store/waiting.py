"""Open the store for a part of the service that may have been started before PostgreSQL."""

import logging
import threading
from pathlib import Path

from wattshed_stream.store.database import StoreUnavailable, parse_location
from wattshed_stream.store.store import Store

log = logging.getLogger(__name__)

_RETRY_S = 2.0
#: The driver gives no error code for a failed connection, so a refusal is known by its words.
_REFUSALS = (
    "authentication failed",
    "no password supplied",
    "pg_hba.conf",
    "does not exist",
    "permission denied",
)


def open_when_reachable(location: str | Path, stop: threading.Event) -> Store | None:
    """Return the store, or ``None`` if ``stop`` is set first. Errors that waiting cannot mend are raised."""
    is_file = parse_location(location).get_backend_name() == "sqlite"
    logged_error = ""
    while not stop.is_set():
        try:
            return Store(location)
        except StoreUnavailable as error:
            if is_file or any(words in str(error) for words in _REFUSALS):
                raise
            if str(error) != logged_error:
                log.warning("%s; will try again", error)
            logged_error = str(error)
        stop.wait(_RETRY_S)
    return None
