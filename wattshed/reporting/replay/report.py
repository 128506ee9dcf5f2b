"""Put the report of ``wattshed replay`` together from its sections."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wattshed.reporting.formatting import counted, date_range, number, percent
from wattshed.reporting.page import Picture, Report
from wattshed.reporting.replay.charging import add_charging
from wattshed.reporting.replay.forecasts import add_forecasts, fleet_accuracy
from wattshed.reporting.replay.profiles import add_profiles
from wattshed.reporting.replay.quality import add_data_quality
from wattshed.reporting.replay.sites import MAX_PLOTTED_SITES, add_sites, site_picture
from wattshed.reporting.replay.weather import add_weather_response
from wattshed.studies.replay.digest import ACTUAL_COLUMN, SiteDigest
from wattshed_models.profiles.factors import factors_of

_FOOTER = (
    "Made by wattshed replay. Times are each site's own, and power is the mean of an hour. Profiles follow "
    'Mohseni, Rutovitz, Smith and McCoy, "Residential load profiles for Heyfield, Victoria" (2023).'
)


class ReplayReport:
    """The replay report, which collects each site's results as they arrive and then writes the page.

    In a fleet small enough for every site to be plotted, a site's figure is drawn as soon as it is added,
    while the other sites are still being replayed. In a larger fleet, which sites to plot is known only at
    the end.
    """

    def __init__(self, site_count: int) -> None:
        self._plots_every_site = site_count <= MAX_PLOTTED_SITES
        self._digests: list[SiteDigest] = []
        self._pictures: dict[SiteDigest, Picture | None] = {}

    def add(self, digest: SiteDigest) -> None:
        self._digests.append(digest)
        if self._plots_every_site:
            self._pictures[digest] = site_picture(digest)

    def write(self, path: Path) -> None:
        digests = self._digests
        report = Report("Meter data report", _subtitle(digests), footer=_FOOTER)
        report.headline(_headline_numbers(digests))
        add_profiles(report, digests)
        add_data_quality(report, digests)
        add_weather_response(report, digests)
        add_charging(report, digests)
        add_forecasts(report, digests)
        add_sites(report, digests, already_drawn=self._pictures)
        report.write(path)


def _subtitle(digests: Sequence[SiteDigest]) -> str:
    sites = counted(len(digests), "site")
    dates = np.concatenate([digest.quality.dates for digest in digests])
    return f"{sites}, {date_range(dates)}" if len(dates) else sites


def _headline_numbers(digests: Sequence[SiteDigest]) -> dict[str, str]:
    seconds = np.sum([digest.quality.seconds.sum(axis=0) for digest in digests], axis=0)
    factors = factors_of([digest.hours for digest in digests if digest.hours])
    return {
        "measured": percent(seconds[ACTUAL_COLUMN] / max(seconds.sum(), 1)),
        "kWh a day per site": number(24 * factors.mean_kw, places=1),
        "kW per site at the peak": number(factors.peak_kw),
        "EV sessions": f"{sum(len(digest.ev_sessions) for digest in digests):,}",
        "of hours in p10 to p90": percent(fleet_accuracy(digests).coverage),
        "alerts": f"{sum(len(digest.alerts) for digest in digests):,}",
    }
