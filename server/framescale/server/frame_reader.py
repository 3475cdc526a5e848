"""What ReadFrames does to a video, in a worker or in this process."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from dataclasses import fields
from typing import Any

from framescale import media
from framescale.media.model import Source
from framescale.server import frame_colors, translation
from framescale.server.frame_scaler import layout_of
from framescale.v1 import pieces, reading_pb2
from framescale.v1.reading_pb2 import ReadFramesResponse

Event = ReadFramesResponse | pieces.WholeFrame
"""A response of any kind but a piece, or a frame."""


def read_spec(spec: reading_pb2.ReadSpec) -> media.ReadSpec:
    """Raises `MediaError` for an option that is not valid."""
    options = translation.options(spec)

    def taken(kind: Any) -> dict[str, Any]:
        return {each.name: options.pop(each.name) for each in fields(kind) if each.name in options}

    own: dict[str, Any] = taken(media.ReadSpec)
    # A streamed output without audio waits least for a pipe.
    picture = {"size": "100%", **taken(media.OutputSpec)}
    media.parse_size(picture["size"])  # Not "auto".
    output = media.OutputSpec(**picture, fps=own.get("fps"), streamed=True, audio="none")
    own["fps"] = output.constant_rate and float(output.constant_rate)
    return media.ReadSpec(job=media.JobSpec(outputs=(output,), **options), **own)


def read_frames(spec: reading_pb2.ReadSpec, source: Source, **resources: Any) -> Generator[Event, None, None]:
    """Raises `MediaError`. Closing the generator stops the work. `resources` are those of `media.read`."""
    tags, transform, frames = pieces.UNTAGGED, None, 0
    with closing(media.read(read_spec(spec), source, **resources)) as events:
        for event in events:
            if isinstance(event, media.ArrayFrame):
                if transform != (transform := event.to_source):
                    yield ReadFramesResponse(
                        source_transform=reading_pb2.SourceTransform(coefficients=transform)
                    )
                frames += 1
                yield pieces.WholeFrame(
                    event.planes, event.place, tags, pieces.Timing(event.time, event.duration)
                )
            elif isinstance(event, media.ReadAccepted):
                tags = frame_colors.tags_of(event.format)
                yield ReadFramesResponse(accepted=_accepted(event))
            else:
                yield translation.filled(ReadFramesResponse(), event)
    yield ReadFramesResponse(result=reading_pb2.ReadResult(frames=frames))


def _accepted(event: media.ReadAccepted) -> reading_pb2.ReadAccepted:
    (width, height), layout = event.format.size, layout_of(event.format.pixels)
    source = translation.probe_response(media.Accepted(event.source)).source
    return reading_pb2.ReadAccepted(
        source=source, width=width, height=height, layout=layout, frames=event.frames
    )
