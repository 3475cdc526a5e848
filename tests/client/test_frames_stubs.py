"""ScaleFrames as a client in any language meets it: generated stubs and default channel options."""

import grpc
import pytest
from google.rpc.error_details_pb2 import ErrorInfo
from grpc_status import rpc_status

from framescale.engine import Scaler
from framescale.v1.frames_pb2 import FramePiece, FrameSpec, ScaleFramesRequest
from framescale.v1.service_pb2_grpc import ScalerServiceStub
from tests.client.pictures import noise

SPEC = ScaleFramesRequest(spec=FrameSpec(size="50%", pix_fmt="gray"))


def piece(data=bytes(16), width=4, height=4, **fields):
    return ScaleFramesRequest(piece=FramePiece(width=width, height=height, data=data, **fields))


@pytest.fixture
def stub(server):
    with grpc.insecure_channel(server.address) as channel:
        yield ScalerServiceStub(channel)


def test_a_frame_may_be_cut_anywhere(stub):
    planes = noise((64, 48), "yuv420p10le")
    data = b"".join(plane.tobytes() for plane in planes)
    requests = [
        ScaleFramesRequest(spec=FrameSpec(size="50%", pix_fmt="yuv420p10le")),
        piece(data[:1], 64, 48, pts=300, more=True),
        piece(b"", 0, 0, more=True),
        piece(data[1:], 0, 0),
        piece(data, 64, 48, pts=1),
    ]
    accepted, *answers = stub.ScaleFrames(iter(requests))
    assert [plane.vertical_subsampling for plane in accepted.accepted.output.planes] == [1, 2, 2]
    scaled = b"".join(plane.tobytes() for plane in Scaler((64, 48), (32, 24), "yuv420p10le").scale(planes))
    assert [each.piece for each in answers] == [
        FramePiece(width=32, height=24, pts=pts, data=scaled, matrix="smpte170m", full_range=False)
        for pts in (300, 1)
    ]


@pytest.mark.parametrize(
    ("wrong", "reason", "words"),
    [
        ([piece(bytes(15))], "FRAME_SIZE_MISMATCH", "Frame 2 has 15 bytes, but gray at 4x4 takes 16."),
        ([piece(bytes(17))], "FRAME_SIZE_MISMATCH", "Frame 2 has 17 bytes, but gray at 4x4 takes 16."),
        ([piece(bytes(9), more=True)] * 99, "FRAME_SIZE_MISMATCH", "Frame 2 has at least 18 bytes"),
        ([piece(bytes(9), more=True)], "FRAME_SIZE_MISMATCH", "Frame 2 broke off after 9 bytes"),
        ([piece(width=0)], "FRAME_SIZE_MISMATCH", "Frame 2 is said to be 0x4"),
        ([piece(width=-4, height=-4)], "FRAME_SIZE_MISMATCH", "Frame 2 is said to be -4x-4"),
        ([piece(width=16384, height=16384)], "LIMIT_EXCEEDED", "--max-input-pixels"),
        ([SPEC], "MESSAGE_ORDER", "must carry a piece"),
        ([ScaleFramesRequest()], "MESSAGE_ORDER", "must carry a piece"),
    ],
)
def test_a_wrong_message_is_refused_after_the_frames_before_it(stub, wrong, reason, words):
    answers, info = [], ErrorInfo()
    with pytest.raises(grpc.RpcError) as raised:
        answers.extend(stub.ScaleFrames(iter([SPEC, piece(), piece(), *wrong])))
    rpc_status.from_call(raised.value).details[0].Unpack(info)
    assert info.reason == reason
    assert words in raised.value.details()
    assert [each.WhichOneof("event") for each in answers] == ["accepted", "piece", "piece"]


def test_the_spec_comes_first(stub):
    with pytest.raises(grpc.RpcError, match="first message must carry the spec"):
        list(stub.ScaleFrames(iter([piece()])))
