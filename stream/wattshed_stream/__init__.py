"""The service: the engine and the shells that feed it, the store, the API and the metrics."""
