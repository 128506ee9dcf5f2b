"""Phrases that the devices share in the reasons that they give for their setpoints."""

from wattshed_models.devices.interface import IDLE_KW
from wattshed_models.planning import PlanStep


def in_cents(dollars_per_kwh: float) -> str:
    """A price as a householder reads it.

    >>> in_cents(0.213)
    '21.3 c/kWh'
    """
    return f"{dollars_per_kwh * 100:.1f} c/kWh"


def energy_source(step: PlanStep) -> str:
    """Where a load's energy comes from in this step, as words that can follow "Heat" or "Charge"."""
    if step.grid_kw > IDLE_KW:
        return f"at {in_cents(step.import_per_kwh)}"
    if step.battery_kw > IDLE_KW:
        return "from the battery"
    return "from surplus solar"
