"""What the client does with a server whose answers are scripted."""

import contextlib
import hashlib
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

from framescale.client import Client, FramescaleError, ServerError, TransferError, Unavailable
from framescale.storage import Delivery, File
from framescale.v1 import jobs_pb2, service_pb2_grpc, status
from framescale.v1.video_pb2 import ScaleVideoResponse


def chunk(data=b"video", **fields):
    return ScaleVideoResponse(chunk={"data": data, **fields})


RESULT = ScaleVideoResponse(
    result={"outputs": [{"size_bytes": 5, "sha256": hashlib.sha256(b"video").hexdigest()}]}
)


@contextlib.contextmanager
def answering(*events, code=grpc.StatusCode.OK, trailers=()):
    class Scripted(service_pb2_grpc.ScalerServiceServicer):
        def ScaleVideo(self, _requests, context):
            yield from events
            context.set_code(code)
            context.set_trailing_metadata(trailers)

        def ListJobs(self, request, context):
            """Two pages, whose jobs are named after the route that their request had."""
            route = dict(context.invocation_metadata()).get("x-framescale-replica", "any")
            following = "" if request.page_token else "owner.1f"
            return jobs_pb2.ListJobsResponse(jobs=[{"id": route}], next_page_token=following)

    server = grpc.server(ThreadPoolExecutor(1))
    service_pb2_grpc.add_ScalerServiceServicer_to_server(Scripted(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        with Client(f"127.0.0.1:{port}") as client:
            yield client
    finally:
        server.stop(None)


def test_a_server_from_before_raw_videos(tmp_path):
    """Such a server finds no spec in the first message."""
    refusal = status.encode(FramescaleError("The first message must carry the spec.", "MESSAGE_ORDER"))
    with (
        answering(code=grpc.StatusCode.INVALID_ARGUMENT, trailers=[(status.TRAILER, refusal)]) as client,
        pytest.raises(ServerError, match="too old to write a video from frames"),
    ):
        client.write_video([np.zeros((48, 64), np.uint8)], tmp_path / "out.mp4", fps=25)


def test_an_event_from_a_later_release_is_skipped(tmp_path):
    with answering(ScaleVideoResponse.FromString(b"\x7a\x01x"), chunk(), RESULT) as client:
        client.scale_video(b"input", tmp_path / "out.mp4", size="60p")
    assert (tmp_path / "out.mp4").read_bytes() == b"video"


@pytest.mark.parametrize(
    ("events", "reason"),
    [
        ([chunk(b"vid"), RESULT], "CHECKSUM_MISMATCH"),
        ([chunk(b"VIDEO"), RESULT], "CHECKSUM_MISMATCH"),
        ([chunk()], "RESULT_MISSING"),
        ([chunk(output_index=1), RESULT], "UNEXPECTED_ANSWER"),
        ([chunk(part="../beside"), RESULT], "UNEXPECTED_ANSWER"),
    ],
)
def test_a_wrong_answer_leaves_nothing(tmp_path, events, reason):
    with answering(*events) as client, pytest.raises(TransferError) as raised:
        client.scale_video(b"input", tmp_path / "show/index.m3u8", size="60p")
    assert raised.value.reason == reason
    assert not list(tmp_path.iterdir())


def test_a_result_counts_only_if_the_call_ends_well(tmp_path):
    with answering(chunk(), RESULT, code=grpc.StatusCode.UNAVAILABLE) as client, pytest.raises(Unavailable):
        client.scale_video(b"input", tmp_path / "out.mp4", size="60p")
    assert not list(tmp_path.iterdir())


def test_streamed_chunks_are_checked_too():
    with answering(chunk(b"VIDEO"), RESULT) as client, pytest.raises(TransferError, match="checksum"):
        list(client.stream_video(b"input", size="60p"))


def test_a_listing_is_routed_to_one_replica():
    with answering() as client:
        assert [status.id for status in client.list_jobs()] == ["any", "owner"]
        assert [status.id for status in client.list_jobs(replica="b-2")] == ["b-2", "owner"]


def test_a_server_that_lacks_the_call():
    with answering() as client, pytest.raises(ServerError, match="check that it is framescale"):
        client.check_health()


def test_a_result_that_lacks_an_output_publishes_nothing(tmp_path):
    places = [File(tmp_path / name) for name in ("a.mp4", "b.mp4")]
    with pytest.raises(TransferError, match="checksum"), Delivery(places, overwrite=False) as delivery:
        delivery.write(0, "", b"video")
        delivery.commit(RESULT.result.outputs)
    assert not list(tmp_path.iterdir())
