"""The ScaleFrames call: frames out on one thread, answers in on another."""

import queue
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from itertools import chain
from typing import Any, Self

from framescale.client.errors import Cancelled, FramescaleError, TimedOut, TransferError, Unavailable
from framescale.client.planes import Frame, FrameLike, completed, unpacked
from framescale.client.transport import Transport, log
from framescale.v1 import pieces
from framescale.v1.frames_pb2 import FrameSpec, ScaleFramesRequest, ScaleFramesResponse
from framescale.v1.pieces import Layout

_END: Any = object()


def scale_frames(
    transport: Transport, frames: Iterable[FrameLike], spec: FrameSpec, first_number: int = 0
) -> Generator[Frame, None, None]:
    source = iter(frames)
    first = next(source, _END)
    if first is _END:
        return
    call = _Call(transport, chain([first], source), completed(spec, first), first_number)
    del first
    yield from transport.retrying(call.attempt, lambda: not call.accepted)
    if call.error is not None:
        raise call.error


class _Call:
    """No frame is sent before the spec is accepted, so until then an attempt can be repeated."""

    def __init__(
        self, transport: Transport, frames: Iterator[FrameLike], spec: FrameSpec, first_number: int
    ) -> None:
        self._transport = transport
        self._frames = frames
        self._spec = spec
        self._first_number = first_number
        self._sent = 0
        self.accepted = False
        self.error: BaseException | None = None
        """From the caller's frames. It waits until those before it have been answered."""

    def attempt(self) -> Generator[Frame, None, None]:
        go_ahead: queue.SimpleQueue[Layout | None] = queue.SimpleQueue()
        answered = 0
        try:
            with closing(
                self._transport.exchange("ScaleFrames", self._requests(go_ahead), bytes)
            ) as messages:
                accepted = ScaleFramesResponse.FromString(next(messages, b"")).accepted
                if not accepted.HasField("output"):
                    raise TransferError("The server did not answer the spec.", "UNEXPECTED_ANSWER")
                self.accepted = True
                go_ahead.put(Layout.of(accepted.input))
                for frame in _assembled(messages, Layout.of(accepted.output)):
                    answered += 1
                    yield frame
        finally:
            go_ahead.put(None)
        if answered != self._sent:
            raise TransferError(f"The server answered {answered} of {self._sent} frames.", "RESULT_MISSING")

    def _requests(self, go_ahead: "queue.SimpleQueue[Layout | None]") -> Iterator[bytes]:
        yield ScaleFramesRequest(spec=self._spec).SerializeToString()
        if (layout := go_ahead.get()) is None:
            return
        try:
            for given in self._frames:
                frame = unpacked(given, self._first_number + self._sent, layout)
                messages = pieces.messages(frame.planes, frame.pts)
                self._sent += 1
                yield from messages
        except GeneratorExit:
            raise
        except BaseException as error:
            self.error = error


def _assembled(messages: Iterator[bytes], layout: Layout) -> Iterator[Frame]:
    assembly = pieces.Assembly(layout)
    for message in messages:
        if (piece := pieces.parse(message)) is None:
            continue
        try:
            whole = assembly.add(piece)
        except pieces.WrongLength as error:
            raise TransferError(f"The server's answer is wrong. {error}", "UNEXPECTED_ANSWER") from None
        if whole is not None:
            yield Frame(whole.planes, whole.pts, layout.pix_fmt)


class FrameStream:
    """Sends one frame and waits for its answer, for one thread at a time.

    It keeps a call open between frames, and opens another when that has failed or has been idle too long.
    """

    def __init__(self, transport: Transport, spec: FrameSpec) -> None:
        self._transport = transport
        self._spec = spec
        self._waiting: queue.SimpleQueue[FrameLike] = queue.SimpleQueue()
        self._answers: Generator[Frame, None, None] | None = None
        self._answered = 0
        self._closed = False

    def scale(self, frame: FrameLike) -> Frame:
        """The scaled frame. The stream stays usable after an exception."""
        if self._closed:
            raise ValueError("The frame stream is closed.")
        if self._answers is not None:
            try:
                return self._exchange(self._answers, frame)
            except (Unavailable, TimedOut, Cancelled) as error:
                # The call may have ended long before this frame came, so the frame gets a new one.
                log.debug("%s Opening another call.", error)
        frames = _drained(self._waiting)
        self._answers = scale_frames(self._transport, frames, self._spec, self._answered)
        return self._exchange(self._answers, frame)

    def close(self) -> None:
        """End the call, once the server has seen that nothing more will come."""
        self._closed = True
        self._hang_up()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _exchange(self, answers: Iterator[Frame], frame: FrameLike) -> Frame:
        self._waiting.put(frame)
        try:
            answer = next(answers)
        except BaseException:
            self._hang_up()
            raise
        self._answered += 1
        return answer

    def _hang_up(self) -> None:
        self._waiting.put(_END)
        answers, self._answers, self._waiting = self._answers, None, queue.SimpleQueue()
        if answers is not None:
            with closing(answers), suppress(FramescaleError):
                next(answers, None)


def _drained(waiting: "queue.SimpleQueue[FrameLike]") -> Iterator[FrameLike]:
    while (frame := waiting.get()) is not _END:
        yield frame
