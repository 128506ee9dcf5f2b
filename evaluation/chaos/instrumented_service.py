"""Run a ``wattshed`` command on the fault run's clock, with hooks that inject faults at exact steps.

The hooks are patched in from here, so the product holds no code for them. Imports are made inside the
functions, so that each command loads only what it would load in service.
"""

import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from evaluation.chaos.run_control import CLOCK_SPEED, RunControl
from wattshed_common.messages.control import Setpoint
from wattshed_common.runtime.clock import Clock

#: The environment variable that names the site whose weather model always raises an error.
BROKEN_SITE_VARIABLE = "CHAOS_BROKEN_SITE"

# The triggers that the hooks respond to.
DIE_IN_CHECKPOINT = "die-in-checkpoint"
FREEZE_IN_CHECKPOINT = "freeze-in-checkpoint"
FREEZE_AT_SETPOINT = "freeze-at-setpoint"
CORRUPT_CHECKPOINT = "corrupt-checkpoint"
DIE_IN_REBUILD = "die-in-rebuild"
#: The engine's process dies whenever it is given a reading of this channel.
FATAL_CHANNEL = "fatal"


def failing_learn(site: str) -> Callable[..., Any]:
    """A replacement for ``WeatherModel.learn`` that raises an error for one site."""
    from wattshed_models.weather import WeatherModel

    original_learn = WeatherModel.learn

    def learn(model: Any, day: Any, context: Any) -> Any:
        if context.site == site:
            raise ArithmeticError("a staged fault")
        return original_learn(model, day, context)

    return learn


def _kill_this_process() -> None:
    os.kill(os.getpid(), signal.SIGKILL)


def _freeze_this_process() -> None:
    os.kill(os.getpid(), signal.SIGSTOP)


def _with_one_bit_flipped(checkpoint: Any) -> Any:
    first_chunk = bytearray(checkpoint.chunks[0])
    first_chunk[len(first_chunk) // 2] ^= 1
    return checkpoint._replace(chunks=[bytes(first_chunk), *checkpoint.chunks[1:]])


def is_fatal(message: object) -> bool:
    return FATAL_CHANNEL in getattr(message, "channels", ())


def _hook_engine(control: RunControl) -> None:
    from wattshed_common.messages.history import RebuildStep
    from wattshed_stream.engine import Engine

    original_process = Engine.process

    def process(self: Any, messages: Sequence[Any]) -> Any:
        if any(map(is_fatal, messages)):
            _kill_this_process()
        is_last_step = any(isinstance(each, RebuildStep) and each.is_last for each in messages)
        if is_last_step and control.claim(DIE_IN_REBUILD):
            _kill_this_process()
        return original_process(self, messages)

    Engine.process = process


def _hook_kafka_worker(control: RunControl) -> None:
    from wattshed_stream.kafka.checkpoints import KafkaCheckpoints
    from wattshed_stream.kafka.outputs import OutputSender
    from wattshed_stream.kafka.topics import CHECKPOINTS

    original_send_record = KafkaCheckpoints._send
    original_write = KafkaCheckpoints.write
    original_send_outputs = OutputSender.send

    async def send_record(
        self: Any, topic: str, partition: int, checkpoint_id: str, value: bytes | None
    ) -> Any:
        # A checkpoint is sent as chunks of saved state, and then a manifest that describes them. Just before
        # the manifest is sent, the chunks are written but the checkpoint cannot yet be restored.
        is_manifest = topic == CHECKPOINTS and value is not None
        if is_manifest and control.claim(DIE_IN_CHECKPOINT):
            _kill_this_process()
        if is_manifest and control.claim(FREEZE_IN_CHECKPOINT):
            _freeze_this_process()
        return await original_send_record(self, topic, partition, checkpoint_id, value)

    async def write(self: Any, checkpoint: Any) -> None:
        if control.claim(CORRUPT_CHECKPOINT):
            await original_write(self, _with_one_bit_flipped(checkpoint))
            _kill_this_process()
        await original_write(self, checkpoint)

    async def send_outputs(self: Any, outputs: Sequence[Any], *log_position: int) -> None:
        has_live_setpoint = any(isinstance(output, Setpoint) and not output.advisory for output in outputs)
        if has_live_setpoint and control.claim(FREEZE_AT_SETPOINT):
            _freeze_this_process()
        await original_send_outputs(self, outputs, *log_position)

    KafkaCheckpoints._send = send_record
    KafkaCheckpoints.write = write
    OutputSender.send = send_outputs


def _hook_embedded_service(control: RunControl) -> None:
    from wattshed_stream.embedded.log import SqliteLog

    original_write = SqliteLog.write_checkpoint

    def chunks_then_kill(chunks: Sequence[bytes]) -> Iterator[bytes]:
        """End the process after the last chunk is inserted, and before the transaction commits."""
        yield from chunks
        _kill_this_process()

    def write_checkpoint(self: Any, checkpoint: Any, damaged: Any) -> None:
        if control.claim(DIE_IN_CHECKPOINT):
            checkpoint = checkpoint._replace(chunks=chunks_then_kill(checkpoint.chunks))
        if control.claim(CORRUPT_CHECKPOINT):
            original_write(self, _with_one_bit_flipped(checkpoint), damaged)
            _kill_this_process()
        original_write(self, checkpoint, damaged)

    SqliteLog.write_checkpoint = write_checkpoint


#: The commands that run the engine. The others need only the run's clock.
_HOOKS_BY_COMMAND = {"worker": _hook_kafka_worker, "serve": _hook_embedded_service}


def main() -> None:
    from wattshed import cli

    control = RunControl.from_environment()

    class RunClock(Clock):
        def __call__(self) -> float:
            return control.now_s()

    Clock.from_environment = lambda: RunClock(speed=CLOCK_SPEED)
    command = sys.argv[1]
    if command in _HOOKS_BY_COMMAND:
        from wattshed_models.weather import WeatherModel

        WeatherModel.learn = failing_learn(os.environ[BROKEN_SITE_VARIABLE])
        _hook_engine(control)
        _HOOKS_BY_COMMAND[command](control)
    cli.main()


if __name__ == "__main__":
    main()
