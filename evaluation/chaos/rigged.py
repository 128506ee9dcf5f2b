"""``wattshed``, with the run's clock and with faults that have to strike at one exact step.

Nothing else about the commands is changed, and none of this is in the product.
"""

import os
import signal
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from evaluation.chaos.stage import FOLDER_VARIABLE, FaultTarget
from wattshed_common.messages.control import Setpoint
from wattshed_common.runtime.clock import Clock

BROKEN_SITE_VARIABLE = "CHAOS_BROKEN_SITE"
DIE_IN_CHECKPOINT = "die-in-checkpoint"
FREEZE_IN_CHECKPOINT = "freeze-in-checkpoint"
FREEZE_AT_SETPOINT = "freeze-at-setpoint"
CORRUPT_CHECKPOINT = "corrupt-checkpoint"


def failing_learn(site: str) -> Any:
    """A replacement for ``WeatherModel.learn`` that raises for one site."""
    from wattshed_models.weather import WeatherModel

    learn = WeatherModel.learn

    def rigged(model: Any, day: Any, context: Any) -> Any:
        if context.site == site:
            raise ArithmeticError("a staged fault")
        return learn(model, day, context)

    return rigged


def _corrupted(checkpoint: Any) -> Any:
    first = bytearray(checkpoint.chunks[0])
    first[len(first) // 2] ^= 1
    return checkpoint._replace(chunks=[bytes(first), *checkpoint.chunks[1:]])


def _rig_worker(stage: FaultTarget) -> None:
    from wattshed_stream.kafka.checkpoints import KafkaCheckpoints
    from wattshed_stream.kafka.outputs import OutputSender
    from wattshed_stream.kafka.topics import CHECKPOINTS

    send, write, send_outputs = KafkaCheckpoints._send, KafkaCheckpoints.write, OutputSender.send

    async def rigged_send(
        self: Any, topic: str, partition: int, checkpoint_id: str, value: bytes | None
    ) -> Any:
        is_manifest = topic == CHECKPOINTS and value is not None
        if is_manifest and stage.take_cue(DIE_IN_CHECKPOINT):
            os.kill(os.getpid(), signal.SIGKILL)
        if is_manifest and stage.take_cue(FREEZE_IN_CHECKPOINT):
            os.kill(os.getpid(), signal.SIGSTOP)
        return await send(self, topic, partition, checkpoint_id, value)

    async def rigged_write(self: Any, checkpoint: Any) -> None:
        if stage.take_cue(CORRUPT_CHECKPOINT):
            await write(self, _corrupted(checkpoint))
            os.kill(os.getpid(), signal.SIGKILL)
        await write(self, checkpoint)

    async def rigged_send_outputs(self: Any, outputs: Sequence[Any], *place: int) -> None:
        is_live = any(isinstance(output, Setpoint) and not output.advisory for output in outputs)
        if is_live and stage.take_cue(FREEZE_AT_SETPOINT):
            os.kill(os.getpid(), signal.SIGSTOP)
        await send_outputs(self, outputs, *place)

    KafkaCheckpoints._send, KafkaCheckpoints.write = rigged_send, rigged_write
    OutputSender.send = rigged_send_outputs


def _rig_serve(stage: FaultTarget) -> None:
    from wattshed_stream.embedded.log import SqliteLog

    write = SqliteLog.write_checkpoint

    def then_die(chunks: Sequence[bytes]) -> Iterator[bytes]:
        yield from chunks
        os.kill(os.getpid(), signal.SIGKILL)

    def rigged_write(self: Any, checkpoint: Any, damaged: Any) -> None:
        if stage.take_cue(DIE_IN_CHECKPOINT):
            checkpoint = checkpoint._replace(chunks=then_die(checkpoint.chunks))
        if stage.take_cue(CORRUPT_CHECKPOINT):
            write(self, _corrupted(checkpoint), damaged)
            os.kill(os.getpid(), signal.SIGKILL)
        write(self, checkpoint, damaged)

    SqliteLog.write_checkpoint = rigged_write


def main() -> None:
    from wattshed import cli

    stage = FaultTarget(Path(os.environ[FOLDER_VARIABLE]))
    Clock.from_environment = lambda: stage.now_s
    if rig := {"worker": _rig_worker, "serve": _rig_serve}.get(sys.argv[1]):
        from wattshed_models.weather import WeatherModel

        WeatherModel.learn = failing_learn(os.environ[BROKEN_SITE_VARIABLE])
        rig(stage)
    cli.main()


if __name__ == "__main__":
    main()
