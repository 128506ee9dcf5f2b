"""Group a site's channels, including the phases of one circuit, into end uses."""

from collections.abc import Sequence

import numpy as np

from wattshed_common.messages.base import Role
from wattshed_models.core.state import Floats

#: The channels that add up to one end use, each as its index and its sign (+1 or -1).
SignedChannels = tuple[tuple[int, float], ...]

#: The roles that measure the energy which a site takes from the grid through its main meter.
IMPORT_ROLES: tuple[Role, ...] = ("grid", "grid_import")
#: The end uses that are simply the sum of the channels with one role.
_ROLE_BY_END_USE: dict[str, Role] = {
    "solar": "solar",
    "battery": "battery",
    "hot_water": "hot_water",
    "hvac": "hvac",
    "ev": "ev",
    "controlled": "controlled_load",
    "other": "other",
    "export": "grid_export",
}


def flow_of(role: Role) -> str:
    """What a role measures. One channel can replace another only if they measure the same flow."""
    return "import" if role in IMPORT_ROLES else role


def end_use_terms(roles: Sequence[Role]) -> dict[str, SignedChannels]:
    """Which channels add up to each end use that the site has, given each channel's role.

    The grid is the sum of the ``grid`` channels, or else import less export. Controlled load has a
    meter of its own, so it is added. Hot water, HVAC, the car and ``other`` are already included in the grid
    channels. A site with no import channel and no generation takes the sum of its loads as its grid.

    >>> end_use_terms(["grid_import", "grid_export"])["grid"]
    ((0, 1.0), (1, -1.0))
    """

    def with_role(*wanted: Role, sign: float = 1.0) -> SignedChannels:
        return tuple((index, sign) for index, role in enumerate(roles) if role in wanted)

    if "grid" in roles:
        grid = with_role("grid") + with_role("controlled_load")
    elif "grid_import" in roles:
        grid = with_role("grid_import") + with_role("grid_export", sign=-1.0) + with_role("controlled_load")
    elif with_role("solar", "battery", "grid_export"):
        grid = ()
    else:
        grid = with_role("hot_water", "hvac", "ev", "other", "controlled_load")
    terms = {"grid": grid} | {use: with_role(role) for use, role in _ROLE_BY_END_USE.items()}
    return {use: channels for use, channels in terms.items() if channels}


def sum_end_uses(terms: dict[str, SignedChannels], channel_kwh: Floats) -> dict[str, Floats]:
    """Each end use's kWh, from an array with a row for each channel. One missing phase makes a sum NaN."""
    sums: dict[str, Floats] = {}
    for use, channels in terms.items():
        total_kwh = np.zeros(channel_kwh.shape[1:])
        for index, sign in channels:
            total_kwh += sign * channel_kwh[index]
        sums[use] = total_kwh
    return sums
