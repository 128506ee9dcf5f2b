"""The HTTP API under ``/api/v1``, and the dashboard that uses it."""

from stream.api.access import check_bind
from stream.api.app import create_app
from stream.api.limits import Limits

__all__ = ["Limits", "check_bind", "create_app"]
