"""Feed the SQLite log to the engine, and the engine's outputs to the store and the downlink.

The downlink sends setpoints to sites. A checkpoint is the engine's saved state at one offset (position) in
the log, and is described by its manifest.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from wattshed_common.errors import WattshedError
from wattshed_common.messages.wire import Output, decode_outputs
from wattshed_stream.embedded.log import LogRecord, SqliteLog
from wattshed_stream.engine import EngineOptions, SnapshotError
from wattshed_stream.log.crash_guard import CrashGuard
from wattshed_stream.log.partition import BEHIND_S, STALLED_S, Partition
from wattshed_stream.log.records import LogUnavailableError, version_of
from wattshed_stream.metrics.engine import EngineMetrics
from wattshed_stream.store.writing.sink import StoreSink, VersionedOutputs

log = logging.getLogger(__name__)

_MAX_BATCH_RECORDS = 8


class EmbeddedRunner:
    """Runs the embedded service's single partition, resuming from its newest undamaged checkpoint."""

    def __init__(
        self,
        input_log: SqliteLog,
        sink: StoreSink,
        options: EngineOptions,
        metrics: EngineMetrics,
        checkpoint_s: float,
        accept_loss: bool = False,
        record_timeout_s: float = 0.0,
    ) -> None:
        #: Why checkpoints are failing, or an empty string if they are not.
        self.error = ""
        self._log = input_log
        self._sink = sink
        self._metrics = metrics
        self._checkpoint_s = checkpoint_s
        self._damaged: set[str] = set()
        self.partition = self._recover(options, accept_loss)
        self.partition.end_offset = input_log.end_offset
        self._guard = CrashGuard(self.partition, input_log.notes(), record_timeout_s)
        #: Everything before this offset is in the store.
        self.stored_offset = self.partition.offset
        self._progress_s = time.monotonic()
        metrics.fleet.partitions = {0: self.partition}

    def processing_problems(self) -> list[str]:
        """Return why the log is not being processed and stored promptly."""
        problems = [error for error in (self._sink.error, self.error) if error]
        if time.monotonic() - self._progress_s > STALLED_S:
            problems.append(f"the engine has finished no record for {STALLED_S:.0f} s")
        elif self.partition.lag_s > BEHIND_S:
            problems.append(f"the engine is more than {BEHIND_S:.0f} s behind")
        return problems

    def _recover(self, options: EngineOptions, accept_loss: bool) -> Partition:
        for manifest in self._log.manifests():
            try:
                partition = Partition(
                    index=0,
                    partitions=1,
                    options=options,
                    metrics=self._metrics,
                    checkpoint=self._log.read_checkpoint(manifest),
                )
            except SnapshotError as error:
                log.error("the checkpoint at offset %d is damaged: %s", manifest.offset, error)
                self._metrics.checkpoints.labels("damaged").inc()
                self._damaged.add(manifest.id)
            else:
                self._metrics.checkpoints.labels("restored").inc()
                return partition
        partition = Partition(index=0, partitions=1, options=options, metrics=self._metrics)
        first = self._log.first_offset()
        if first:
            if not accept_loss:
                raise WattshedError(
                    f"{self._log.path} has no sound checkpoint, and no longer holds its sites' past. "
                    "Restore it from a backup, or start with --accept-loss to learn the sites afresh"
                )
            partition.offset = first
        return partition

    def run(self, stop: threading.Event, on_outputs: Callable[[Iterable[Output]], None]) -> None:
        """Process records until ``stop`` is set, passing outputs to ``on_outputs`` once they are stored."""
        while not stop.is_set():
            records = self._log.read(self.partition.offset, _MAX_BATCH_RECORDS, wait_s=0.2)
            batches = [self._apply(record) for record in records]
            self.partition.end_offset = self._log.end_offset
            # Store the outputs first, so that no device follows a setpoint of which there is no record.
            if batches and not self._sink.write(batches, stop):
                return
            self.stored_offset = self.partition.offset
            self._progress_s = time.monotonic()
            on_outputs(output for outputs, _ in batches for output in outputs)
            if self.partition.overdue_s(self._checkpoint_s) >= 0:
                self._checkpoint()
        # On stopping, save any progress. After a site has been erased, more than one checkpoint is due, so
        # that the older checkpoints, which still hold its data, are replaced.
        while self.partition.overdue_s(0) >= 0:
            self._checkpoint()

    def _apply(self, record: LogRecord) -> VersionedOutputs:
        if note := self._guard.note_before():
            # This note only narrows the search after a crash, so a full disk need not stop the engine.
            with suppress(LogUnavailableError):
                self._log.write_note(note)
        inputs = b"[]" if record.holds_dead_letters else record.body
        outputs = self._guard.apply(inputs, record.written_ms, self._log.write_note)
        if record.holds_dead_letters:
            outputs += decode_outputs(record.body)
        return outputs, version_of(self.partition.origin_ms, record.offset)

    def _checkpoint(self) -> None:
        try:
            with self._metrics.checkpoint_seconds.time():
                self._log.write_checkpoint(self.partition.checkpoint(), self._damaged)
        except LogUnavailableError as error:
            self.error = f"cannot write a checkpoint: {error}"
            log.error("%s", self.error)
        else:
            self.error = ""
            self._metrics.checkpoints.labels("written").inc()
