"""The names of ``stream.store``."""

NEW_NAMES = {
    "Retention": "wattshed_stream.store.Retention",
    "Store": "wattshed_stream.store.Store",
    "StoreUnavailable": "wattshed_stream.store.StoreUnavailable",
    "store_location": "wattshed_stream.store.store_location",
}
