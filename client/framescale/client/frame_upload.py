"""ScaleVideo with raw frames."""

import queue
from collections.abc import Iterator
from contextlib import closing

from framescale.client.base import Events
from framescale.client.frame_source import FrameSource
from framescale.client.transport import Transport
from framescale.errors import InvalidOption, Reason, ServerError
from framescale.v1 import pieces
from framescale.v1.frames_pb2 import FramePiece
from framescale.v1.video_pb2 import InputEnd, ScaleVideoRequest, ScaleVideoResponse

_PIECE_TAG = ScaleVideoRequest(piece=FramePiece()).SerializeToString()[:1]


class FrameUpload:
    """No frame is sent before a worker has given their layout, so until then an attempt can be repeated."""

    def __init__(self, transport: Transport, source: FrameSource) -> None:
        self._transport, self._source = transport, source
        self._opening = ScaleVideoRequest(raw_video=source.described())
        self._begun = False

    def events(self) -> Events:
        try:
            yield from self._transport.retrying(self._attempt, lambda: not self._begun)
        except InvalidOption as error:
            if self._begun or error.reason != Reason.MESSAGE_ORDER:
                raise
            message = f"The server at {self._transport.address} is too old to write a video from frames."
            raise ServerError(message, Reason.UNIMPLEMENTED, request_id=error.request_id) from None

    def _attempt(self) -> Events:
        go_ahead: queue.SimpleQueue[pieces.Layout | None] = queue.SimpleQueue()
        call = self._transport.exchange("ScaleVideo", self._requests(go_ahead), ScaleVideoResponse.FromString)
        try:
            with closing(call) as events:
                for event in events:
                    if event.HasField("layout"):
                        self._begun = True
                        go_ahead.put(pieces.Layout.of(event.layout))
                    yield event
        finally:
            go_ahead.put(None)

    def _requests(
        self, go_ahead: "queue.SimpleQueue[pieces.Layout | None]"
    ) -> Iterator[ScaleVideoRequest | bytes]:
        yield self._opening
        if (layout := go_ahead.get()) is None:
            return
        size = 0
        for frame in self._source.frames(layout):
            size += sum(plane.nbytes for plane in frame.planes)
            for message in pieces.messages(*frame._replace(pts=None)):
                # The messages of ScaleFrames differ only in the piece's field number.
                yield b"".join((_PIECE_TAG, memoryview(message)[1:]))
        yield ScaleVideoRequest(end=InputEnd(size_bytes=size))
