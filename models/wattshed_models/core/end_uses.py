"""Group a site's channels, phases included, into end uses."""

from collections.abc import Sequence

import numpy as np

from wattshed_common.messages.base import Role
from wattshed_models.core.state import Floats

#: The channels that make up an end use, each with its sign.
Terms = tuple[tuple[int, float], ...]

_SUMMED: dict[str, Role] = {
    "solar": "solar", "battery": "battery", "hot_water": "hot_water", "hvac": "hvac", "ev": "ev",
    "controlled": "controlled_load", "other": "other", "export": "grid_export",
}  # fmt: skip


def end_use_terms(roles: Sequence[Role]) -> dict[str, Terms]:
    """Which channels add up to each end use that the site has.

    The grid is the sum of the ``grid`` channels, or else import less export. Controlled load has a
    meter of its own, so it is added; hot water, HVAC, the car and ``other`` are already inside.
    A site with no import channel and no generation takes the sum of its loads as its grid.
    """

    def having(*wanted: Role, sign: float = 1.0) -> Terms:
        return tuple((index, sign) for index, role in enumerate(roles) if role in wanted)

    grid = having("grid") or having("grid_import")
    if grid and not having("grid"):
        grid += having("grid_export", sign=-1.0)
    if grid:
        grid += having("controlled_load")
    elif not having("solar", "battery", "grid_export"):
        grid = having("hot_water", "hvac", "ev", "other", "controlled_load")
    terms = {"grid": grid} | {use: having(role) for use, role in _SUMMED.items()}
    return {use: channels for use, channels in terms.items() if channels}


def sum_end_uses(terms: dict[str, Terms], channel_kwh: Floats) -> dict[str, Floats]:
    """Each end use from an array with a row per channel. One missing phase makes the sum NaN."""
    sums: dict[str, Floats] = {}
    for use, channels in terms.items():
        total = np.zeros(channel_kwh.shape[1:])
        for index, sign in channels:
            total += sign * channel_kwh[index]
        sums[use] = total
    return sums
