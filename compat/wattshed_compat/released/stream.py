"""The released ``stream`` package held only subpackages, so it has no names to map to new ones."""

NEW_NAMES: dict[str, str] = {}
