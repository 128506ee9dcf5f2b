"""Apply records to a partition, and set aside a message that keeps killing the process.

The engine turns an exception into a dead letter by itself. This is for what it cannot catch: a kill for lack
of memory, a crash in compiled code, or a hang. ``attempts`` finds the message, and ``set_aside`` holds the
verdict. Both are stored as notes, each a value under a key, where the partition's next owner will read them.
"""

import faulthandler
import logging
import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from time import sleep
from typing import NamedTuple

import msgspec

from wattshed_common.messages.wire import Output
from wattshed_stream.log.attempts import Attempts, LogStep
from wattshed_stream.log.partition import Partition
from wattshed_stream.log.records import DECODE_ERRORS, pack
from wattshed_stream.log.set_aside import CAUSE, Heading, SetAside, decide, digest, whole_dead_letter

log = logging.getLogger(__name__)

#: A message is set aside after this many deaths in a row in it alone. Two more are needed to find it.
DEATHS_BEFORE_SETTING_ASIDE = 3
#: The range of the idle time before a message is tried again, which is hundreds of times what one takes.
_PAUSE_S = (1.0, 3.0)
ATTEMPTS_KEY = "attempts"
_STDERR = 2


class Note(NamedTuple):
    key: str
    value: bytes


#: Returns once a note is durable.
StoreNote = Callable[[Note], None]


class _NoteNotStored(BaseException):
    """Carries a failure to store a note out through the engine, which would catch an ``Exception``."""


class _Place(NamedTuple):
    """A message, and where and when it was logged."""

    step: LogStep
    message: bytes
    written_ms: int


