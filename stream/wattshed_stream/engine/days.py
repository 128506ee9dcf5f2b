"""Build the ``Day`` that the models learn from."""

import numpy as np

from wattshed_models.core.context import SiteContext
from wattshed_models.core.end_uses import end_use_terms, sum_end_uses
from wattshed_models.core.history.interval_buffer import IntervalBuffer
from wattshed_models.core.local_time import LocalDay
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats
from wattshed_models.ev import EvDetector


def day_from(
    local: LocalDay,
    ledger: IntervalBuffer,
    hourly_kwh: Floats,
    detector: EvDetector,
    steered: frozenset[str],
    context: SiteContext,
    known_at_s: int,
) -> Day:
    """From the ledger's hourly values, a row per channel."""
    terms = ledger.terms
    fitted = [place for place, channel in enumerate(ledger.channels) if channel.first_s < local.end_s]
    if fitted and len(fitted) < len(ledger.channels):  # A channel added since is no gap in this day.
        terms, hourly_kwh = end_use_terms([ledger.roles[place] for place in fitted]), hourly_kwh[fitted]
    uses = sum_end_uses(terms, hourly_kwh)
    temp_c = context.hourly_temp_c(local.start_s, local.hours, known_at_s)
    return Day(
        local,
        uses["grid"] if "grid" in uses else np.full(local.hours, np.nan),
        solar_kwh=uses.get("solar"),
        battery_kwh=uses.get("battery"),
        hot_water_kwh=uses.get("hot_water"),
        hvac_kwh=uses.get("hvac"),
        ev_kwh=uses["ev"] if "ev" in uses else detector.charging_kwh(local.hour_edges_s),
        controlled_kwh=uses.get("controlled"),
        other_kwh=uses.get("other"),
        temp_c=None if np.isnan(temp_c).all() else temp_c,
        steered=steered,
    )
