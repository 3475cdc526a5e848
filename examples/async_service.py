"""An asyncio service that answers each video sent to its port with a 180p preview.

python examples/async_service.py 127.0.0.1:50051 8700 &
nc -N 127.0.0.1 8700 < examples/sample.mp4 > preview.mp4
"""

import asyncio
import sys
from contextlib import closing

from framescale.client import AsyncClient, FramescaleError


async def main(address: str, port: str) -> None:
    async with AsyncClient(address) as client:

        async def preview(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with closing(writer):
                try:
                    await client.scale_video(reader, writer, size="180p", preset="veryfast")
                except FramescaleError as error:
                    print(f"{error.reason}: {error}", file=sys.stderr)

        async with await asyncio.start_server(preview, "127.0.0.1", int(port)) as server:
            print(f"listening on port {server.sockets[0].getsockname()[1]}", flush=True)
            await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
