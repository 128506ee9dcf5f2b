"""Build a ``Day``, which holds a site's hourly energy by end use, and its temperatures, for one local day.

The daily models learn from such days, and a forecast starts from one.
"""

import numpy as np

from wattshed_models.core.end_uses import sum_end_uses
from wattshed_models.core.history.channels import channel_terms
from wattshed_models.core.local_time import LocalDay
from wattshed_models.core.series import Day
from wattshed_models.core.stage import Site
from wattshed_models.core.state import Floats
from wattshed_models.hems import Controller
from wattshed_stream.engine.stages.ev import EvState


def build_day(site: Site, local: LocalDay, channel_kwh: Floats, known_at_s: int) -> Day:
    """Sum a day's hourly kWh, which has a row for each channel, into end uses.

    The day also gets the temperatures known at ``known_at_s``, the detected EV charging if the car
    has no channel, and the devices that followed our setpoints.
    """
    buffer = site.buffer
    terms = buffer.end_uses
    installed = [column for column, channel in enumerate(buffer.channels) if channel.first_s < local.end_s]
    if 0 < len(installed) < len(buffer.channels):  # Leave out channels installed after this day.
        terms = channel_terms([buffer.channels[column] for column in installed])
        channel_kwh = channel_kwh[installed]
    kwh = sum_end_uses(terms, channel_kwh)
    if "grid" not in kwh:
        kwh["grid"] = np.full(local.hours, np.nan)
    if "ev" not in kwh:
        kwh["ev"] = site.state(EvState).detector.charging_kwh(local.hour_edges_s)
    temp_c = site.context.hourly_temp_c(local.start_s, local.hours, known_at_s)
    controller = site.state_or_none(Controller)
    return Day(
        local=local,
        grid_kwh=kwh["grid"],
        solar_kwh=kwh.get("solar"),
        battery_kwh=kwh.get("battery"),
        hot_water_kwh=kwh.get("hot_water"),
        hvac_kwh=kwh.get("hvac"),
        ev_kwh=kwh["ev"],
        controlled_kwh=kwh.get("controlled"),
        other_kwh=kwh.get("other"),
        temp_c=None if np.isnan(temp_c).all() else temp_c,
        steered=controller.steered_devices(local.start_s, local.end_s) if controller else frozenset(),
    )
