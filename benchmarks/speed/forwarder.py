"""A Faust agent that only copies records to another topic. The worker's speed is compared with it.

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
    target_topic = app.topic(target)

    @app.agent(app.topic(source))
    async def forwarder(stream):
        async for record in stream:
            await target_topic.send(value=record)

    await app.start()
    await asyncio.Future()  # Run until the process is killed.


if __name__ == "__main__":
    asyncio.run(forward(*sys.argv[1:]))
