"""A caller's frames as the input of a video. NumPy loads with the first of them."""

from collections.abc import Iterable, Iterator, Sized
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

from framescale.errors import BadInput, Reason
from framescale.storage import Source
from framescale.v1.frames_pb2 import FrameSpec
from framescale.v1.video_pb2 import RawVideo

if TYPE_CHECKING:
    from framescale.client.planes import FrameLike
    from framescale.v1.pieces import Layout, WholeFrame

_SHAPES = "HxW, HxWx3 or HxWx4 of uint8, uint16 or floats"
_SIDE_DATA_BYTES = 128
"""All of the kinds that are kept, and enough of the others to warn of them."""
_PROFILE_BYTES = 256 << 10


class FrameSource(Source):
    """It gives `frames` in place of chunks, after it has been `described`."""

    def __init__(self, frames: "Iterable[FrameLike]", video: RawVideo) -> None:
        shape: Any = getattr(frames, "shape", ())
        if len(shape) == 3 and shape[2] in (3, 4):
            raise BadInput(
                f"An array of shape {tuple(shape)} is one picture; put it in a list.",
                Reason.FRAME_SIZE_MISMATCH,
            )
        self._frames: Iterator[Any] = self._drawn(iter(frames))
        self._video = video
        super().__init__(self._frames)
        video.expected_frames = min(len(frames), 2**32 - 1) if isinstance(frames, Sized) else 0
        shared = FrameSpec.DESCRIPTOR.fields_by_name
        self._given = FrameSpec(
            **{key.name: value for key, value in video.ListFields() if key.name in shared}
        )
        self.error: BaseException | None = None
        """What drawing on the frames raised."""

    def described(self) -> RawVideo:
        """With what the caller left open and the first frame shows. Call it once."""
        from framescale.client.planes import completed

        if not (taken := list(islice(self._frames, 1))):
            raise BadInput("There are no frames to write.", Reason.INPUT_EMPTY)
        first, video, self._frames = taken[0], self._video, chain(taken, self._frames)
        video.pix_fmt = completed(self._given, first).pix_fmt
        array, *others = getattr(first, "planes", [first])
        if not (video.pix_fmt or others) and hasattr(array, "dtype"):
            raise BadInput(
                f"Frame 0 is {array.dtype} of shape {tuple(array.shape)}; an array must be {_SHAPES}.",
                Reason.FRAME_SIZE_MISMATCH,
            )
        video.interlaced = getattr(first, "interlaced_frame", False)
        for each in getattr(first, "side_data", ()):
            entry = each if hasattr(each, "type") else first.side_data[each]  # Older PyAV gives entries.
            most = _PROFILE_BYTES if entry.type.name == "ICC_PROFILE" else _SIDE_DATA_BYTES
            video.side_data[entry.type.name] = bytes(entry)[:most]
        return video

    def frames(self, layout: "Layout") -> "Iterator[WholeFrame]":
        """Each may be the caller's own memory, and so is good only until the next is asked for."""
        from framescale.client.planes import tagged, unpacked

        for number, frame in enumerate(self._frames):
            yield unpacked(tagged(frame, self._given), number, layout)

    def _drawn(self, frames: Iterator[Any]) -> Iterator[Any]:
        try:
            for frame in frames:  # noqa: UP028 (`yield from` would close the caller's generator)
                yield frame
        except Exception as error:
            self.error = error
            raise
