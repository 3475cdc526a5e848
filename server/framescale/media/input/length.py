"""Where a video ends, by its packets. A container's own figure may be of another track, or wrong."""

import contextlib
from collections import deque

import av
from av.video.stream import VideoStream

from framescale.media.input.container import reopen
from framescale.media.input.damage import Damage
from framescale.media.input.demuxer import Demuxer
from framescale.media.input.timestamps import LONGEST_FRAME
from framescale.media.input.video_source import VideoSource
from framescale.media.libav import TrackPacket
from framescale.media.model.context import JobContext
from framescale.media.model.errors import MediaError
from framescale.media.model.schedule import AUDIO_OVERHANG
from framescale.media.model.warnings import Warnings

_REORDERING = 10.0
"""Seconds by which a frame may come before the one that was decoded before it."""


def kept_length(source: VideoSource, context: JobContext, *, with_sound: bool = False) -> float:
    """Return the seconds from the first frame that the job keeps to the end of the last.

    `with_sound` measures to the end of the audio instead, if that is more than `AUDIO_OVERHANG` later.
    """
    first = source.first.time
    end = first + video_length(source, first, context)
    if with_sound and source.stated_sound_end > end + AUDIO_OVERHANG:
        end = source.stated_sound_end
    return min(end, source.end) - (first if source.start is None else max(first, source.start))


def video_length(source: VideoSource, origin: float, context: JobContext) -> float:
    """In seconds from `origin`, for an input that can seek. One that is cut short raises, or warns."""
    if source.track.container.seeks_exactly and source.duration:
        with contextlib.suppress(MediaError):
            doubts = Warnings()
            length = _scanned(
                source, origin, context, Damage(doubts, salvage=False), origin + source.duration
            )
            if length and not doubts.all():
                return length
    damage = Damage(context.warnings, source.damage.salvage, source.duration)
    if (length := _scanned(source, origin, context, damage)) is None:
        (last,) = deque(source.again().frames(), maxlen=1)
        return last.time + last.duration - origin
    return length


def _scanned(
    source: VideoSource, origin: float, context: JobContext, damage: Damage, since: float | None = None
) -> float | None:
    """From `since` on. `None` if the packets cannot tell, and the frames must be decoded."""
    data, _ = source.data.preview(wait=False)
    try:
        with reopen(data, source.container, context.limits) as container:
            video = container.streams[source.video.index]
            if not isinstance(video, VideoStream):
                return None
            if since is not None:
                container.seek(int(since / source.track.time_base), stream=video)
            return _last_end(source, origin, Demuxer(data, video, source.program, damage, context), damage)
    except (av.FFmpegError, IndexError, UnicodeError):
        data.check()
        return None


def _last_end(source: VideoSource, origin: float, demuxer: Demuxer, damage: Damage) -> float | None:
    track, unit, end, before = source.track, float(source.track.time_base), 0.0, None
    demuxer.skip_other_tracks()
    for packet in demuxer:
        if isinstance(packet, TrackPacket) or not source.decoder.shows(packet):
            continue
        duration = (packet.duration or 0) * unit or track.interval
        ticks = packet.dts if packet.pts is None else packet.pts
        if ticks is None or track.container.elementary:
            end += duration
        else:
            time = ticks * unit - origin
            if before is not None and (time == before or not -_REORDERING < time - before < LONGEST_FRAME):
                return None  # These timestamps will be repaired.
            end, before = max(end, time + duration), time
        damage.count_frame(end - duration, duration)
    damage.check_end(demuxer.defect(), False, demuxer.capture)
    return end
