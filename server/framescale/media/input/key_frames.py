"""Where a seekable video's key frames are, for stills that need no exact time. Nothing here decodes."""

from __future__ import annotations

import contextlib
from functools import cached_property
from typing import Any

import av
from av.stream import Discard

from framescale.media.input.container import reopen
from framescale.media.input.video_source import VideoSource
from framescale.media.model.context import JobContext

_REORDERING = 1.0
"""Seconds by which a key frame may be decoded before it is shown."""
_MOST_PACKETS = 20_000
_SAMPLES, _SAMPLE_SECONDS = 5, 20.0


class KeyFrames:
    """Times are in seconds from the video's first frame.

    In a file with broken timestamps an answer may be wrong. That only costs time, as the frame that is on
    screen at the time in question is then decoded.
    """

    def __init__(self, source: VideoSource, context: JobContext) -> None:
        self._source, self._context = source, context
        self._unit, self._origin = float(source.track.time_base), source.first.time

    def between(self, start: float, end: float) -> list[float]:
        """Return the times of the key frames from `start` up to `end`."""
        found: list[float] = []
        with contextlib.suppress(av.FFmpegError, IndexError, UnicodeError):
            video = self._video
            video.container.seek(int((self._origin + start - _REORDERING) / self._unit), stream=video)
            for _, packet in zip(range(_MOST_PACKETS), video.container.demux(video), strict=False):
                if packet.pts is None or (time := packet.pts * self._unit - self._origin) >= end:
                    break
                if packet.is_keyframe and not packet.is_discard and time >= start:
                    found.append(time)
        return found

    def usual_distance(self, length: float) -> float:
        """Return the usual seconds from one key frame to the next, in a video of this length."""
        span = min(_SAMPLE_SECONDS, length)
        starts = ((length - span) * number / (_SAMPLES - 1) for number in range(_SAMPLES))
        return sorted(span / max(len(self.between(each, each + span)), 1) for each in starts)[_SAMPLES // 2]

    @cached_property
    def _video(self) -> Any:
        source = self._source
        data, _ = source.data.preview(wait=False)
        container = self._context.enter_context(reopen(data, source.container, self._context.limits))
        for stream in container.streams:
            stream.discard = Discard.nonkey if stream.index == source.video.index else Discard.all
        return container.streams[source.video.index]
