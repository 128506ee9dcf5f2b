"""End asynchronous work completely, even if the Kafka clients in it will not close.

A client whose broker is away waits for it as it closes. If its tasks were left running, it would send old
records or keep its partitions once the broker was back.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

T = TypeVar("T")

_POLL_S = 0.2
#: A task may catch its cancellation and wait for something else, so it is cancelled up to this many times.
_CANCEL_ROUNDS = 50


def run_until(work: Callable[[], Awaitable[T]], should_end: Callable[[], bool]) -> T:
    """Run ``work`` in an event loop of its own, and leave no task behind.

    Raises ``asyncio.CancelledError`` if ``should_end`` becomes true first.
    """

    async def supervise() -> T:
        task = asyncio.ensure_future(work())
        while not task.done() and not should_end():
            await asyncio.wait([task], timeout=_POLL_S)
        was_done = task.done()
        await cancel_other_tasks()
        if not was_done:
            raise asyncio.CancelledError
        return task.result()

    loop = asyncio.new_event_loop()
    ignore_abandoned_tasks(loop)
    try:
        asyncio.set_event_loop(loop)
        return loop.run_until_complete(supervise())
    finally:
        asyncio.set_event_loop(None)
        loop.close()


def ignore_abandoned_tasks(loop: asyncio.AbstractEventLoop) -> None:
    """Keep the log free of asyncio's reports on the clients that are thrown away in an outage."""

    def report(loop: asyncio.AbstractEventLoop, context: dict) -> None:
        if not any(text in context["message"] for text in ("never retrieved", "destroyed", "Unclosed")):
            loop.default_exception_handler(context)

    loop.set_exception_handler(report)


async def cancel_other_tasks() -> None:
    """Cancel every other task of the running loop, and wait for them to end."""
    for _ in range(_CANCEL_ROUNDS):
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        if not tasks:
            return
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=_POLL_S)
