"""A TCP relay between the edge agents and the broker: ``python -m evaluation.chaos.relay PORT BROKER_PORT``.

It represents the homes' internet links. A fault run kills it to cut them all while the broker stays up.
"""

import asyncio
import sys
from contextlib import suppress

from wattshed.demo.servers.process import LOOPBACK


async def _copy_until_closed(source: asyncio.StreamReader, target: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        while data := await source.read(2**16):
            target.write(data)
            await target.drain()
    target.close()


async def main(port: int, broker_port: int) -> None:
    async def relay_connection(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            broker_reader, broker_writer = await asyncio.open_connection(LOOPBACK, broker_port)
        except OSError:
            writer.close()
            return
        await asyncio.gather(
            _copy_until_closed(reader, broker_writer), _copy_until_closed(broker_reader, writer)
        )

    server = await asyncio.start_server(relay_connection, LOOPBACK, port)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(port=int(sys.argv[1]), broker_port=int(sys.argv[2])))
