"""Stands for the homes' links: a loopback relay to the broker, which a run can end to cut them all."""

import asyncio
import sys
from contextlib import suppress

from wattshed.demo.servers.process import LOOPBACK


async def _pipe(source: asyncio.StreamReader, target: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        while data := await source.read(2**16):
            target.write(data)
            await target.drain()
    target.close()


async def main(port: int, broker_port: int) -> None:
    async def join(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            broker_reader, broker_writer = await asyncio.open_connection(LOOPBACK, broker_port)
        except OSError:
            writer.close()
            return
        await asyncio.gather(_pipe(reader, broker_writer), _pipe(broker_reader, writer))

    await (await asyncio.start_server(join, LOOPBACK, port)).serve_forever()


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]), int(sys.argv[2])))
