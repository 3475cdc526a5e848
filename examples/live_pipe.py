"""Scale a live stream from stdin, and pass each chunk on as soon as it is made.

ffmpeg -re -i in.mov -f mpegts - | python examples/live_pipe.py 127.0.0.1:50051 360p | ffplay -
"""

import sys

from framescale.client import Client


def main(address: str, size: str) -> None:
    with Client(address) as client:
        for chunk in client.stream_video(sys.stdin.buffer, size=size, format="ts", low_latency=True):
            sys.stdout.buffer.write(chunk.data)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    main(*sys.argv[1:])
