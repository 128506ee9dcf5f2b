"""What the report needs of a site, small enough to keep for a whole fleet."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from models.messages.ev import EvSession
from models.messages.feeds import Weather
from models.messages.forecasts import WeatherFit
from models.messages.profiles import Profile
from models.messages.sites import SiteSettings
from models.messages.status import Alert, SiteSummary
from wattshed.replay.site_run import SiteOutputs


@dataclass(frozen=True)
class SiteDigest:
    settings: SiteSettings
    #: Number of values of each quality.
    qualities: dict[str, int]
    rejected: int
    profiles: list[Profile]
    ev_sessions: list[EvSession]
    alerts: list[Alert]
    weather_fit: WeatherFit | None
    summary: SiteSummary | None


def digest_of(outputs: SiteOutputs, intervals: pd.DataFrame, weather: Sequence[Weather]) -> SiteDigest:
    qualities = {str(quality): int(count) for quality, count in intervals["quality"].value_counts().items()}
    return SiteDigest(
        outputs.settings, qualities, len(outputs.dead_letters), outputs.profiles, outputs.ev_sessions,
        outputs.alerts, outputs.weather_fit, outputs.summary,
    )  # fmt: skip
