"""The choices that ``replay``, ``serve`` and ``worker`` make about the engine."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class EngineOptions:
    """All the workers of one service must use the same options."""

    #: Plan the sites that have devices.
    planning: bool = True
    #: Seconds of readings between forecasts. With 0, a site is forecast only at its midnight.
    forecast_refresh_s: int = 8 * 3600
    #: The same for a planned site, whose setpoints depend on its forecast.
    planned_forecast_refresh_s: int = 3600
    #: Keep sums by group and feeder, and publish them on ticks.
    group_sums: bool = True
    #: A site is silent after this long, or after three of its intervals if that is longer.
    silent_after_s: int = 20 * 60
    #: A reading older than this, or than one interval if that is longer, is history and causes no plan.
    fresh_for_s: int = 15 * 60
    #: Keep all weather, and not only the last 400 days. This suits a replay, whose input is finite.
    keep_all_weather: bool = False
    #: Raise a stage's exception, instead of reporting it as an alert. This suits tests.
    raise_faults: bool = False
