"""One video from its source to its destinations, whoever does the scaling: a server or this process."""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from framescale.client.delivery import Delivery, Tally
from framescale.client.errors import TransferError
from framescale.client.results import Chunk, JobWarning, Progress, Result, from_message
from framescale.client.source import Source, SourceLike
from framescale.client.specs import video_spec
from framescale.client.targets import Destination, fitted, targets_for
from framescale.v1.spec_pb2 import VideoSpec
from framescale.v1.video_pb2 import OutputChunk, ScaleVideoResponse, VideoResult

Events = Generator[ScaleVideoResponse, None, None]
Run = Callable[[VideoSpec, Source, Delivery | None], Events]
"""Does the scaling. One that is local may write to `Delivery.lend_files` in place of sending chunks."""

OnProgress = Callable[[Progress], object]
OnWarning = Callable[[JobWarning], object]


@dataclass(frozen=True)
class Listeners:
    on_progress: OnProgress | None = None
    on_warning: OnWarning | None = None
    on_result: Callable[[Result], object] | None = None


def save_video(
    run: Run,
    source: SourceLike,
    destination: Destination,
    options: Mapping[str, Any],
    listeners: Listeners,
    *,
    overwrite: bool,
) -> Result:
    """Scale `source` into `destination`, which appears only if all went well."""
    spec = video_spec(options)
    targets = targets_for(destination, spec)
    spec = fitted(spec, targets, streamed=options.get("streamed"))
    with (
        Source(source) as opened,
        Delivery(targets, overwrite=overwrite, protected=opened.identity) as delivery,
        closing(run(spec, opened, delivery)) as events,
    ):
        reader = _EventReader(events, listeners)
        for chunk in reader.chunks():
            delivery.write(chunk)
        delivery.commit(reader.result.outputs)
    return Result._of(reader.result, tuple(target.path for target in targets))


def stream_video(
    run: Run, source: SourceLike, spec: VideoSpec, listeners: Listeners
) -> Generator[Chunk, None, None]:
    """Yield the outputs' chunks as they come. It ends without an exception only if they were all right."""
    tally = Tally(len(spec.outputs))
    with Source(source) as opened, closing(run(spec, opened, None)) as events:
        reader = _EventReader(events, listeners)
        for chunk in reader.chunks():
            yield Chunk(tally.add(chunk), chunk.output_index, chunk.part)
    tally.verify(reader.result.outputs)
    if listeners.on_result:
        listeners.on_result(Result._of(reader.result))


class _EventReader:
    def __init__(self, events: Events, listeners: Listeners) -> None:
        self._events = events
        self._listeners = listeners
        self.result = VideoResult()

    def chunks(self) -> Iterator[OutputChunk]:
        """Yield the chunks, pass the other events to the listeners, and keep the result."""
        for event in self._events:
            match event.WhichOneof("event"):
                case "chunk":
                    yield event.chunk
                case "progress" if self._listeners.on_progress:
                    self._listeners.on_progress(from_message(Progress, event.progress))
                case "warning" if self._listeners.on_warning:
                    self._listeners.on_warning(from_message(JobWarning, event.warning))
                case "result":
                    self.result = event.result
        if not self.result.outputs:
            raise TransferError("The server ended the call without a result; try again.", "RESULT_MISSING")
