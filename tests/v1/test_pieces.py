"""The hand-written wire format, against protobuf's own."""

import random

import numpy as np
import pytest
from google.protobuf.message import DecodeError

from framescale.v1 import pieces
from framescale.v1.frames_pb2 import FramePiece, FrameSpec, ScaleFramesRequest, ScaleFramesResponse


@pytest.mark.parametrize("width", [1, 1999, 2000, 2001, 4000])
def test_protobuf_reads_what_is_written(width):
    plane = np.random.default_rng(width).integers(0, 256, (1000, width), np.uint8)
    messages = list(pieces.messages((plane, plane), -5))
    assert max(map(len, messages)) < 4 << 20
    for kind in (ScaleFramesRequest, ScaleFramesResponse):
        read = [kind.FromString(message).piece for message in messages]
        assert (read[0].width, read[0].height, read[0].pts) == (width, 1000, -5)
        assert [piece.more for piece in read] == [True] * (len(read) - 1) + [False]
        assert b"".join(piece.data for piece in read) == 2 * plane.tobytes()


def by_protobuf(message):
    request = ScaleFramesRequest.FromString(message)
    piece = request.piece
    return (
        (piece.width, piece.height, piece.pts, piece.more, piece.data) if request.HasField("piece") else None
    )


def by_us(message):
    piece = pieces.parse(message)
    return piece and (
        *(getattr(piece.header, name) for name in ("width", "height", "pts", "more")),
        piece.data,
    )


def outcome(parse, message):
    try:
        return parse(message)
    except DecodeError:
        return "refused"


def test_any_message_is_read_as_protobuf_reads_it():
    chance = random.Random(6)
    plain = ScaleFramesRequest(
        piece=FramePiece(width=3, height=300, pts=-1, data=b"pixels")
    ).SerializeToString()
    spec = ScaleFramesRequest(spec=FrameSpec(size="720p")).SerializeToString()
    samples = [plain, spec, plain + plain, plain + spec, b"", *pieces.messages([np.eye(3, dtype="u1")], 7)]
    refused = 0
    for _ in range(20_000):
        message = bytearray(chance.choice(samples))
        for _ in range(chance.randrange(3)):
            at = chance.randrange(len(message) + 1)
            message[at : at + chance.randrange(2)] = chance.randbytes(chance.randrange(2))
        expected = outcome(by_protobuf, bytes(message))
        assert outcome(by_us, bytes(message)) == expected, message.hex()
        refused += expected == "refused"
    assert 2_000 < refused < 18_000


def test_a_frame_in_one_piece_is_not_copied():
    plane = np.arange(12, dtype="<f4").reshape(3, 4)
    (message,) = pieces.messages([plane], None)
    layout = pieces.Layout("grayf32le", plane.dtype, ((1, 1, 1),))
    frame = pieces.Assembly(layout).add(pieces.parse(message))
    assert frame.pts is None
    assert np.array_equal(frame.planes[0], plane)
    assert np.shares_memory(frame.planes[0], np.frombuffer(message, np.uint8))


@pytest.mark.parametrize("shape", [(3, 5), (2000, 2000), (2000, 2001)])
def test_a_frame_that_is_made_in_place_has_the_same_messages(shape):
    plane = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    header = pieces.header_of(shape[::-1], 7, pieces.UNTAGGED)
    made = pieces.messages_in_place(
        header, plane.size, lambda data: np.copyto(np.asarray(data), plane.ravel())
    )
    assert made == list(pieces.messages([plane], 7))
