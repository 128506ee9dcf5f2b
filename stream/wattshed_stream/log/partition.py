"""One partition's engine and its place in the log: the part that both services have in common."""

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
from wattshed_stream.log.checkpoint import (
    FORMAT,
    KEPT,
    Checkpoint,
    Manifest,
    checksum_of,
    into_chunks,
    verified_parts,
)
from wattshed_stream.log.dead_letters import dead_letter, unpack
from wattshed_stream.log.records import partition_of
from wattshed_stream.metrics.engine import EngineMetrics

CHECKPOINT_S = 14_400.0
#: A checkpoint also falls due once replaying to here would take this much CPU: a dozen checkpoints' worth.
_MOST_REPLAY_S, _MOST_REPLAY_S_PER_SITE = 2.0, 0.005


class Partition:
    """It starts empty at offset 0, unless given a checkpoint. A corrupt one raises ``SnapshotError``."""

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
            self.partitions, self.offset, self.origin_ms, self.inherited = partitions, 0, 0, False
        else:
            self.engine = Engine.restore(verified_parts(checkpoint), options, metrics.plan_seconds.time)
            manifest = checkpoint.manifest
            self.partitions, self.offset = manifest.partitions, manifest.offset
            self.origin_ms, self.inherited = manifest.origin_ms, manifest.inherited
        #: The log's length when last seen, and when the last applied record was written.
        self.end_offset = self.offset
        self.written_ms = 0
        self.ticked_s = 0
        self._saved_offset = self.offset
        self._saved_s = time.monotonic()
        # The first checkpoint comes early, by chance, so that partitions do not all save at once.
        self._stagger = random.uniform(0.5, 1.0)
        self._checkpoints_owed = 0
        self._replay_s = 0.0

    def apply(self, record: bytes, written_ms: int) -> list[Output]:
        """Process the record at ``offset``, and move past it."""
        began_s = time.thread_time()
        self.origin_ms = self.origin_ms or written_ms
        inputs, refused = unpack(record, decode_inputs, written_ms / 1000, "log")
        if self.partitions > 1:
            inputs = self._only_ours(inputs, refused, written_ms / 1000)
        outputs = [*refused, *self.engine.process(inputs)]
        kinds = set(map(type, inputs))
        if Tick in kinds:
            self.ticked_s = max(message.at_s for message in inputs if type(message) is Tick)
        if EraseSite in kinds:
            # Enough to push every checkpoint that holds the site out of those that are kept.
            self._checkpoints_owed = KEPT
        self.offset += 1
        self.written_ms = written_ms
        self._metrics.observe(self.index, inputs, outputs, written_ms)
        self._replay_s += time.thread_time() - began_s
        return outputs

    def _only_ours(self, inputs: Sequence[Input], refused: list[DeadLetter], at_s: float) -> list[Input]:
        """A site in two partitions would be two half sites, each quietly wrong."""
        ours = []
        for message in inputs:
            site = getattr(message, "site", None)
            if site is None or partition_of(site, self.partitions) == self.index:
                ours.append(message)
            else:
                reason = (
                    f"it was logged in partition {self.index} of {self.partitions}, which is not its site's"
                )
                refused.append(dead_letter("wrong_partition", reason, encode(message), at_s, "log", site))
        return ours

    def owns(self, site: str) -> bool:
        return partition_of(site, self.partitions) == self.index

    def narrow(self, index: int, partitions: int) -> None:
        """Become this partition of so many, and let go of the sites that belong elsewhere."""
        self.index, self.partitions = index, partitions
        self.engine.narrow(index, self.owns)

    def overdue_s(self, every_s: float) -> float:
        """How long ago a checkpoint fell due. Negative until then."""
        if self._checkpoints_owed:
            return math.inf
        if self.offset == self._saved_offset:
            return -math.inf
        overdue_s = time.monotonic() - self._saved_s - every_s * self._stagger
        is_costly = self._replay_s > _MOST_REPLAY_S + _MOST_REPLAY_S_PER_SITE * self.engine.site_count
        return max(overdue_s, 0.0) if is_costly else overdue_s

    def checkpoint(self) -> Checkpoint:
        """The caller must make every output so far durable before it stores this."""
        chunks = list(into_chunks(self.engine.snapshot()))
        self._saved_offset, self._saved_s, self._stagger = self.offset, time.monotonic(), 1.0
        self._checkpoints_owed, self._replay_s = max(0, self._checkpoints_owed - 1), 0.0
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
