"""The names of ``stream.engine``."""

NEW_NAMES = {
    "Engine": "wattshed_stream.engine.Engine",
    "EngineOptions": "wattshed_stream.engine.EngineOptions",
    "SnapshotError": "wattshed_stream.engine.SnapshotError",
}
