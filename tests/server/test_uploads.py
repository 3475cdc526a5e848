"""Uploads that break off, and messages in the wrong order."""

import contextlib
import random
import re
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from framescale.v1 import jobs_pb2, video_pb2
from tests.server.clips import clip
from tests.server.running import wait_until
from tests.server.stubs import TS, Caller, OpenStream, Refused, raw_upload, spec, upload

REQUESTS = {"ScaleVideo": video_pb2.ScaleVideoRequest, "SubmitJob": jobs_pb2.SubmitJobRequest}


def start(caller, method):
    """Starts either kind of call as a two-way stream, which on the wire both are."""
    answer = video_pb2.ScaleVideoResponse if method == "ScaleVideo" else jobs_pb2.SubmitJobResponse
    path = f"/framescale.v1.ScalerService/{method}"
    return caller.channel.stream_stream(path, REQUESTS[method].SerializeToString, answer.FromString)


def outcome(call):
    """`success` if the last message came, whatever followed it; else the reason, or else the status."""
    try:
        for answer in call:
            if isinstance(answer, jobs_pb2.SubmitJobResponse) or answer.HasField("result"):
                return "success"
    except grpc.RpcError as error:
        lost = error.code() in (grpc.StatusCode.CANCELLED, grpc.StatusCode.UNAVAILABLE)
        return error.code().name if lost else Refused().read(error).reason
    return "OK without a result"


@contextlib.contextmanager
def cable(address, limit):
    """The address of a relay that pulls the plug once the client has sent `limit` bytes."""
    host, _, port = address.rpartition(":")

    def pump(source, sink, left):
        with contextlib.suppress(OSError):
            while left and (data := source.recv(min(left, 1 << 16))):
                sink.sendall(data)
                left -= len(data)
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def relay():
        with listener.accept()[0] as client, socket.create_connection((host, int(port))) as server:
            back = threading.Thread(target=pump, args=(server, client, 1 << 40))
            back.start()
            pump(client, server, limit)
            back.join()

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        listener.settimeout(60)
        pool.submit(relay)
        yield f"127.0.0.1:{listener.getsockname()[1]}"


def test_an_upload_that_breaks_off_never_succeeds_in_200_tries(caller):
    # A transport stream cut between packets is a valid video in itself: only the missing end gives it away.
    video, chance = clip("ts"), random.Random(2)
    successes = caller.server.metric("calls_total", method="ScaleVideo", code="OK")
    for number in range(200):
        method, way = list(REQUESTS)[number % 2], ("close", "short", "cancel", "unplug")[number // 2 % 4]
        *messages, end = upload(video, spec(format=TS), REQUESTS[method], chunk=188 * 20)
        sent = messages[: chance.randint(1, len(messages))]
        if way == "close":
            assert outcome(start(caller, method)(iter(sent))) == "UPLOAD_INCOMPLETE"
        elif way == "short":
            del messages[chance.randrange(len(messages) // 2, len(messages)) :]
            assert outcome(start(caller, method)(iter([*messages, end]))) == "UPLOAD_INCOMPLETE"
        elif way == "cancel":
            stream = OpenStream(start(caller, method), *sent)
            threading.Timer(chance.uniform(0, 0.03), stream.call.cancel).start()
            assert outcome(stream.call) == "CANCELLED"
        else:
            with (
                cable(caller.server.address, chance.randrange(2000, len(video))) as address,
                Caller(
                    caller.server, grpc.insecure_channel(address, [("grpc.enable_retries", 0)])
                ) as distant,
            ):
                assert outcome(start(distant, method)(iter([*messages, end]))) == "UNAVAILABLE"
    wait_until(lambda: caller.server.metric("calls_open") == 0, "every call to end")
    assert caller.server.metric("calls_total", method="ScaleVideo", code="OK") == successes
    assert not caller.page().jobs
    wait_until(lambda: not list(caller.server.data_dir.glob("*/*")), "the partial uploads to go")
    for method, kind in REQUESTS.items():
        assert outcome(start(caller, method)(iter(upload(video, kind=kind)))) == "success"


@pytest.mark.parametrize("method", REQUESTS)
def test_a_message_over_grpcs_limit_fails_its_call(caller, method):
    messages = upload(clip() + bytes(5 << 20), kind=REQUESTS[method], chunk=5 << 20)
    with pytest.raises(grpc.RpcError) as caught:
        list(start(caller, method)(iter(messages)))
    assert caught.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
    assert not caller.page().jobs


@pytest.mark.parametrize("method", REQUESTS)
def test_only_a_spec_then_chunks_then_the_right_end_succeeds(caller, method):
    kind, video, chance = REQUESTS[method], clip("ts", 3), random.Random(3)
    meaning = {
        "s": kind(spec=spec()),
        "v": kind(chunk=video),
        "0": kind(chunk=b""),
        "e": kind(end={"size_bytes": len(video)}),
        "x": kind(end={"size_bytes": -1}),
        "n": kind(),
    }
    orders = {""}
    while len(orders) < 80:
        order = list("sve")
        for _ in range(chance.randint(0, 3)):
            place = chance.randint(0, len(order))
            order[place : place + chance.randint(0, 1)] = chance.choice(["", *meaning])
        orders.add("".join(order))
    valid = {order for order in orders if re.match("s0*v0*e", order)}  # Nothing is read after the end.
    assert 5 < len(valid) < 40
    for order in sorted(orders):
        allowed = {"success"} if order in valid else {"MESSAGE_ORDER", "UPLOAD_INCOMPLETE"}
        assert outcome(start(caller, method)(meaning[letter] for letter in order)) in allowed, order


def test_a_raw_video_must_be_whole_and_in_order(caller):
    request, (opening, piece, end) = video_pb2.ScaleVideoRequest, raw_upload(1)
    unfinished = request(piece={"width": 80, "height": 60, "data": bytes(4800), "more": True})
    for messages, expected in (
        (raw_upload(1, side_data={"MASTERING_DISPLAY_METADATA": b"\1"}), "success"),
        (raw_upload(0), "INPUT_EMPTY"),
        ([opening, piece], "UPLOAD_INCOMPLETE"),
        ([opening, piece, piece, end], "UPLOAD_INCOMPLETE"),
        ([opening, piece, request(end={"size_bytes": 4800, "sha256": "00"})], "INVALID_OPTION"),
        ([opening, unfinished, end], "FRAME_SIZE_MISMATCH"),
        ([opening, request(chunk=bytes(4800)), end], "MESSAGE_ORDER"),
        ([request(spec=spec()), piece, end], "MESSAGE_ORDER"),
        ([request(raw_video={"fps": "25"}), piece, end], "MESSAGE_ORDER"),
    ):
        assert outcome(start(caller, "ScaleVideo")(iter(messages))) == expected
