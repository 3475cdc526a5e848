"""The methods that are the same whoever does the scaling: a server, or this process."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from typing import TYPE_CHECKING, Self, Unpack

from framescale.catalog.outputs import is_auto
from framescale.client.frame_source import FrameSource
from framescale.client.options import FrameOptions, ReadOptions, VideoOptions, WriteOptions
from framescale.client.results import Chunk, JobWarning, Progress, Result, from_message
from framescale.client.specs import frame_spec, probe_spec, raw_video, read_spec, spec_and_places, video_spec
from framescale.errors import Reason, TransferError
from framescale.storage import Checksums, Delivery, Source, SourceLike
from framescale.targets import (
    Destination,
    Target,
    delivery_to,
    fit_to_targets,
    rearrange,
    targets_for,
    with_rungs,
)
from framescale.v1 import part_lists
from framescale.v1.description_pb2 import Accepted
from framescale.v1.frames_pb2 import FrameSpec
from framescale.v1.probe_pb2 import ProbeResponse
from framescale.v1.reading_pb2 import ReadSpec
from framescale.v1.spec_pb2 import VideoSpec
from framescale.v1.video_pb2 import OutputChunk, ScaleVideoResponse, VideoResult

if TYPE_CHECKING:  # NumPy loads with the first stream of frames.
    from framescale.client.frame_stream import FrameStream
    from framescale.client.planes import Frame, FrameLike, Tagged
    from framescale.client.reading import Batch, ReadEvents

MAX_BATCH_BYTES = 2 << 30

Events = Generator[ScaleVideoResponse, None, None]
OnProgress = Callable[[Progress], object]
OnWarning = Callable[[JobWarning], object]


class BaseClient(ABC):
    def scale_video(
        self,
        source: SourceLike,
        destination: Destination | None = None,
        *,
        overwrite: bool = False,
        on_progress: OnProgress | None = None,
        on_warning: OnWarning | None = None,
        **options: Unpack[VideoOptions],
    ) -> Result:
        """Scale a video. A path appears only once the whole result has arrived and matches its checksum.

        `source` is a path, a URL, a binary file, bytes, or an iterable of bytes. `destination` is one of the
        first three; for several sizes, a name with `{size}` in it, a list, or one `.m3u8` name for HLS;
        and for several stills, a name with `{n}`. The option `outputs` takes its place.
        """
        spec, places = spec_and_places(destination, options)
        targets = targets_for(places, spec)
        fit_to_targets(spec, targets, streamed=options.get("streamed"))
        return self._deliver(spec, Source(source), targets, overwrite, on_progress, on_warning)

    def write_video(
        self,
        frames: "Iterable[FrameLike]",
        destination: Destination | None = None,
        *,
        overwrite: bool = False,
        on_progress: OnProgress | None = None,
        on_warning: OnWarning | None = None,
        **options: Unpack[WriteOptions],
    ) -> Result:
        """Encode frames, such as `scale_frames` takes, as `scale_video` would a file that held them.

        They are shown at `fps`, or else at their own times. Another thread draws on `frames`, and is done
        with each before it asks for the next, so one buffer may be used for all.
        """
        video, places = raw_video(destination, options)
        targets = targets_for(places, video.spec)
        fit_to_targets(video.spec, targets, streamed=options.get("streamed"))
        source = FrameSource(frames, video)
        return self._deliver(video.spec, source, targets, overwrite, on_progress, on_warning)

    def _deliver(
        self,
        spec: VideoSpec,
        source: Source,
        targets: Sequence[Target],
        overwrite: bool,
        on_progress: OnProgress | None,
        on_warning: OnWarning | None,
    ) -> Result:
        with (
            source as opened,
            delivery_to(targets, overwrite=overwrite, protected=opened.identity) as delivery,
            closing(self._scale_video(spec, opened, delivery)) as events,
        ):
            answers = _Answers(spec, on_progress, on_warning)
            for event in answers.relayed(events):
                if isinstance(event, Accepted):
                    rearrange(delivery, targets := with_rungs(targets, event.outputs))
                elif event.expired:
                    delivery.expire(event.output_index, event.part)
                else:
                    delivery.write(event.output_index, event.part, event.data, whole=event.whole)
            delivery.commit(answers.result.outputs)
        return Result._of(answers.result, targets)

    def stream_video(
        self,
        source: SourceLike,
        *,
        on_progress: OnProgress | None = None,
        on_warning: OnWarning | None = None,
        on_result: Callable[[Result], object] | None = None,
        **options: Unpack[VideoOptions],
    ) -> Generator[Chunk, None, None]:
        """Scale a video and yield its output as it is made. Leaving the loop early cancels the call."""
        spec = video_spec({**options, "streamed": options.get("streamed") is not False})

        def chunks() -> Generator[Chunk, None, None]:
            checksums, answers = Checksums(), _Answers(spec, on_progress, on_warning)
            with Source(source) as opened, closing(self._scale_video(spec, opened, None)) as events:
                for each in answers.relayed(events):
                    if isinstance(each, OutputChunk):
                        chunk = Chunk(each.data, each.output_index, each.part, each.whole, each.expired)
                        checksums.add(chunk.output_index, chunk.data)
                        yield chunk
            checksums.verify(answers.result.outputs, answers.outputs)
            if on_result:
                on_result(Result._of(answers.result))

        return chunks()

    def scale_frames(
        self, frames: "Iterable[FrameLike]", **options: Unpack[FrameOptions]
    ) -> "Generator[Frame, None, None]":
        """Yield each of `frames` scaled, in order. Leaving the loop early cancels the call.

        A frame is an array, a tuple of planes, a `Frame` or a PyAV frame. A server's client reads `frames`
        ahead, on another thread. An exception from it is raised after the answers to the frames before it.
        """
        return self._frames(frame_spec(options), frames)

    def open_frames(self, **options: Unpack[FrameOptions]) -> "FrameStream":
        """A stream whose `scale(frame)` sends one frame and waits for its answer. Use it with `with`."""
        from framescale.client.frame_stream import FrameStream

        return FrameStream(functools.partial(self._frames, frame_spec(options)))

    def read_frames(
        self,
        source: SourceLike,
        *,
        max_bytes: int = MAX_BATCH_BYTES,
        on_warning: OnWarning | None = None,
        **options: Unpack[ReadOptions],
    ) -> "Generator[Frame, None, None]":
        """Yield a video's frames as it is displayed, in arrays of their own. Leaving the loop stops the work.

        Where `at` is not in order, frames wait for their turn, and `max_bytes` limits those.
        """
        from framescale.client.reading import Reading

        spec = read_spec(options)

        def frames() -> "Generator[Frame, None, None]":
            with Source(source) as opened, closing(self._read_frames(spec, opened)) as events:
                yield from Reading(events, on_warning).in_order(spec.at_seconds, max_bytes)

        return frames()

    def read_batch(
        self,
        source: SourceLike,
        *,
        max_bytes: int = MAX_BATCH_BYTES,
        on_warning: OnWarning | None = None,
        **options: Unpack[ReadOptions],
    ) -> "Batch":
        """The frames of `read_frames` in one array. One of more than `max_bytes` is refused."""
        from framescale.client.reading import Reading

        spec = read_spec(options)
        with Source(source) as opened, closing(self._read_frames(spec, opened)) as events:
            return Reading(events, on_warning).batch(max_bytes)

    def probe(self, source: SourceLike, **options: Unpack[VideoOptions]) -> ProbeResponse:
        """What a video is and, given a size, what `scale_video` would do with it."""
        spec = probe_spec(options)
        with Source(source) as opened:
            return self._probe(spec, opened)

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _frames(
        self, spec: FrameSpec, frames: "Iterable[FrameLike]", first_number: int = 0
    ) -> "Generator[Frame, None, None]":
        from framescale.client.planes import completed, tagged

        rest = iter(frames)
        for first in rest:
            sent = (tagged(frame, spec) for frame in chain([first], rest))
            yield from self._scale_frames(sent, completed(spec, first), first_number)
            return

    @abstractmethod
    def _scale_video(self, spec: VideoSpec, source: Source, delivery: Delivery | None) -> Events:
        """It may write to `delivery.lend_files()` in place of sending chunks."""

    @abstractmethod
    def _scale_frames(
        self, frames: "Iterator[Tagged]", spec: FrameSpec, first_number: int
    ) -> "Generator[Frame, None, None]": ...

    @abstractmethod
    def _read_frames(self, spec: ReadSpec, source: Source) -> "ReadEvents": ...

    @abstractmethod
    def _probe(self, spec: VideoSpec | None, source: Source) -> ProbeResponse: ...


class _Answers:
    """The events of one video."""

    def __init__(self, spec: VideoSpec, on_progress: OnProgress | None, on_warning: OnWarning | None) -> None:
        self._on_progress, self._on_warning = on_progress, on_warning
        self._awaits_rungs = any(is_auto(each.size) for each in spec.outputs)
        self.outputs = 0 if self._awaits_rungs else len(spec.outputs)
        self.result = VideoResult()

    def relayed(self, events: Events) -> Iterator[Accepted | OutputChunk]:
        """Yield the chunks, after the plan if only that tells the outputs. Listeners get the rest."""
        parts = []
        for event in events:
            match event.WhichOneof("event"):
                case "accepted" if self._awaits_rungs:
                    self._awaits_rungs, self.outputs = False, len(event.accepted.outputs)
                    yield event.accepted
                case "chunk" if not 0 <= event.chunk.output_index < self.outputs:
                    raise TransferError(
                        "The server sent an output that was not asked for.", Reason.UNEXPECTED_ANSWER
                    )
                case "chunk":
                    yield event.chunk
                case "progress" if self._on_progress:
                    self._on_progress(from_message(Progress, event.progress))
                case "warning" if self._on_warning:
                    self._on_warning(from_message(JobWarning, event.warning))
                case "parts":
                    parts.append(event.parts)
                case "result":
                    self.result = event.result
                    part_lists.put_back(self.result, parts)
        if not 0 < len(self.result.outputs) == self.outputs:
            raise TransferError(
                "The server ended the call without a result; try again.", Reason.RESULT_MISSING
            )
