"""Drawing on a caller's frames."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from framescale.media.libav import Frame
from framescale.media.model.byte_queue import POLL_SECONDS, ByteQueue
from framescale.media.model.context import JobContext
from framescale.media.model.errors import MediaError


class ReadAhead:
    """A thread of its own waits for each frame, so that a job can end while its sender is silent."""

    def __init__(self, frames: Iterator[Frame], context: JobContext) -> None:
        self._context = context
        self._queue: ByteQueue[Frame | BaseException] = ByteQueue(1)
        self.exhausted = False
        self._thread = threading.Thread(
            target=self._pump, args=(frames,), name="framescale-input", daemon=True
        )
        context.callback(self._close)
        self._thread.start()

    def get(self, deadline: float = math.inf) -> Frame | None:
        """`None` after the last frame, or at the deadline. Raises what the frames did."""
        while time.monotonic() < deadline:
            self._context.check_cancelled()
            try:
                item = self._queue.get(POLL_SECONDS)
            except TimeoutError:
                continue
            if isinstance(item, BaseException):
                raise item
            self.exhausted = item is None
            return item
        return None

    def _close(self) -> None:
        self._queue.abort()
        self._thread.join(2 * POLL_SECONDS)

    def _pump(self, frames: Iterator[Frame]) -> None:
        with suppress(MediaError):  # The job is over.
            try:
                for frame in frames:
                    self._queue.put(frame, 1)
            except BaseException as error:
                self._queue.put(error, 1)
        self._queue.close()
