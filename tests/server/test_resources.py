"""Whatever a client does or fails to do, the server holds a bounded amount, and gives it all back."""

import itertools
import random
import time

import pytest

from framescale.v1 import jobs_pb2, probe_pb2, spec_pb2, video_pb2
from tests.server.clips import clip, shape
from tests.server.running import wait_until
from tests.server.stubs import TS, Y4M, OpenStream, frames_opening, gray_frame, spec, upload

Request = video_pb2.ScaleVideoRequest
FLOOD_BYTES = 1 << 30


class Flood:
    """Requests without pause, up to a gigabyte, and how many bytes of them were taken."""

    def __init__(self, opening, repeated):
        self._messages = itertools.chain(opening, itertools.repeat(repeated))
        self.taken = 0

    def __iter__(self):
        for message in self._messages:
            self.taken += message.ByteSize()
            if self.taken > FLOOD_BYTES:
                return
            yield message


def standstill(reading):
    """The value of `reading()` once it is above zero and has stopped changing."""
    seen = [wait_until(reading, "a start")]

    def steady():
        seen.append(reading())
        return seen[-8:] == seen[-1:] * 8

    wait_until(steady, "a standstill", pause=0.1)
    return seen[-1]


def endless_y4m():
    header, frame = b"YUV4MPEG2 W960 H540 F25:1 Ip A1:1 C420\n", b"FRAME\n" + bytes(960 * 540 * 3 // 2)
    return Flood([Request(spec=spec("100%", Y4M)), Request(chunk=header)], Request(chunk=frame))


@pytest.mark.parametrize("case", ["video", "video in the queue", "frames"])
def test_a_sender_that_floods_and_never_reads_is_held_back(caller, case):
    before = caller.server.memory()
    busy = caller.occupy_worker() if case == "video in the queue" else None
    if case == "frames":
        flood = Flood([frames_opening("100%")], gray_frame(1000, 1000))
        call = caller.stub.ScaleFrames(iter(flood))
    else:
        flood = endless_y4m()
        call = caller.stub.ScaleVideo(iter(flood))
    held = standstill(lambda: flood.taken)
    assert held < FLOOD_BYTES / 5
    assert caller.server.memory() - before < FLOOD_BYTES / 4
    assert caller.health() == "SERVING", "the same connection carries other calls"
    if busy:
        busy.call.cancel()
    while flood.taken < held + (20 << 20):  # It was held back, and not broken off.
        next(call)
    call.cancel()


def test_a_reader_that_stalls_holds_back_the_work(caller):
    def sent():
        return caller.server.metric("message_bytes_total", direction="out") - sent_before

    memory, sent_before = caller.server.memory(), caller.server.metric("message_bytes_total", direction="out")
    # Half a megabyte that becomes more than four gigabytes.
    stream = OpenStream(caller.stub.ScaleVideo, *upload(clip("mp4", 2500, "32x24"), spec("1280x960", Y4M)))
    assert standstill(lambda: sent() > 1 << 20 and sent()) < FLOOD_BYTES / 10
    assert caller.server.memory() - memory < FLOOD_BYTES / 4
    stream.call.cancel()


def test_200_streams_cancelled_at_random_points_leave_nothing_behind(caller):
    stub, chance, server = caller.stub, random.Random(11), caller.server
    stored = caller.wait(caller.submit(clip(), spec("960x720", Y4M)).id)
    ladder = spec_pb2.VideoSpec(outputs=[*spec("60p", spec_pb2.FORMAT_HLS).outputs, *spec("30p").outputs])
    kinds = [
        (stub.ScaleVideo, upload(clip("ts", 100), spec(format=TS), chunk=20_000)),
        (stub.ScaleVideo, upload(clip("mp4", 100), chunk=20_000)),
        (stub.ScaleVideo, upload(clip("mkv", 100), ladder, chunk=20_000)),
        (stub.ScaleFrames, [frames_opening(), *[gray_frame(640, 480)] * 20]),
        (stub.Probe.future, upload(clip("mp4", 100), kind=probe_pb2.ProbeRequest, chunk=20_000)),
        (stub.SubmitJob.future, upload(clip("ts", 100), kind=jobs_pb2.SubmitJobRequest, chunk=20_000)[:-1]),
        (
            lambda requests, timeout: stub.FetchResult(next(requests)),
            [jobs_pb2.FetchResultRequest(job_id=stored.id)],
        ),
    ]
    for start, messages in kinds[:4]:  # Libraries start their threads at first use.
        OpenStream(start, *messages).finish()
    caller.idle()
    workers, before = (
        server.workers(),
        min((server.usage() for _ in range(5)), key=lambda u: u["descriptors"]),
    )

    cancelled = 0
    while cancelled < 200:
        streams = []
        for start, messages in chance.choices(kinds, k=2):
            sent = chance.choice([len(messages), chance.randint(1, len(messages))])
            streams.append(OpenStream(start, *messages[:sent]))
        for stream in streams:
            time.sleep(chance.choice([0, chance.uniform(0, 0.01), chance.uniform(0, 0.06)]))
            cancelled += stream.call.cancel()

    caller.idle()
    wait_until(lambda: all(count <= before[name] for name, count in server.usage().items()), f"{before}", 45)
    assert before["files"] == 0
    assert server.workers() == workers
    assert shape(caller.scale(clip())) == ("80x60", 25)
