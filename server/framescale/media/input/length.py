"""Where a video ends, by its packets. A container's own figure may be of another track, or wrong."""

import contextlib
import math

import av

from framescale.media.input.container import reopen
from framescale.media.input.damage import Damage
from framescale.media.input.demuxer import Demuxer
from framescale.media.input.video_source import VideoSource
from framescale.media.libav import TrackPacket
from framescale.media.model.context import JobContext
from framescale.media.model.errors import MediaError
from framescale.media.model.warnings import Warnings


def video_length(source: VideoSource, origin: float, context: JobContext) -> float:
    """In seconds from `origin`, for an input that can seek. One that is cut short raises, or warns."""
    if source.track.container.seeks_exactly and source.duration:
        with contextlib.suppress(av.FFmpegError, MediaError):
            doubts = Warnings()
            length = _scanned(
                source, origin, context, Damage(doubts, salvage=False), origin + source.duration
            )
            if length and not doubts.all():
                return length
    return _scanned(source, origin, context, Damage(context.warnings, source.damage.salvage, source.duration))


def _scanned(
    source: VideoSource, origin: float, context: JobContext, damage: Damage, since: float | None = None
) -> float:
    track, (data, _) = source.track, source.data.preview(wait=False)
    unit, end = float(track.time_base), -math.inf
    with reopen(data, source.container, context.limits) as container:
        video = next(each for each in container.streams.video if each.index == source.video.index)
        if since is not None:
            container.seek(int(since / unit), stream=video)
        demuxer = Demuxer(data, video, source.program, damage, context)
        for packet in demuxer:
            if isinstance(packet, TrackPacket) or not source.decoder.shows(packet):
                continue
            duration = (packet.duration or 0) * unit or track.interval
            ticks = packet.dts if packet.pts is None else packet.pts
            untimed = ticks is None or track.container.elementary
            end = max(end, 0) + duration if untimed else max(end, (ticks or 0) * unit - origin + duration)
            damage.count_frame(end - duration, duration)
        damage.check_end(demuxer.defect(), False, demuxer.capture)
    return max(end, 0)
