"""The names of ``stream.api``."""

NEW_NAMES = {
    "Limits": "wattshed_stream.api.Limits",
    "check_bind": "wattshed_stream.api.check_bind",
    "create_app": "wattshed_stream.api.create_app",
}
