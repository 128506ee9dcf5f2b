"""Feeds the SQLite log to the engine, and its outputs to the store and the downlink."""

import logging
import threading
from collections.abc import Callable, Iterable

from wattshed_common.errors import WattshedError
from wattshed_common.messages.wire import Output, decode_outputs
from wattshed_stream.embedded.log import LogRecord, SqliteLog
from wattshed_stream.engine import EngineOptions, SnapshotError
from wattshed_stream.log.partition import Partition
from wattshed_stream.log.records import LogUnavailableError, version_of
from wattshed_stream.metrics.engine import EngineMetrics
from wattshed_stream.store.sink import Batch, Recorder

log = logging.getLogger(__name__)

_MOST_RECORDS = 8


class EmbeddedRunner:
    def __init__(
        self,
        input_log: SqliteLog,
        recorder: Recorder,
        options: EngineOptions,
        metrics: EngineMetrics,
        checkpoint_s: float,
        accept_loss: bool = False,
    ) -> None:
        #: Why checkpoints are failing, in words.
        self.trouble = ""
        self._log = input_log
        self._recorder = recorder
        self._metrics = metrics
        self._checkpoint_s = checkpoint_s
        self._damaged: set[str] = set()
        self.partition = self._recover(options, accept_loss)
        #: Everything before this offset is in the store.
        self.stored_offset = self.partition.offset
        metrics.fleet.partitions = {0: self.partition}

    def _recover(self, options: EngineOptions, accept_loss: bool) -> Partition:
        for manifest in self._log.manifests():
            try:
                partition = Partition(0, 1, options, self._metrics, self._log.read_checkpoint(manifest))
            except SnapshotError as error:
                log.error("the checkpoint at offset %d is damaged: %s", manifest.offset, error)
                self._metrics.checkpoints.labels("damaged").inc()
                self._damaged.add(manifest.id)
            else:
                self._metrics.checkpoints.labels("restored").inc()
                return partition
        partition = Partition(0, 1, options, self._metrics)
        if first := self._log.first_offset():
            if not accept_loss:
                raise WattshedError(
                    f"{self._log.path} has no sound checkpoint, and no longer holds its sites' past. "
                    "Restore it from a backup, or start with --accept-loss to learn the sites afresh"
                )
            partition.offset = first
        return partition

    def run(self, stop: threading.Event, notice: Callable[[Iterable[Output]], None]) -> None:
        while not stop.is_set():
            records = self._log.read(self.partition.offset, _MOST_RECORDS, wait_s=0.2)
            batches = [self._apply(record) for record in records]
            self.partition.end_offset = self._log.end_offset
            # Stored first, so that no device obeys a setpoint of which there is no record.
            if batches and not self._recorder.record(batches, stop):
                return
            self.stored_offset = self.partition.offset
            notice(output for outputs, _ in batches for output in outputs)
            if self.partition.overdue_s(self._checkpoint_s) >= 0:
                self._checkpoint()
        while self.partition.overdue_s(0) >= 0:
            self._checkpoint()

    def _apply(self, record: LogRecord) -> Batch:
        outputs = self.partition.apply(b"[]" if record.is_refused else record.body, record.written_ms)
        if record.is_refused:
            outputs += decode_outputs(record.body)
        return outputs, version_of(self.partition.origin_ms, record.offset)

    def _checkpoint(self) -> None:
        try:
            with self._metrics.checkpoint_seconds.time():
                self._log.write_checkpoint(self.partition.checkpoint(), self._damaged)
        except LogUnavailableError as error:
            self.trouble = f"cannot write a checkpoint: {error}"
            log.error("%s", self.trouble)
        else:
            self.trouble = ""
            self._metrics.checkpoints.labels("written").inc()
