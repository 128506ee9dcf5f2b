"""Deal with readings for times that a live site has already passed, and with withdrawals."""

from collections import defaultdict

import msgspec

from wattshed_common.messages.history import HistoryChanged, Withdrawal, WithdrawnValue
from wattshed_common.messages.readings import MONITOR_SOURCE, Interval, Lateness, Reading
from wattshed_common.messages.wire import Output
from wattshed_models.cleaning import validate
from wattshed_models.cleaning.overwrites import covers_measured_past
from wattshed_models.cleaning.reading_alerts import OVERWRITES_HELD
from wattshed_models.core.history.interval_buffer import LONGEST_INTERVAL_S, SHORTEST_INTERVAL_S
from wattshed_stream.engine.partition_context import PartitionState
from wattshed_stream.engine.site_state import EngineSite


def lateness_of(site: EngineSite, reading: Reading, partition: PartitionState) -> Lateness | None:
    """How a reading that is about to be cleaned came late, or ``None`` if it is simply the site's next.

    It is always ``None`` in a replay, which has no store to correct.
    """
    if partition.now_s is None and not reading.source:
        return None
    saved, cleaner, start_s = site.saved, site.saved.cleaner, reading.start_s
    lateness = Lateness(source=reading.source or MONITOR_SOURCE, received_s=partition.now_s or 0)
    if not SHORTEST_INTERVAL_S <= reading.duration_s <= LONGEST_INTERVAL_S:
        return lateness
    is_closed = start_s < max(site.buffer.closed_until_s, saved.restored_until_s)
    is_before_first = bool(site.buffer.channels) and start_s < min(each.first_s for each in site.buffer.channels)
    # The EV detector can take a late reading into a gap, but cannot go back to any other time.
    is_correction = bool(reading.source) and covers_measured_past(reading, cleaner)
    if is_closed or is_before_first or is_correction:
        return msgspec.structs.replace(lateness, outdates="models")
    if start_s < partition.loads.earliest_s:
        return msgspec.structs.replace(lateness, outdates="group_sums")
    return lateness if start_s < cleaner.newest_end_s else None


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
    for arrived_s, earlier in decision.to_undo:
        end_s = earlier.start_s + earlier.duration_s
        out.append(HistoryChanged(site.id, "undo", start_s=earlier.start_s, end_s=end_s, at_s=arrived_s))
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
            qualities=("missing",) * len(values),
            late=lateness,
        )
        for (start_s, duration_s), values in by_span.items()
    ]
