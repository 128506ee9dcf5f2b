"""The store, which keeps the engine's outputs in SQLite or PostgreSQL.

``Store`` is the entry point. ``writing`` turns messages into rows, and ``queries`` reads them back.
"""

from wattshed_stream.store.database import StoreUnavailable, store_location
from wattshed_stream.store.retention import Retention
from wattshed_stream.store.store import Store

__all__ = ["Retention", "Store", "StoreUnavailable", "store_location"]
