"""``stream`` had no names of its own, only packages."""

NEW_NAMES: dict[str, str] = {}
