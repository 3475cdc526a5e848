"""A cheap look at what a video shows, by which `--preset auto` chooses its settings.

Only the opening of the input is seen, because that is all that a pipe can show before it is encoded. So a
video gets the same settings whether it comes as a file or as an upload.
"""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from typing import Any

import av
import numpy as np

from framescale.media.input.byte_stream import PREVIEW_BYTES
from framescale.media.input.container import reopen
from framescale.media.input.video_packets import CodecParameters
from framescale.media.input.video_source import VideoSource
from framescale.media.libav import Frame
from framescale.media.model.context import JobContext
from framescale.media.model.errors import MediaError
from framescale.media.model.source_info import Content

_SAMPLED_ROWS = 135
_FLAT, _HARD = 1.5 / 255, 32 / 255
"""The largest step between neighbouring pixels that counts as flat, and the least that is a hard edge."""
_LEAST_FLAT_SHARE, _BLANK_SHARE = 0.87, 0.98
_HARD_SHARE_OF_CARTOONS, _HARD_SHARE_OF_SCREENS = 0.095, 0.16
"""The share of the steps that are not flat which must be hard edges."""
_MOST_PACKETS, _LATER_FRAMES = 1800, 3


def content_of(source: VideoSource, context: JobContext) -> Content:
    """Return what a video shows. It is camera footage if any frame that is looked at is.

    A title or a blank frame may open any video, so unless the first frame is from a camera, a few later key
    frames are decoded too.
    """
    with contextlib.closing(_later_frames(source, context)) as later:
        return judged(chain([source.first], () if source.spec.start else later))


def judged(frames: Iterable[Frame]) -> Content:
    """Return what some frames of a video show, taking only as many as are needed."""
    seen: list[Content] = []
    for kind in filter(None, map(_kind, frames)):
        if kind == "camera":
            return kind
        seen.append(kind)
    return max(seen, key=seen.count, default="unknown")


def _kind(frame: Frame) -> Content | None:
    """Return what one frame shows, or `None` if it is blank. Graphics are flat, but for hard edges."""
    pixels = frame.format.pixels
    name = "g" if pixels.family == "rgb" else "y"
    plane, layout = next(each for each in zip(frame.planes, pixels.planes, strict=True) if name in each[1])
    luma = np.atleast_3d(plane)[:: max(len(plane) // _SAMPLED_ROWS, 1), :, layout.index(name)]
    steps = np.abs(np.diff(luma.astype(np.float32), axis=1))
    scale = pixels.peak * 2**pixels.shift
    uneven = np.count_nonzero(steps > _FLAT * scale)
    flat_share = 1 - uneven / max(steps.size, 1)
    if flat_share > _BLANK_SHARE:
        return None
    hard_share = np.count_nonzero(steps >= _HARD * scale) / uneven
    if flat_share < _LEAST_FLAT_SHARE or hard_share < _HARD_SHARE_OF_CARTOONS:
        return "camera"
    return "cartoon" if hard_share < _HARD_SHARE_OF_SCREENS else "screen"


def _later_frames(source: VideoSource, context: JobContext) -> Generator[Frame, None, None]:
    """Yield a few key frames from the opening. Any damage is left for the job to report."""
    preview, _ = source.data.preview(wait=source.may_wait)
    with (
        context.child() as looking,
        contextlib.suppress(av.FFmpegError, MediaError, IndexError, UnicodeError),
        reopen(preview, source.container, context.limits) as container,
    ):
        key_frames = list(_key_frames(container, source.video.index))[1:]
        chosen = key_frames[:: -max(len(key_frames) // _LATER_FRAMES, 1)][:_LATER_FRAMES]
        decoder = CodecParameters.of(source, source.video).open(source.spec, looking, threads=1)
        for packet in chosen:
            decoder.restart(packet)
            yield from chain(decoder.decode(packet), decoder.drain())


def _key_frames(container: Any, stream: int) -> Iterator[av.Packet[Any]]:
    for number, packet in enumerate(container.demux(container.streams[stream])):
        if number == _MOST_PACKETS or (packet.pos or 0) + packet.size > PREVIEW_BYTES:
            return
        if packet.is_keyframe and packet.size:
            yield packet
