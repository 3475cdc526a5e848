"""The events of ReadFrames as frames in the order asked, or as one batch."""

import logging
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from framescale.client.planes import Frame, Plane, answer, assembled, only_plane
from framescale.client.results import JobWarning, from_message
from framescale.errors import LimitExceeded, Reason, TransferError
from framescale.v1 import pieces
from framescale.v1.pieces import Layout, WholeFrame
from framescale.v1.reading_pb2 import ReadAccepted, ReadFramesResponse

ReadEvents = Generator[ReadFramesResponse | WholeFrame, None, None]

_LOSSES = ("INPUT_DAMAGED", "FRAMES_SKIPPED")


@dataclass(frozen=True, eq=False)
class Batch(Sequence[Frame]):
    """Frames in one array for each plane, whose first axis counts them. Its items are views of those."""

    planes: tuple[Plane, ...] = field(repr=False)
    warnings: tuple[JobWarning, ...]
    _frames: tuple[Frame, ...] = field(repr=False)

    @property
    def array(self) -> Plane:
        """NxHxWx3 for rgb24, and likewise for any format with one plane."""
        return only_plane(self.planes)

    @property
    def times_seconds(self) -> NDArray[np.float64]:
        return np.array([frame.time_seconds for frame in self._frames], np.float64)

    def to_source(self, x: ArrayLike, y: ArrayLike) -> tuple[Any, Any]:
        """As the first frame's. If the video changes size or turns midway, ask each frame."""
        return self._frames[0].to_source(x, y)

    def __len__(self) -> int:
        return len(self._frames)

    @overload
    def __getitem__(self, index: int) -> Frame: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Frame]: ...

    def __getitem__(self, index: int | slice) -> Frame | Sequence[Frame]:
        return self._frames[index]


class Reading:
    """Making it waits until the input is understood. Its frames come in the order of their times."""

    def __init__(self, events: ReadEvents, on_warning: Callable[[JobWarning], object] | None) -> None:
        self._events, self._on_warning = events, on_warning or _log
        self.warnings: list[JobWarning] = []
        opening = next(events, None)
        if not (isinstance(opening, ReadFramesResponse) and opening.HasField("accepted")):
            raise TransferError("The server did not answer the spec.", Reason.UNEXPECTED_ANSWER)
        self._accepted: ReadAccepted = opening.accepted
        self._layout, self._size = (
            Layout.of(self._accepted.layout),
            (self._accepted.width, self._accepted.height),
        )

    def in_order(self, times: Sequence[float], max_bytes: int) -> Iterator[Frame]:
        """As asked for. A frame that is shown before one that was asked for earlier has to wait."""
        self._check(_most_waiting(times), max_bytes, "These times are so far out of order that", "sort them")
        waiting: dict[int | None, Frame] = {}
        given = 0
        for frame in self._frames():
            if not frame.planes[0].flags.writeable:  # They are views of a message.
                frame = replace(frame, planes=tuple(plane.copy() for plane in frame.planes))
            waiting[frame.pts] = frame
            while given in waiting:
                yield waiting.pop(given)
                given += 1

    def batch(self, max_bytes: int) -> Batch:
        def check(count: int) -> None:
            self._check(
                count, max_bytes, "For this batch", "ask for fewer or smaller ones, or use read_frames"
            )

        check(room := self._accepted.frames or 1)
        shapes = self._layout.shapes(*self._size)
        planes = tuple(np.empty((room, *shape), self._layout.dtype) for shape in shapes)

        def resize(count: int) -> None:
            for plane, shape in zip(planes, shapes, strict=True):
                plane.resize((count, *shape), refcheck=False)

        frames: dict[int, Frame] = {}
        for frame in self._frames():
            if (place := frame.pts or 0) >= room:  # Their number was an estimate.
                check(place + 1)
                resize(
                    room := min(place + place // 4 + 1, max_bytes // self._layout.frame_bytes(*self._size))
                )
            for plane, own in zip(planes, frame.planes, strict=True):
                plane[place] = own
            frames[place] = replace(frame, planes=())
        resize(len(frames))
        views = (replace(frames[n], planes=tuple(plane[n] for plane in planes)) for n in range(len(frames)))
        return Batch(planes, tuple(self.warnings), tuple(views))

    def _check(self, count: int, max_bytes: int, subject: str, advice: str) -> None:
        if (size := count * self._layout.frame_bytes(*self._size)) > max_bytes:
            raise LimitExceeded(
                f"{subject} {count:,} frames of {self._size[0]}x{self._size[1]} would take {size:,} bytes, "
                f"over the limit of {max_bytes:,}; {advice}, or raise max_bytes.",
                Reason.LIMIT_EXCEEDED,
                limit="max_bytes",
            )

    def _frames(self) -> Iterator[Frame]:
        transform, received, sent = None, 0, None
        for event in self._events:
            if isinstance(event, WholeFrame):
                received += 1
                yield answer(event, self._layout.pix_fmt, transform)
            elif event.HasField("source_transform"):
                transform = tuple(event.source_transform.coefficients)
            elif event.HasField("warning"):
                self.warnings.append(from_message(JobWarning, event.warning))
                self._on_warning(self.warnings[-1])
            elif event.HasField("result"):
                sent = event.result.frames
        if received != sent:
            raise TransferError(
                "The server ended the call without every frame; try again.", Reason.RESULT_MISSING
            )


def decoded(messages: Iterable[bytes]) -> ReadEvents:
    """The serialised responses of a server."""
    assembly = None
    for message in messages:
        if assembly and (piece := pieces.parse(message)):
            if frame := assembled(assembly, piece):
                yield frame
            continue
        response = ReadFramesResponse.FromString(message)
        if response.HasField("accepted"):
            assembly = pieces.Assembly(Layout.of(response.accepted.layout))
        yield response


def _most_waiting(times: Sequence[float]) -> int:
    """Of frames that come sorted by their times, and leave in the order of `times`."""
    arrivals = np.argsort(np.argsort(times, kind="stable"))
    return int(np.max(np.maximum.accumulate(arrivals) - np.arange(len(times)), initial=0))


def _log(warning: JobWarning) -> None:
    level = logging.WARNING if warning.code in _LOSSES else logging.INFO
    logging.getLogger("framescale.client").log(level, "%s", warning.message)
