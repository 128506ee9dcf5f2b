"""Take settings, feeds and open alerts from the store, for an engine that started with no state.

That happens after a backup is restored, or when the log or its checkpoints have been lost. The site's models
then come back by a rebuild.
"""

import msgspec

from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.history import HistoryChanged, RestoreFeeds, RestoreSite
from wattshed_common.messages.settings.edits import SettingsEdit
from wattshed_common.messages.status import Alert
from wattshed_common.messages.wire import Output
from wattshed_models.core.alerts import OpenAlerts, alert_key
from wattshed_models.core.local_time import DAY_S
from wattshed_models.settings.differences import first_change_to_results_s
from wattshed_stream.engine.group_loads import OPEN_SLOTS_S
from wattshed_stream.engine.late.settings_and_weather import after_backdated_settings
from wattshed_stream.engine.liveness import SILENT_SITE
from wattshed_stream.engine.partition_context import PartitionState
from wattshed_stream.engine.pipeline import SitePipeline
from wattshed_stream.engine.site_state import EngineSite

#: The state that would clear a restored alert is gone. It is cleared after this long, and is raised again if
#: its cause remains.
_RESTORED_ALERT_LIFE_S = 2 * DAY_S
_LONG_AGO_S = 1


def restore_feeds(partition: PartitionState, feeds: RestoreFeeds) -> None:
    for message in feeds.messages:
        if isinstance(message, Weather):
            partition.stations.update(message)
        elif isinstance(message, Prices):
            partition.prices.update(message)
        else:
            partition.feeders.setdefault(message.feeder, message)


def restore_site(
    site: EngineSite, stored: RestoreSite, partition: PartitionState, pipeline: SitePipeline
) -> list[Output]:
    """Give a site what the store knows and it does not, and ask for a rebuild if that includes readings."""
    out: list[Output] = []
    saved = site.saved
    now_s = max(stored.at_s, partition.now_s or 0)
    known_from_s = saved.cleaner.earliest_s
    saved.held_edits = [edit for edit in saved.held_edits if not _is_stored(edit, stored)]
    before = saved.settings_history
    history = before.merged(stored.settings_history)
    if not history.is_unset and (history != before or history != stored.settings_history):
        pipeline.set_settings_history(site, history, now_s, out)
        differs_from_s = first_change_to_results_s(before, history)
        if known_from_s is not None and differs_from_s is not None:
            # Readings came first, and were cleaned and summed without these settings.
            out += after_backdated_settings(site, max(known_from_s, differs_from_s), before, now_s)
    if stored.span_s is None or saved.restored_until_s:
        return out
    first_s, last_s = stored.span_s
    if known_from_s is not None and known_from_s <= first_s:
        return out
    saved.restored_until_s = last_s
    out += _adopt_alerts(site.alerts, stored.open_alerts, partition, now_s)
    if known_from_s is None and any(alert.kind == SILENT_SITE.name for alert in stored.open_alerts):
        saved.liveness.last_reading_s = _LONG_AGO_S  # Otherwise its silence would be timed from now.
    # The days that were open when the state was lost have not been learned yet.
    out.append(HistoryChanged(site.id, "rebuild", start_s=last_s - OPEN_SLOTS_S, end_s=last_s, at_s=now_s))
    # The engine starts its sums again, and they replace the stored ones for the same half hours.
    out.append(HistoryChanged(site.id, "recount", start_s=now_s - OPEN_SLOTS_S, end_s=now_s, at_s=now_s))
    return out


def _is_stored(encoded_edit: bytes, stored: RestoreSite) -> bool:
    """Whether the stored settings include an edit. To apply it again would make it hold from now as well."""
    at_s = msgspec.json.decode(encoded_edit, type=SettingsEdit).at_s
    return at_s is not None and at_s <= stored.last_edit_s


def finish_restoring(partition: PartitionState, fleet_alerts: tuple[Alert, ...], now_s: int) -> list[Alert]:
    partition.has_read_store = True
    return _adopt_alerts(partition.alerts, fleet_alerts, partition, now_s) if partition.partition == 0 else []


def clear_restored_alerts(partition: PartitionState, sites: dict[str, EngineSite], now_s: int) -> list[Alert]:
    """Clear the restored alerts that are still open, once their time is up."""
    if not partition.restored_alerts or now_s < partition.restored_s + _RESTORED_ALERT_LIFE_S:
        return []
    cleared = []
    for alert in partition.restored_alerts:
        site = sites.get(alert.site)
        alerts = partition.alerts if site is None else site.alerts
        key = alert_key(alert.kind, alert.subject)
        if key in alerts.by_key and alerts.by_key[key].id == alert.id:
            cleared += alerts.clear(key, now_s)
    partition.restored_alerts = []
    return cleared


def _adopt_alerts(
    alerts: OpenAlerts, stored: tuple[Alert, ...], partition: PartitionState, now_s: int
) -> list[Alert]:
    """Take over open alerts. Returns, cleared, any that the engine has raised again in the meantime."""
    superseded = []
    for alert in stored:
        held = alerts.by_key.setdefault(alert_key(alert.kind, alert.subject), alert)
        if held.id != alert.id:
            superseded.append(msgspec.structs.replace(alert, cleared_s=max(now_s, alert.raised_s)))
        elif held is alert and alert.kind != SILENT_SITE.name:
            partition.restored_alerts.append(alert)
            partition.restored_s = now_s
    return superseded