class CrashGuard:
    """The guard of one partition, made from its stored notes when it is loaded.

    For each record, store ``note_before`` if there is one, and then call ``apply``. If the engine spends
    ``timeout_s`` on one record, the process prints its stack and exits. With 0 it waits for ever.
    """

    def __init__(self, partition: Partition, notes: Mapping[str, bytes], timeout_s: float = 0.0) -> None:
        self.partition = partition
        self._timeout_s = timeout_s
        self._attempts = Attempts(notes.get(ATTEMPTS_KEY), partition.end_offset)
        self._decisions = list(_readable_decisions(notes))
        self._cleared_keys: set[str] = set()

    def note_before(self) -> Note | None:
        note = self._attempts.begin_record(self.partition.offset)
        return None if note is None else Note(ATTEMPTS_KEY, note)

    def may_store_notes(self, record: bytes) -> bool:
        """Whether ``apply`` may call its ``store`` for this record, which it seldom does."""
        return self._attempts.is_suspect(self.partition.offset) or self._may_erase_a_site(record)

    def apply(self, record: bytes, written_ms: int, store: StoreNote) -> list[Output]:
        """Process the partition's next record, and return the outputs."""
        offset = self.partition.offset
        is_suspect = self._attempts.is_suspect(offset)
        if self._may_erase_a_site(record):
            self._forget_erased_sites(record, store)
        outputs = self._alerts_to_clear(written_ms)
        if not is_suspect and not any(each.is_in_force(offset, written_ms) for each in self._decisions):
            with self._time_limit():
                return outputs + self.partition.apply(record, written_ms)
        for position, (message, body) in enumerate(_messages_of(record)):
            place = _Place(LogStep("message", offset, offset + 1, position), message, written_ms)
            try:
                outputs += self._apply_message(place, body, store if is_suspect else None)
            except _NoteNotStored as failure:
                raise failure.args[0] from None
        self.partition.finish_record(written_ms)
        self._begin(None, store if is_suspect else None)
        return outputs

    def _apply_message(self, place: _Place, body: bytes, store: StoreNote | None) -> list[Output]:
        """Process one message, which is the whole of ``body``. Without ``store`` it gets no notes."""
        heading = Heading.of(place.message)
        reports: list[Output] = []
        outputs: list[Output] = []

        def sites_to_tick(sites: Iterable[str]) -> Iterator[str]:
            try:
                for site in sites:
                    step = msgspec.structs.replace(place.step, site_digest=digest(site))
                    if self._is_allowed(place._replace(step=step), Heading("tick", site), store, reports):
                        self._start_timer()
                        yield site
                        self._attempts.deaths.pop(step, None)
                self._begin(place.step, store)
            except Exception as error:
                raise _NoteNotStored(error) from error

        if self._is_allowed(place, heading, store, reports):
            with self._time_limit():
                outputs = self.partition.apply_part(body, place.written_ms, sites_to_tick)
                if store:
                    # Outputs too large to encode are as fatal as the message that made them.
                    list(pack(outputs))
            self._attempts.deaths.pop(place.step, None)
        self.partition.count_outputs(reports)
        return reports + outputs

    def _is_allowed(
        self, place: _Place, heading: Heading, store: StoreNote | None, out: list[Output]
    ) -> bool:
        """Begin a step and return true, or else add what reports that it was set aside to ``out``."""
        step, message, written_ms = place
        now_s = self.partition.engine.now_s or written_ms // 1000
        in_force = (each for each in self._decisions if each.is_in_force(step.offset, written_ms))
        covering = (
            each for each in in_force if each.covers(step.offset, step.message, heading.source, message)
        )
        decision = next(covering, None)
        if decision is None:
            deaths = self._attempts.deaths.get(step, 0)
            if store is None or deaths < DEATHS_BEFORE_SETTING_ASIDE:
                if deaths:
                    self._pause(step.offset, store)
                self._begin(step, store)
                return True
            decision = decide(step, heading, message, written_ms, now_s, self._decisions)
            store(Note(decision.key, msgspec.json.encode(decision)))
            self._decisions.append(decision)
            where = f"offset {step.offset} of partition {self.partition.index}"
            log.error("set aside a %s message at %s, which kept stopping this process", heading.type, where)
        is_first = (decision.offset, decision.message) == (step.offset, step.message)
        if is_first and decision.alert:
            out.append(decision.alert)
        # A tick carries nothing that the next does not, so only the first is kept.
        if is_first or heading.type != "tick":
            out.append(whole_dead_letter(decision, heading.site, message, at_s=now_s))
        return False

    def _pause(self, offset: int, store: StoreNote | None) -> None:
        """Do nothing for a while, so that a death from outside falls here and clears the message's count.

        Whatever kills the process soon after each start would otherwise keep catching it in the same place.
        """
        self._begin(LogStep("record", offset, offset + 1), store)
        self._stop_timer()
        sleep(random.uniform(*_PAUSE_S))

    def _begin(self, step: LogStep | None, store: StoreNote | None) -> None:
        if store:
            store(Note(ATTEMPTS_KEY, self._attempts.begin(step)))

    def _start_timer(self) -> None:
        # This timer runs outside Python, so it also ends a hang in compiled code that lets no thread run.
        if self._timeout_s:
            faulthandler.dump_traceback_later(self._timeout_s, exit=True, file=_STDERR)

    def _stop_timer(self) -> None:
        if self._timeout_s:
            faulthandler.cancel_dump_traceback_later()

    @contextmanager
    def _time_limit(self) -> Iterator[None]:
        self._start_timer()
        try:
            yield
        finally:
            self._stop_timer()

    def _alerts_to_clear(self, written_ms: int) -> list[Output]:
        """Return the alerts that have run their time. Each owner sends them once, and repeats are alike."""
        cleared: list[Output] = []
        for decision in self._decisions:
            if decision.key not in self._cleared_keys and (alert := decision.cleared_alert(written_ms)):
                self._cleared_keys.add(decision.key)
                cleared.append(alert)
        return cleared

    def _may_erase_a_site(self, record: bytes) -> bool:
        return bool(self._decisions) and b'"erase_site"' in record

    def _forget_erased_sites(self, record: bytes, store: StoreNote) -> None:
        """Take the alert, which names the site, out of each earlier decision about an erased site."""
        headings = (Heading.of(message) for message, _ in _messages_of(record))
        erased = {heading.site for heading in headings if heading.type == "erase_site"}
        for index, decision in enumerate(self._decisions):
            if decision.alert and decision.alert.site in erased and decision.offset < self.partition.offset:
                self._decisions[index] = msgspec.structs.replace(decision, alert=None)
                store(Note(decision.key, msgspec.json.encode(self._decisions[index])))


def _messages_of(record: bytes) -> list[tuple[bytes, bytes]]:
    """Return each message of a record, with a record that holds it alone. An unreadable record is one."""
    try:
        messages = map(bytes, msgspec.json.decode(record, type=list[msgspec.Raw]))
    except DECODE_ERRORS:
        return [(record, record)]
    return [(message, b"[%b]" % message) for message in messages]


def _readable_decisions(notes: Mapping[str, bytes]) -> Iterator[SetAside]:
    for key, value in sorted(notes.items()):
        if key.startswith(CAUSE):
            try:
                yield msgspec.json.decode(value, type=SetAside)
            except DECODE_ERRORS as error:
                log.error("the note %s is damaged, so its message will be tried again: %s", key, error)
