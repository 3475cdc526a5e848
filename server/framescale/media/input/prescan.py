"""A look ahead, without decoding, at what a container's header does not say or gets wrong.

Ordinary MP4 and MOV give all frame times from their index. A file is read twice if it is TS, a program stream
or FLV with audio, if it states no frame rate, or for a bitrate or Y4M output. Of any other, the first 300
frames or 8 MiB are seen; of a pipe, what arrives within a second, up to 16 MiB.
"""

import contextlib
import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import av
import numpy as np
from av.video.stream import VideoStream

from framescale.errors.reasons import Reason
from framescale.media.bitstream import nal
from framescale.media.input.byte_stream import ByteStream
from framescale.media.input.container import input_format, reopen, unlisted_track
from framescale.media.input.damage import Damage
from framescale.media.input.demuxer import Demuxer
from framescale.media.libav import TrackPacket, compat
from framescale.media.model.audio import AudioFormat
from framescale.media.model.context import JobContext
from framescale.media.model.errors import MediaError
from framescale.media.model.frame_rate import Times
from framescale.media.model.warnings import Warnings

_SAMPLE_FRAMES, _SAMPLE_BYTES = 300, 8 << 20
_MOST_FRAMES = 1 << 22
_MOST_FORMATS = 16
_FEWEST_PACKETS = 4
"""An audio format that fewer packets have is put down to corruption."""
_MARGIN = 5.0


@dataclass(frozen=True)
class Prescan:
    times: Times = field(default_factory=lambda: np.zeros(0))
    """Of the frames that were seen, in seconds and in no order."""
    formats: Mapping[int, tuple[AudioFormat, ...]] = field(default_factory=dict)
    """By audio stream, the formats that were seen, in the order of their coming."""
    complete: bool = False
    """Whether all that the job wants was seen."""
    bitrates: Mapping[int, int] = field(default_factory=dict)
    """The bits a second of each audio stream that had at least one packet, keyed by the stream's index."""
    has_late_track: bool = False
    """A track begins so late that opening the input did not find it."""
    stretch: float = 0.0
    """The seconds that were added to an animation's scanned frames, because browsers lengthen very
    short delays.
    """


def prescan(
    data: ByteStream,
    video: VideoStream,
    streams: Collection[int],
    span: tuple[float, float],
    context: JobContext,
    *,
    whole: bool,
    wait: bool,
) -> Prescan:
    """Of `streams`, from one time to another. Without `whole`, only the beginning is read.

    Of a pipe, only the preview can be seen, and without `wait` only as much as has arrived.
    """
    format = input_format(video.container)
    if format.constant_rate:
        return Prescan()
    if format.sample_table and 0 < video.frames <= len(video.index_entries):
        return Prescan(_within(_indexed_times(video), span), complete=True)
    preview, is_all = data.preview(wait=whole or wait)
    try:
        with reopen(preview, video.container, context.limits) as container:  # type: ignore[arg-type]
            ours = container.streams[video.index]
            if not isinstance(ours, VideoStream):
                return Prescan()
            if whole and span[0] > 2 * _MARGIN and format.seeks_exactly:
                with contextlib.suppress(av.FFmpegError):
                    container.seek(int(span[0] / compat.time_base(ours)), stream=ours)
            packets = Demuxer(preview, ours, streams, Damage(Warnings(), salvage=True), context)
            found = _read(packets, ours, span, whole, is_all)
            is_late = whole and unlisted_track(container, preview) is not None
            return replace(found, stretch=packets.stretch, bitrates=packets.bitrates, has_late_track=is_late)
    except (av.FFmpegError, IndexError, UnicodeError):
        return Prescan()
    except MediaError as error:
        if error.reason is Reason.CANCELLED:
            raise
        return Prescan()  # The real read meets the same error, and reports it with its position.


def _read(
    packets: Demuxer, video: VideoStream, span: tuple[float, float], whole: bool, is_all: bool
) -> Prescan:
    unit, codec = float(compat.time_base(video)), compat.codec_name(video)
    shown, decoded = array("d"), array("d")
    formats: defaultdict[int, Counter[AudioFormat]] = defaultdict(Counter)
    size, complete = 0, is_all
    for item in packets:
        if isinstance(item, TrackPacket):
            counts = formats[item.stream]
            wanted = span[0] <= item.time < span[1] or not counts
            if item.format and wanted and (item.format in counts or len(counts) < _MOST_FORMATS):
                counts[item.format] += 1
            continue
        if not (item.is_discard or nal.is_hidden(memoryview(item), codec)):
            shown.append(_seconds(item.pts, unit))
            decoded.append(_seconds(item.dts, unit))
        size += item.size
        if decoded and decoded[-1] > span[1] + _MARGIN and len(decoded) > 1 and decoded[-2] > span[1]:
            complete = True
            break
        if len(shown) >= (_MOST_FRAMES if whole else _SAMPLE_FRAMES) or (size > _SAMPLE_BYTES and not whole):
            complete = False
            break
    seen = {
        stream: tuple(
            each for n, (each, count) in enumerate(counts.items()) if count >= _FEWEST_PACKETS or not n
        )
        for stream, counts in formats.items()
    }
    times = np.array(decoded if np.isnan(shown).any() else shown)
    if np.isnan(times).mean() > 0.1 if len(times) else True:
        return Prescan(formats=seen, complete=complete)
    times = times[~np.isnan(times)]
    if complete:
        return Prescan(_within(times, span), seen, complete)
    # With reordering, the last few timestamps have gaps that later packets would fill.
    times = np.sort(times)[: max(len(times) - 4, 2)]
    return Prescan(_within(times, span) if times[-1] > span[0] + 1 else times, seen, complete)


def _seconds(ticks: int | None, unit: float) -> float:
    return math.nan if ticks is None else ticks * unit


def _within(times: Times, span: tuple[float, float]) -> Times:
    return times[(times >= span[0]) & (times < span[1])]


def _indexed_times(video: Any) -> Times:
    """Estimate the PTS from the index's DTS, which are the same but for the reordering delay."""
    ticks = np.fromiter((each.timestamp for each in video.index_entries if not each.is_discard), np.float64)
    start = video.start_time or 0
    early = int(np.count_nonzero(ticks < start))
    if 0 < early < len(ticks) and video.duration and start + video.duration > ticks[-1]:
        last = np.linspace(ticks[-1], start + video.duration, early + 2)[1:-1]
        ticks = np.concatenate((ticks[early:], last))
    return ticks * float(compat.time_base(video))
