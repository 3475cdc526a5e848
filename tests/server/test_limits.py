"""Each limit at its edge: the last thing that passes, and the first that is refused by the setting's name."""

import os
import signal
import time

import grpc
import pytest

from framescale.v1 import capabilities_pb2, jobs_pb2, spec_pb2, video_pb2
from tests.server.clips import X264, clip, shape, with_audio
from tests.server.running import wait_until
from tests.server.stubs import (
    TS,
    Y4M,
    OpenStream,
    calling,
    frames_opening,
    gray_frame,
    output,
    raw_upload,
    refused,
    spec,
    upload,
)

Request, Submit = video_pb2.ScaleVideoRequest, jobs_pb2.SubmitJobRequest
UPLOAD_BYTES = 188 * 2000
NULL_PACKET = b"\x47\x1f\xff\x10" + b"\xff" * 184


def small_y4m_bytes(frames):
    return frames * (len("FRAME\n") + 80 * 60 * 3 // 2)


@pytest.fixture(scope="module")
def strict_server(tmp_path_factory):
    limits = {
        "max_upload_bytes": UPLOAD_BYTES,
        "max_spool_bytes": 200_000,
        "max_output_bytes": small_y4m_bytes(40) + 200,  # The header is shorter than that.
        "max_input_pixels": 160 * 120,
        "max_output_pixels": 200 * 100,
        "max_duration_seconds": 2,
        "max_streams": 3,
        "max_outputs": 2,
        "max_taps": 49,
        "max_parts": 5,
        "max_queue": 2,
        "max_frame_streams": 2,
        "max_transfers": 2,
        "max_calls": 8,
    }
    with calling(tmp_path_factory.mktemp("strict"), **limits) as caller:
        yield caller


@pytest.fixture
def strict(strict_server):
    strict_server.idle()
    for job in strict_server.page().jobs:
        strict_server.delete(job.id)
    strict_server.idle()
    return strict_server


def padded(size):
    """A transport stream of exactly this length."""
    return (clip() + NULL_PACKET * (size // 188))[:size]


def open_calls(caller, method, count):
    wait_until(lambda: caller.server.metric("calls_open", method=method) == count, f"{count} of {method}")


def assert_overload(refusal):
    assert refusal.code == grpc.StatusCode.RESOURCE_EXHAUSTED
    assert 0 < refusal.retry_seconds < 5


def test_upload_size(strict):
    assert shape(strict.scale(padded(UPLOAD_BYTES), expected_size_bytes=UPLOAD_BYTES)) == ("80x60", 25)
    assert strict.submit(padded(UPLOAD_BYTES)).input_size_bytes == UPLOAD_BYTES
    for send in (strict.scale, strict.submit):
        with refused("LIMIT_EXCEEDED", "max_upload_bytes") as refusal:
            send(padded(UPLOAD_BYTES + 1), chunk=50_000)
        assert (refusal.code, refusal.retry_seconds) == (grpc.StatusCode.RESOURCE_EXHAUSTED, None)
    with refused("LIMIT_EXCEEDED", "max_upload_bytes"):
        next(
            OpenStream(
                strict.stub.ScaleVideo, Request(spec=spec(), expected_size_bytes=UPLOAD_BYTES + 1)
            ).call
        )


def test_a_raw_video(strict):
    assert shape(output(strict.exchange(raw_upload(19, 160, 120)))) == ("80x60", 19)
    for setting, messages in (
        ("max_upload_bytes", raw_upload(20, 160, 120)),
        ("max_input_pixels", raw_upload(1, 161, 120)),
        ("max_duration_seconds", raw_upload(52)),
        ("max_duration_seconds", raw_upload(1, expected_frames=51)),
    ):
        with refused("LIMIT_EXCEEDED", setting):
            strict.exchange(messages)


def test_spool_size(strict):
    def index_at_end(size):
        spare = size - len(clip("mp4"))
        return clip("mp4") + spare.to_bytes(4) + b"free" + bytes(spare - 8)

    assert shape(strict.scale(index_at_end(200_000))) == ("80x60", 25)
    with refused("LIMIT_EXCEEDED", "max_spool_bytes"):
        strict.scale(index_at_end(200_001))
    assert shape(strict.scale(padded(188 * 1500))) == ("80x60", 25), "a stream needs no spool"


def test_output_size(strict):
    assert shape(strict.scale(clip("ts", 40), spec(format=Y4M))) == ("80x60", 40)
    for video, outputs in ((clip("ts", 41), 1), (clip("ts", 21), 2)):
        with refused("LIMIT_EXCEEDED", "max_output_bytes"):
            strict.scale(video, spec(format=Y4M, outputs=outputs))


def test_input_pixels_on_every_frame(strict):
    assert shape(strict.scale(clip(size="160x120"))) == ("80x60", 25)
    larger = clip(size="162x120")
    for video in (larger, clip() + larger):
        with refused("LIMIT_EXCEEDED", "max_input_pixels"):
            strict.scale(video)
    frames = OpenStream(strict.stub.ScaleFrames, frames_opening(), gray_frame(160, 120))
    assert [next(frames.call).piece.width for _ in range(2)] == [0, 80]
    with refused("LIMIT_EXCEEDED", "max_input_pixels"):
        frames.finish(gray_frame(161, 120))


def test_output_pixels(strict):
    assert shape(strict.scale(clip(), spec("200x100", fit="FIT_PAD"))) == ("200x100", 25)
    for size in ("202x100", "110%"):
        with refused("LIMIT_EXCEEDED", "max_output_pixels"):
            strict.scale(clip(), spec(size, fit="FIT_PAD"))
    frames = OpenStream(strict.stub.ScaleFrames, frames_opening("200%"), gray_frame(100, 50))
    assert [next(frames.call).piece.width for _ in range(2)] == [0, 200]
    with refused("LIMIT_EXCEEDED", "max_output_pixels"):
        frames.finish(gray_frame(101, 50))


@pytest.mark.parametrize("extension", ["mp4", "ts"], ids=["stated", "unstated"])
def test_duration(strict, extension):
    assert shape(strict.scale(clip(extension, 50))) == ("80x60", 50)
    with refused("LIMIT_EXCEEDED", "max_duration_seconds"):
        strict.scale(clip(extension, 52))


def test_streams(strict):
    assert shape(strict.scale(clip("mkv", options=with_audio(2)))) == ("80x60", 25)
    with refused("LIMIT_EXCEEDED", "max_streams"):
        strict.scale(clip("mkv", options=with_audio(3)))


def test_outputs(strict):
    assert shape(output(strict.exchange(upload(clip(), spec(outputs=2))), 1)) == ("80x60", 25)
    for send in (strict.scale, strict.submit):
        with refused("LIMIT_EXCEEDED", "max_outputs"):
            send(clip(), spec(outputs=3))


def test_parts(strict):
    def stills(count):
        return upload(clip(), spec(format=spec_pb2.FORMAT_JPG, count=count, preset=None))

    assert len(strict.exchange(stills(6))[-1].result.outputs[0].parts) == 6  # The first is the output's own.
    with refused("LIMIT_EXCEEDED", "max_parts"):
        strict.exchange(stills(7))


def test_taps(strict):
    # Lanczos 3 reaches over 6 samples, times the reduction of 8, and both ends count.
    assert shape(strict.scale(clip(size="160x96"), spec("20x12"))) == ("20x12", 25)
    with refused("LIMIT_EXCEEDED", "max_taps"):
        strict.scale(clip(size="160x96"), spec("18x12", fit="FIT_STRETCH"))


def test_queue_length(strict):
    busy = strict.occupy_worker()
    waiting = [OpenStream(strict.stub.ScaleVideo, *upload(clip())) for _ in range(2)]
    wait_until(lambda: strict.server.metric("queue_length") == 2, "a full queue")
    with refused("OVERLOADED", "max_queue") as refusal:
        strict.scale(clip())
    assert_overload(refusal)
    assert strict.health() == "SERVING"
    waiting.pop().call.cancel()
    wait_until(lambda: strict.server.metric("queue_length") == 1, "a place to come free")
    waiting.append(OpenStream(strict.stub.ScaleVideo, *upload(clip())))
    busy.call.cancel()
    assert [shape(output(stream.finish())) for stream in waiting] == [("80x60", 25)] * 2


def test_frame_streams(strict):
    streams = [OpenStream(strict.stub.ScaleFrames, frames_opening()) for _ in range(2)]
    assert all(next(stream.call).HasField("accepted") for stream in streams)
    with refused("OVERLOADED", "max_frame_streams") as refusal:
        OpenStream(strict.stub.ScaleFrames, frames_opening()).finish()
    assert_overload(refusal)
    assert [stream.finish(gray_frame(8, 8))[0].piece.width for stream in streams] == [4, 4]


def test_transfers(strict):
    done = strict.submit(clip())
    strict.wait(done.id)
    *messages, end = upload(clip(), kind=Submit)
    streams = [OpenStream(strict.stub.SubmitJob.future, *messages) for _ in range(2)]
    open_calls(strict, "SubmitJob", 2)
    for transfer in (lambda: strict.submit(clip()), lambda: strict.fetch(done.id)):
        with refused("OVERLOADED", "max_transfers") as refusal:
            transfer()
        assert_overload(refusal)
    for stream in streams:
        stream.send(end)
    assert all(strict.result(job.id) for job in [stream.call.result().job for stream in streams])


def test_calls(strict):
    silent = [OpenStream(strict.stub.ScaleVideo) for _ in range(7)]
    open_calls(strict, "ScaleVideo", 7)
    assert strict.stub.GetCapabilities(capabilities_pb2.GetCapabilitiesRequest()).limits["max_calls"] == 8
    open_calls(strict, "GetCapabilities", 0)
    silent.append(OpenStream(strict.stub.ScaleVideo))
    open_calls(strict, "ScaleVideo", 8)
    with refused("OVERLOADED", "max_calls") as refusal:
        strict.page()
    assert_overload(refusal)
    assert strict.health() == "SERVING"
    for stream in silent:
        stream.call.cancel()


@pytest.fixture(scope="module")
def impatient(tmp_path_factory):
    limits = {"max_idle_seconds": 2, "max_stall_seconds": 3}
    memory = {"max_worker_memory_bytes": "400MB", "max_frame_memory_bytes": "16MB"}
    with calling(tmp_path_factory.mktemp("impatient"), **limits, **memory) as caller:
        yield caller


def test_idle_senders_are_sent_away_and_slow_ones_are_not(impatient):
    stub, messages = impatient.stub, upload(clip(), chunk=len(clip()) // 14)
    slow = OpenStream(stub.ScaleVideo, messages[0])
    silent = [
        OpenStream(stub.ScaleVideo),
        OpenStream(stub.ScaleFrames, frames_opening()),
        OpenStream(stub.SubmitJob.future, Submit(spec=spec()), Submit(chunk=b"a start")),
    ]
    for message in messages[1:]:  # In all, longer than both the idle and the stall limit.
        time.sleep(0.25)
        slow.send(message)
    assert shape(output(slow.finish())) == ("80x60", 25)
    for stream in silent:
        with refused("IDLE_TIMEOUT", "max_idle_seconds") as refusal:
            list(stream.call) if stream is not silent[-1] else stream.call.result()
        assert refusal.code == grpc.StatusCode.DEADLINE_EXCEEDED


def test_an_idle_reader_loses_its_worker(impatient):
    stalled = OpenStream(impatient.stub.ScaleVideo, *upload(clip("ts", 250), spec("1280x960", Y4M)))
    assert next(stalled.call).HasField("accepted")
    assert shape(impatient.scale(clip())) == ("80x60", 25)
    with refused("IDLE_TIMEOUT", "max_idle_seconds"):
        list(stalled.call)


def test_a_hung_worker_is_replaced_and_its_job_tried_again(impatient):
    impatient.idle()
    (hung,) = impatient.server.workers()
    os.kill(hung, signal.SIGSTOP)
    with refused("WORKER_HUNG", "max_stall_seconds"):
        impatient.scale(clip(), spec(format=TS))
    wait_until(lambda: impatient.server.metric("workers", state="idle"), "a new worker")
    os.kill(*impatient.server.workers(), signal.SIGSTOP)
    job = impatient.wait(impatient.submit(clip()).id)
    assert (job.state, job.attempts) == (jobs_pb2.JOB_STATE_SUCCEEDED, 2)
    assert hung not in impatient.server.workers()
    assert impatient.server.metric("workers_lost_total", cause="hung") == 2


def test_worker_memory(impatient):
    with refused("LIMIT_EXCEEDED", "max_worker_memory_bytes"):
        impatient.scale(clip("ts", 250), spec("3840x2880", preset="medium"))
    assert shape(impatient.scale(clip(), spec("640x480"))) == ("640x480", 25)


def test_frame_memory(impatient):
    with refused("LIMIT_EXCEEDED", "max_frame_memory_bytes"):
        OpenStream(impatient.stub.ScaleFrames, frames_opening("4000x4000")).finish(gray_frame(8, 8))
    streams = []
    with refused("OVERLOADED", "max_frame_memory_bytes") as refusal:
        for _ in range(17):  # Each holds at least the million bytes of one frame.
            streams.append(OpenStream(impatient.stub.ScaleFrames, frames_opening(), gray_frame(1000, 1000)))
            assert [next(streams[-1].call).piece.width for _ in range(2)] == [0, 500]
    assert_overload(refusal)
    assert len(streams) > 1
    for stream in streams:
        stream.call.cancel()
    impatient.idle()
    assert (
        OpenStream(impatient.stub.ScaleFrames, frames_opening()).finish(gray_frame(1000, 1000))[1].piece.data
    )


def test_reading_ahead_through_a_long_video_is_no_stall(tmp_path):
    """Four hours of a transport stream's audio packets are read through before its first frame is scaled."""
    options = ("-f", "lavfi", "-i", "anullsrc=cl=mono", "-r", "1", *X264, "-c:a", "mp2", "-b:a", "32k")
    with calling(tmp_path, max_stall_seconds=1.5) as caller:
        job = caller.submit(clip("ts", 25 * 60, "32x24", options) * 240, spec("16x12"))
        status = next(each for each in caller.watch(job.id) if each.progress.frames or each.HasField("error"))
        assert (status.attempts, status.error.reason) == (1, "")
