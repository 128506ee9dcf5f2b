"""What a shell may choose about the engine. Workers of one service must all choose alike."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class EngineOptions:
    #: Plan the sites that have devices.
    planning: bool = True
    #: Seconds of readings between forecast refreshes; 0 leaves only the one at midnight.
    forecast_refresh_s: int = 8 * 3600
    #: The same for a planned site, whose setpoints depend on it.
    planned_forecast_refresh_s: int = 3600
    #: Keep the sums by group that go out on ticks.
    group_sums: bool = True
    #: A site is silent after this long, or three of its intervals if that is longer.
    silent_after_s: int = 20 * 60
    #: Readings older than this, or than one interval if that is longer, are history and get no plan.
    fresh_for_s: int = 15 * 60
    #: Keep all the weather given, not about a year of it. For a replay, whose input is finite.
    keep_all_weather: bool = False
    #: Let a model's exception out, in place of an alert. For tests.
    raise_faults: bool = False
