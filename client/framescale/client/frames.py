"""The ScaleFrames call: frames out on one thread, answers in on another."""

import queue
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass

from framescale.client.carriers import Carrier, SlotCarrier
from framescale.client.planes import Frame, Tagged, answer, assembled, unpacked
from framescale.client.transport import Transport
from framescale.errors import Reason, TransferError
from framescale.v1 import pieces
from framescale.v1.frames_pb2 import FrameSpec, ScaleFramesRequest, ScaleFramesResponse
from framescale.v1.pieces import Layout


@dataclass
class FrameCall:
    """No frame is sent before the spec is accepted, so until then an attempt can be repeated."""

    _transport: Transport
    _frames: Iterator[Tagged]
    _spec: FrameSpec
    _first_number: int
    _shared_memory: bool
    _sent: int = 0
    _accepted: bool = False
    _error: BaseException | None = None
    """From the caller's frames. It waits until those before it have been answered."""

    def answers(self) -> Generator[Frame, None, None]:
        yield from self._transport.retrying(self._attempt, lambda: not self._accepted)
        if self._error is not None:
            raise self._error

    def _attempt(self) -> Generator[Frame, None, None]:
        go_ahead: queue.SimpleQueue[Layout | None] = queue.SimpleQueue()
        carrier = SlotCarrier(self._transport) if self._shared_memory else Carrier()
        requests, answered = self._requests(carrier, go_ahead), 0
        call = self._transport.exchange("ScaleFrames", requests, bytes, on_end=carrier.interrupt)
        try:
            with closing(carrier), closing(call) as messages:
                accepted = ScaleFramesResponse.FromString(next(messages, b"")).accepted
                if not accepted.HasField("output"):
                    raise TransferError("The server did not answer the spec.", Reason.UNEXPECTED_ANSWER)
                carrier.open(accepted, messages)
                self._accepted = True
                go_ahead.put(Layout.of(accepted.input))
                for frame in _assembled(carrier.receive(messages), Layout.of(accepted.output)):
                    answered += 1
                    yield frame
        finally:
            go_ahead.put(None)
        if answered != self._sent:
            raise TransferError(
                f"The server answered {answered} of {self._sent} frames.", Reason.RESULT_MISSING
            )

    def _requests(self, carrier: Carrier, go_ahead: "queue.SimpleQueue[Layout | None]") -> Iterator[bytes]:
        yield ScaleFramesRequest(spec=self._spec, shared_memory=self._shared_memory).SerializeToString()
        if (layout := go_ahead.get()) is None:
            return
        try:
            for given in self._frames:
                frame = unpacked(given, self._first_number + self._sent, layout)
                messages = carrier.send(frame, self._sent)
                self._sent += 1
                if messages is None:
                    return
                yield from messages
        except GeneratorExit:
            raise
        except BaseException as error:
            self._error = error
        carrier.finish()


def _assembled(received: Iterator[pieces.Piece], layout: Layout) -> Iterator[Frame]:
    assembly = pieces.Assembly(layout)
    for piece in received:
        if whole := assembled(assembly, piece):
            yield answer(whole, layout.pix_fmt)
