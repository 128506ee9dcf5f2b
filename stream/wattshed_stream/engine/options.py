"""The engine's options, which the ``replay``, ``serve`` and ``worker`` commands set."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class EngineOptions:
    """The settings of an engine. All the workers of one service must use the same ones."""

    #: Whether to make plans and setpoints for the sites that have controllable devices.
    planning: bool = True
    #: The time between a site's forecasts, measured by its readings' timestamps. With 0, a site is forecast
    #: only at its midnight.
    forecast_refresh_s: int = 8 * 3600
    #: The time between forecasts for a site with controllable devices, whose setpoints depend on them.
    planned_forecast_refresh_s: int = 3600
    #: Whether to sum the sites' energy by group and feeder, and to publish the sums periodically.
    group_sums: bool = True
    #: A site gets a ``silent_site`` alert after sending no reading for this long, or for three of its
    #: intervals if that is longer.
    silent_after_s: int = 20 * 60
    #: A reading older than this, or than one interval if that is longer, triggers no plan, so that a backlog
    #: of old readings cannot switch a device.
    fresh_for_s: int = 15 * 60
    #: Keep all weather, and not only the last 400 days. This suits a replay, whose input is finite.
    keep_all_weather: bool = False
    #: Raise a stage's exception, instead of reporting it as an alert. This suits tests.
    raise_faults: bool = False
