"""The pipeline in this process, speaking the API's messages: what a worker runs, without a server or gRPC."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any

from framescale import media
from framescale.media.model import Source
from framescale.server import translation
from framescale.v1 import capabilities_pb2, probe_pb2, spec_pb2, video_pb2

__all__ = ["capabilities", "probe", "scale_video"]


def scale_video(
    spec: spec_pb2.VideoSpec,
    source: Source | media.RawVideo,
    *,
    destinations: Sequence[Path | None] = (),
    **resources: Any,
) -> Generator[video_pb2.ScaleVideoResponse, None, None]:
    """Yields the events of ScaleVideo, and raises `MediaError`. Closing the generator cancels the work.

    An output that has a destination is written straight to that file and yields no chunks. `resources`
    are the `limits`, `cancel`, `threads`, `scratch` and `finite` of `media.run`.
    """
    files = {index: path for index, path in enumerate(destinations) if path is not None}
    with contextlib.closing(
        media.run(translation.job_spec(spec), source, files=files, **resources)
    ) as events:
        for event in events:
            yield translation.response(event)


def probe(
    source: Source, spec: spec_pb2.VideoSpec | None = None, **resources: Any
) -> probe_pb2.ProbeResponse:
    """What `source` is and what `spec` would do with it. `resources` are those of `media.probe`."""
    job = None if spec is None else translation.job_spec(spec)
    return translation.probe_response(media.probe(source, job, **resources))


def capabilities() -> capabilities_pb2.GetCapabilitiesResponse:
    """What this installation can do. A server adds its limits."""
    from importlib.metadata import version

    from framescale.engine import PIXEL_FORMATS, Scaler, kernel_names

    answer = capabilities_pb2.GetCapabilitiesResponse(
        version=version("framescale"),
        kernels=kernel_names(),
        frame_pix_fmts=PIXEL_FORMATS,
        picture_formats=[spec_pb2.Format.Value(f"FORMAT_{name.upper()}") for name in media.PICTURE_FORMATS],
        backend=Scaler((16, 16), (8, 8)).backend,
    )
    for name, container in media.FORMATS.items():
        answer.formats.add(
            format=translation.enum_number(spec_pb2.Format.DESCRIPTOR, name),
            codecs=[translation.enum_number(spec_pb2.Codec.DESCRIPTOR, codec) for codec in container.codecs],
        )
    return answer
