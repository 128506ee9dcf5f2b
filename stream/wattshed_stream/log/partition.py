"""One partition's engine and its position in the log, as used by the Kafka and embedded services.

The sites are divided among partitions, each with its own log. An offset is a record's position in that log,
and a checkpoint is the engine's saved state at one offset.
"""

import math
import random
import time
import uuid
from collections.abc import Sequence

from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.readings import DeadLetter
from wattshed_common.messages.sites import EraseSite
from wattshed_common.messages.wire import Input, Output, decode_inputs, encode
from wattshed_stream.engine import Engine, EngineOptions
from wattshed_stream.engine.tick_scheduler import SiteFilter
from wattshed_stream.log.checkpoint import (
    CHECKPOINTS_KEPT,
    FORMAT,
    Checkpoint,
    Manifest,
    checksum_of,
    into_chunks,
    verified_parts,
)
from wattshed_stream.log.dead_letters import dead_letter, unpack
from wattshed_stream.log.records import partition_of
from wattshed_stream.metrics.engine import EngineMetrics

#: The default time between checkpoints.
CHECKPOINT_S = 14_400.0
#: A checkpoint is also due once replaying from the last one would take this much CPU time: a fixed part plus
#: a part for each site. Taking a dozen checkpoints would use about the same CPU time.
_MAX_REPLAY_S = 2.0
_MAX_REPLAY_S_PER_SITE = 0.005
#: ``/readyz`` fails once records have waited this long with none processed, or are processed this late.
STALLED_S = 60.0
BEHIND_S = 300.0


class Partition:
    """One partition, which applies records to its engine and decides when a checkpoint is due.

    It starts empty at offset 0 unless it is given a checkpoint. A damaged one raises ``SnapshotError``.
    ``checkpoint.Manifest`` describes ``partitions``, ``offset``, ``origin_ms`` and ``inherited``.
    """

    def __init__(
        self,
        index: int,
        partitions: int,
        options: EngineOptions,
        metrics: EngineMetrics,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.index = index
        self._metrics = metrics
        if checkpoint is None:
            self.engine = Engine(index, options, metrics.plan_seconds.time)
            self.partitions = partitions
            self.offset = 0
            self.origin_ms = 0
            self.inherited = False
        else:
            self.engine = Engine.restore(verified_parts(checkpoint), options, metrics.plan_seconds.time)
            manifest = checkpoint.manifest
            self.partitions = manifest.partitions
            self.offset = manifest.offset
            self.origin_ms = manifest.origin_ms
            self.inherited = manifest.inherited
        #: The log's end offset when it was last seen.
        self.end_offset = self.offset
        #: When the last applied record was written to the log.
        self.written_ms = 0
        self.last_tick_s = 0
        self._saved_offset = self.offset
        self._saved_s = time.monotonic()
        # The first checkpoint is early by a random amount, so that partitions do not all save at once.
        self._interval_fraction = random.uniform(0.5, 1.0)
        self._forced_checkpoints = 0
        self._replay_s = 0.0

    @property
    def lag_s(self) -> float:
        """The age of the last record applied, or 0 if no more are waiting."""
        return (
            time.time() - self.written_ms / 1000 if self.end_offset > self.offset and self.written_ms else 0.0
        )

    def apply(self, record: bytes, written_ms: int) -> list[Output]:
        """Process the record at ``offset``, advance the offset, and return the outputs."""
        outputs = self.apply_part(record, written_ms)
        self.finish_record(written_ms)
        return outputs

    def apply_part(
        self, record: bytes, written_ms: int, sites_to_tick: SiteFilter | None = None
    ) -> list[Output]:
        """Process some of the messages of the record at ``offset``, which are given as a record."""
        began_s = time.thread_time()
        inputs, dead_letters = unpack(
            record=record, decode=decode_inputs, at_s=written_ms / 1000, origin="log"
        )
        if self.partitions > 1:
            inputs = self._own_inputs(inputs, dead_letters, written_ms / 1000)
        if self.offset and not self.origin_ms:  # This is its first record, but not the log's.
            self.engine.note_lost_state()
        self.engine.sites_to_tick = sites_to_tick
        outputs = [*dead_letters, *self.engine.process(inputs)]
        input_types = set(map(type, inputs))
        if Tick in input_types:
            self.last_tick_s = self.engine.now_s or 0
        if EraseSite in input_types:
            # Replace every kept checkpoint, so that none of them holds the erased site.
            self._forced_checkpoints = CHECKPOINTS_KEPT
        self._metrics.count(self.index, inputs, outputs)
        self._replay_s += time.thread_time() - began_s
        return outputs

    def count_outputs(self, outputs: Sequence[Output]) -> None:
        """Add outputs that did not come from the engine to the metrics."""
        self._metrics.count(self.index, (), outputs)

    def finish_record(self, written_ms: int) -> None:
        """Advance the offset, once every message of its record has been dealt with."""
        self.origin_ms = self.origin_ms or written_ms
        self.offset += 1
        self.written_ms = written_ms
        self._metrics.count_record(written_ms)

    def _own_inputs(
        self, inputs: Sequence[Input], dead_letters: list[DeadLetter], at_s: float
    ) -> list[Input]:
        """Return the inputs that belong in this partition, and add the others to ``dead_letters``.

        Otherwise a site could be processed in two partitions, each with only part of its readings.
        """
        own_inputs = []
        for message in inputs:
            site = getattr(message, "site", None)
            if site is None or partition_of(site, self.partitions) == self.index:
                own_inputs.append(message)
            else:
                reason = (
                    f"it was logged in partition {self.index} of {self.partitions}, which is not its site's"
                )
                dead_letters.append(
                    dead_letter(
                        cause="wrong_partition",
                        reason=reason,
                        payload=encode(message),
                        at_s=at_s,
                        origin="log",
                        site=site,
                    )
                )
        return own_inputs

    def owns(self, site: str) -> bool:
        return partition_of(site, self.partitions) == self.index

    def narrow(self, index: int, partitions: int) -> None:
        """Become partition ``index`` of ``partitions``, and drop the sites that now belong elsewhere."""
        self.index = index
        self.partitions = partitions
        self.engine.narrow(index, self.owns)

    def overdue_s(self, every_s: float) -> float:
        """Return how long ago a checkpoint became due, which is negative if none is due yet."""
        if self._forced_checkpoints:
            return math.inf
        if self.offset == self._saved_offset:
            return -math.inf
        overdue_s = time.monotonic() - self._saved_s - every_s * self._interval_fraction
        is_costly = self._replay_s > _MAX_REPLAY_S + _MAX_REPLAY_S_PER_SITE * self.engine.site_count
        return max(overdue_s, 0.0) if is_costly else overdue_s

    def checkpoint(self) -> Checkpoint:
        """Take a checkpoint. The caller must make all outputs so far durable before storing it."""
        chunks = list(into_chunks(self.engine.snapshot()))
        self._saved_offset = self.offset
        self._saved_s = time.monotonic()
        self._interval_fraction = 1.0
        self._forced_checkpoints = max(0, self._forced_checkpoints - 1)
        self._replay_s = 0.0
        self._metrics.checkpoint_bytes.labels(self.index).set(sum(map(len, chunks)))
        manifest = Manifest(
            format=FORMAT,
            id=f"{time.time_ns():x}-{uuid.uuid4().hex[:8]}",
            partition=self.index,
            partitions=self.partitions,
            offset=self.offset,
            origin_ms=self.origin_ms,
            inherited=self.inherited,
            chunks=len(chunks),
            checksum=checksum_of(chunks),
        )
        return Checkpoint(manifest, chunks)
