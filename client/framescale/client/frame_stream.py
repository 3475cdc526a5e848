"""Frames one at a time."""

import logging
import queue
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from typing import Any, Self

from framescale.client.planes import Frame, FrameLike
from framescale.errors import Cancelled, FramescaleError, TimedOut, Unavailable

_END: Any = object()


class FrameStream:
    """Sends one frame and waits for its answer, for one thread at a time.

    It keeps a call open between frames, and opens another when that has failed or has been idle too long.
    """

    def __init__(self, start: Callable[[Iterator[FrameLike], int], Generator[Frame, None, None]]) -> None:
        """`start` opens a call, given its frames and the number of the first."""
        self._start = start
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
                logging.getLogger("framescale.client").debug("%s Opening another call.", error)
        self._answers = self._start(_drained(self._waiting), self._answered)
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
