"""Deal with readings for times that a live site has already passed, and with withdrawals."""

from collections import defaultdict

import msgspec

from wattshed_common.messages.base import Quality
from wattshed_common.messages.history import HistoryChanged, Withdrawal, WithdrawnValue
from wattshed_common.messages.readings import MONITOR_SOURCE, Interval, Lateness, Outdated, Reading
from wattshed_common.messages.wire import Output
from wattshed_models.cleaning import validate
from wattshed_models.cleaning.overwrites import covers_measured_past
from wattshed_models.cleaning.reading_alerts import OVERWRITES_HELD
from wattshed_models.core.history.interval_buffer import LONGEST_INTERVAL_S, SHORTEST_INTERVAL_S
from wattshed_stream.engine.partition_context import PartitionState
from wattshed_stream.engine.site_state import EngineSite

_NO_VALUE: Quality = "missing"


def lateness_of(site: EngineSite, reading: Reading, partition: PartitionState) -> Lateness | None:
    """How a reading that is about to be cleaned came late, or ``None`` if it did not.

    It is always ``None`` in a replay, which has no store to correct.
    """
    if partition.now_s is None and not reading.source:
        return None
    cleaner, channels, start_s = site.saved.cleaner, site.buffer.channels, reading.start_s
    if not SHORTEST_INTERVAL_S <= reading.duration_s <= LONGEST_INTERVAL_S:
        return _lateness(site, reading, partition, outdates="nothing")
    is_closed = start_s < site.buffer.closed_until_s
    # The EV detector can take a late reading into a gap, but cannot go back to any other time.
    is_before_first = bool(channels) and all(start_s < channel.first_s for channel in channels)
    is_posted_correction = bool(reading.source) and covers_measured_past(reading, cleaner)
    if is_closed or is_before_first or is_posted_correction:
        return _lateness(site, reading, partition, outdates="models")
    lateness = lateness_of_next(site, reading, partition)
    if lateness is None and start_s < cleaner.newest_end_s:
        return _lateness(site, reading, partition, outdates="nothing")
    return lateness


def lateness_of_next(site: EngineSite, reading: Reading, partition: PartitionState) -> Lateness | None:
    """As ``lateness_of``, for the reading that follows the site's newest. Only its age can make it late."""
    station = site.context.station
    # Only the store still has the temperatures of so early a time.
    is_before_weather = station is not None and partition.stations.has_dropped(station, reading.start_s)
    if reading.start_s < site.saved.restored_until_s or is_before_weather:
        return _lateness(site, reading, partition, outdates="models")
    if reading.start_s < partition.loads.earliest_s:
        return _lateness(site, reading, partition, outdates="group_sums")
    return None


def _lateness(site: EngineSite, reading: Reading, partition: PartitionState, outdates: Outdated) -> Lateness:
    # Until a restored site is rebuilt, only the store knows which of its times were measured.
    may_replace = reading.is_correction or reading.start_s >= site.saved.restored_until_s
    source = reading.source or MONITOR_SOURCE
    return Lateness(source, received_s=partition.now_s or 0, outdates=outdates, may_replace=may_replace)


def marked_late(output: Output, lateness: Lateness | None) -> Output:
    """The output with this lateness, if it is an ``Interval``."""
    if lateness is None or not isinstance(output, Interval):
        return output
    return msgspec.structs.replace(output, late=lateness)


def hold_mass_overwrite(site: EngineSite, reading: Reading, now_s: int) -> list[Output]:
    """The dead letters and the alert if the reading is to be held, and otherwise nothing."""
    saved = site.saved
    decision = saved.overwrites.check(reading, saved.cleaner, now_s)
    if decision is None:
        return []
    rejection = validate.Rejection("held", decision.reason)
    out: list[Output] = []
    undone_spans = set()
    for arrived_s, earlier in decision.to_undo:
        span_s = earlier.start_s, earlier.start_s + earlier.duration_s
        # Of several overwrites of one interval, only the first replaced the true value.
        if span_s not in undone_spans:
            undone_spans.add(span_s)
            out.append(HistoryChanged(site.id, "undo", *span_s, at_s=arrived_s))
        out.append(validate.dead_letter(earlier, rejection, at_s=now_s))
    out.append(validate.dead_letter(reading, rejection, at_s=now_s))
    cause = f"a reading was held because {decision.reason}"
    return [*out, *saved.warnings.report(site.id, OVERWRITES_HELD, now_s, cause, site.alerts)]


def withdraw(site: EngineSite, withdrawal: Withdrawal, now_s: int) -> list[Interval]:
    """Free the values' times for other readings, and return the messages that remove them from the store."""
    by_channel: dict[str, list[WithdrawnValue]] = defaultdict(list)
    by_span: dict[tuple[int, int], list[WithdrawnValue]] = defaultdict(list)
    for value in withdrawal.values:
        by_channel[value.channel].append(value)
        by_span[value.start_s, value.duration_s].append(value)
    for channel, values in by_channel.items():
        start_s = min(value.start_s for value in values)
        end_s = max(value.start_s + value.duration_s for value in values)
        site.saved.cleaner.forget(channel, start_s, end_s)
    lateness = Lateness(withdrawal.source, received_s=now_s, outdates="models", is_withdrawal=True)
    return [
        Interval(
            site=site.id,
            start_s=start_s,
            duration_s=duration_s,
            channels=tuple(value.channel for value in values),
            roles=tuple(value.role for value in values),
            kwh=(None,) * len(values),
            qualities=(_NO_VALUE,) * len(values),
            late=lateness,
        )
        for (start_s, duration_s), values in by_span.items()
    ]
