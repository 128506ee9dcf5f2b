"""The HTTP API under ``/api/v1``, and the dashboard that uses it."""

from wattshed_stream.api.access import check_bind
from wattshed_stream.api.app import create_app
from wattshed_stream.api.limits import Limits

__all__ = ["Limits", "check_bind", "create_app"]
