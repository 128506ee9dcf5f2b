"""The peer: a Faust agent that forwards each record's bytes and does nothing else.

``python -m benchmarks.speed.forwarder BROKER SOURCE TARGET FOLDER``
"""

import asyncio
import sys

import faust


async def forward(broker: str, source: str, target: str, folder: str) -> None:
    app = faust.App(
        f"{source}.forwarder",
        broker=f"kafka://{broker}",
        value_serializer="raw",
        consumer_auto_offset_reset="earliest",
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
        datadir=folder,
    )
    forwarded = app.topic(target)

    @app.agent(app.topic(source))
    async def forwarder(stream):
        async for record in stream:
            await forwarded.send(value=record)

    await app.start()
    await asyncio.Future()


if __name__ == "__main__":
    asyncio.run(forward(*sys.argv[1:]))
