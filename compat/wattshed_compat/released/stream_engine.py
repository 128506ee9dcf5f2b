"""Map each name that was released in ``stream.engine`` to its present location."""

NEW_NAMES = {
    "Engine": "wattshed_stream.engine.Engine",
    "EngineOptions": "wattshed_stream.engine.EngineOptions",
    "SnapshotError": "wattshed_stream.engine.SnapshotError",
}
