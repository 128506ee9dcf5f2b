"""The report that ``replay`` writes."""

from collections.abc import Sequence
from pathlib import Path

from models.messages.base import QUALITIES
from wattshed.replay.digest import SiteDigest
from wattshed.reports.page import Report


def write_replay_report(digests: Sequence[SiteDigest], path: Path) -> None:
    report = Report("Replay", f"{len(digests)} sites")
    report.table(
        ["Site", *QUALITIES, "EV sessions", "Alerts"],
        [
            [
                d.settings.site,
                *(d.qualities.get(name, 0) for name in QUALITIES),
                len(d.ev_sessions),
                len(d.alerts),
            ]
            for d in digests
        ],
    )
    report.write(path)
