"""The service: the engine, the logs that feed it, the store, the API and the metrics."""
