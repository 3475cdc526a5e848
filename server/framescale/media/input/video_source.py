"""An open input: what it is, then its frames and the packets of its other tracks, on the output's clock."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from fractions import Fraction
from itertools import chain
from typing import Any

import av
import numpy as np
from av.stream import Stream

from framescale.catalog.containers import FORMATS
from framescale.errors.reasons import Reason
from framescale.media.bitstream import animation
from framescale.media.filters import MAX_HELD_BYTES, Trimmer, is_before, make_progressive
from framescale.media.input import text_tracks
from framescale.media.input.audio_reader import AudioReader
from framescale.media.input.byte_stream import open_input
from framescale.media.input.container import (
    choose_video,
    demuxer_name,
    is_cover,
    open_container,
    program_of,
    unlisted_track,
)
from framescale.media.input.damage import Damage
from framescale.media.input.demuxer import Demuxer
from framescale.media.input.entry import Entry, from_near
from framescale.media.input.movie_tracks import MovieTracks
from framescale.media.input.prescan import Prescan, prescan
from framescale.media.input.timestamps import timed
from framescale.media.input.video_decoder import VideoDecoder
from framescale.media.input.video_track import VideoTrack
from framescale.media.libav import COPIED_VIDEO, Frame, Item, PacketData, TrackPacket, compat
from framescale.media.model import frame_rate
from framescale.media.model.context import JobContext, Source
from framescale.media.model.errors import MediaError
from framescale.media.model.frame_rate import FrameRates
from framescale.media.model.source_info import Survey
from framescale.media.model.spec import JobSpec
from framescale.media.model.warnings import REPAIRED, WarningCode
from framescale.media.plan import CAPTIONS, Plan

_LATE_TRACKS = {
    "subtitle": (WarningCode.SUBTITLE_DROPPED, "A track of subtitles"),
    "data": (WarningCode.DATA_DROPPED, "A track of data"),
    "unknown": (WarningCode.DATA_DROPPED, "A track"),
}
_REORDERING = 1.0
"""Seconds by which a key frame may be decoded before it is shown. MP4 seeks by the earlier time."""
_SEEK_MARGIN = 10.0
"""Seconds read before a cut, for the sake of a subtitle that is already showing."""


class LateTrack(Exception):
    """Raised when a track begins so late that only a search of the whole file finds it.

    The message is the demuxer's name.
    """


class VideoSource:
    """Opening it decodes as far as the first frame, as a container's header is not to be trusted."""

    def __init__(
        self,
        source: Source,
        spec: JobSpec,
        context: JobContext,
        *,
        thorough: bool = True,
        threads: int = 0,
        entry: Entry | None = None,
    ) -> None:
        """`context` closes it. Unless it is `thorough`, only the beginning of the input is prescanned.

        `threads` are the decoder's. Without an `entry`, even the frames before the job's start are decoded.
        """
        self.spec, self._context, self._threads, self.entry = spec, context, threads, entry
        self.may_wait = thorough and not (spec.low_latency or any(each.flows for each in spec.outputs))
        """Whether the job can wait a moment for a pipe to show more of itself."""
        self.data = data = open_input(source, context)
        self.container = container = context.enter_context(open_container(data, context.limits, spec))
        data.check()
        streams = len(container.streams)
        context.limits.check("max_streams", streams, f"The input has {streams} streams")
        self.video = video = choose_video(container, spec.video_stream)
        movie = MovieTracks(container, data)
        self.track = VideoTrack.of(video, movie.alpha_of(video))
        self.streams, self.tags = list(container.streams), container.metadata
        self.chapters = container.chapters()
        self.program, self.of_other_videos = program_of(video, container, data)
        audio = [each for each in container.streams.audio if each.index in self.program]
        self._find_span(audio)
        self.prescan = self._look_ahead(audio, thorough)
        if self.prescan.has_late_track and self._can_be_searched and not data.searched_by:
            raise LateTrack(demuxer_name(container))
        self._find_length()
        self.text_tracks = text_tracks.find(container, data, movie)
        self.ambisonic_boxes = {each.index: movie.ambisonic_box(each) for each in audio}
        self.cuts = {each.index: movie.cuts(each) for each in audio}
        self.covers = {each.index: b"" for each in container.streams.video if is_cover(each)}
        """The picture of each cover, keyed by the stream's index.

        They are all read before the first frame.
        """
        self.plays = 0
        if self.track.container.animation:
            self.plays = animation.plays(data.preview(wait=False)[0].read(animation.HEAD_BYTES))
        self.damage = Damage(context.warnings, spec.salvage, self.duration, self.beginning)
        self.demuxer = Demuxer(data, video, self.program, self.damage, context, self.track.alpha_stream)
        self.decoder = VideoDecoder(self.track, video.codec_context, spec, context, self.damage, threads)
        self.trimmer = Trimmer(self.start, self.end, self.track.interval, patient=not self.is_interleaved)
        if entry and entry.is_sought:
            self._seek_before(entry)
        self._demuxed = iter(self.demuxer)
        self.opening: list[av.Packet[Any]] | None = []
        """The video's packets that gave its first frames, unless they were too many to keep."""
        self._opened, self._kept_bytes = False, 0
        self._copied: Callable[[av.Packet[Any]], TrackPacket] | None = None
        self._items = context.enter_context(contextlib.closing(self._timed()))
        self._ahead: deque[Item] = deque()
        self.first = self._first_frame()
        self._opened = True
        self.rates = self._frame_rates()

    def copy_video(self, survey: Survey) -> None:
        """Make `read` yield the video's packets too, with the times that a survey of them has given."""
        unit, timings = float(self.track.time_base), zip(survey.decoding_times, survey.durations, strict=True)

        def copied(given: av.Packet[Any]) -> TrackPacket:
            if (timing := next(timings, None)) is None or given.pts is None:
                raise self.damage.failure("changing while it is read")
            data = PacketData.of(given)._replace(dts=int(timing[0]), duration=int(timing[1]))
            return TrackPacket(
                data.packet(self.track.time_base), COPIED_VIDEO, given.pts * unit, data.duration * unit
            )

        self._copied = copied
        self._ahead.extend(map(copied, self.opening or ()))

    def read(self, plan: Plan) -> Iterator[Item]:
        """Yield the frames, and the packets that the plan needs, in the order of the file. Call it once."""
        streams, decoded = plan.streams("copy", "convert") | {COPIED_VIDEO}, plan.streams("convert")
        audio = {each.index: each for each in self.container.streams.audio if each.index in streams}
        readers = {n: AudioReader(audio[n], self.cuts[n], self.damage, decodes=n in decoded) for n in audio}
        rest = self._rest()
        items: Iterator[Item] = (each for each in rest if isinstance(each, Frame) or each.stream in streams)
        if plan.deinterlace:
            items = make_progressive(items, self.spec.interlace, self._context, by_field=plan.by_field)
        frames = 0
        for item in self.trimmer.trim(items, {index: _start_of(each) for index, each in audio.items()}):
            if isinstance(item, Frame):
                frames += 1
                if self.video.index in streams and (captions := item.side_data.get(CAPTIONS)):
                    yield TrackPacket(compat.packet_of(captions), self.video.index, item.time, item.duration)
            elif item.stream in readers:
                readers[item.stream].read(item)
            elif self.text_tracks.get(item.stream) == "webvtt" and self.track.container.sample_table:
                item.av_packet = compat.packet_of(text_tracks.text_of(bytes(item.av_packet)))
                if not item.av_packet.size:
                    continue
            yield item
        if not frames:
            length = f", which lasts {self.duration:.2f} seconds" if self.duration else ""
            raise MediaError(
                Reason.EMPTY_RANGE, f"The start and duration select no frame of the video{length}."
            )
        if self.demuxer.repaired:
            self._context.warnings.warn(*REPAIRED)
        self._check_late_tracks(has_audio=bool(audio))
        yield from (reader.drain() for reader in readers.values())

    def _check_late_tracks(self, *, has_audio: bool) -> None:
        """Refuse or warn about a track that began after the input was opened, and so could not be kept.

        A track of unknown type is treated as audio if the output would otherwise be silent.
        """
        late = unlisted_track(self.container, self.data)
        cause = "begins late and is not announced at the start"
        if self._wants_audio and (late == "audio" or (late == "unknown" and not has_audio)):
            message = f"A track that may be audio {cause}; use --audio none to go ahead without it."
            raise MediaError(Reason.UNSUPPORTED_INPUT, message)
        if late in _LATE_TRACKS:
            code, track = _LATE_TRACKS[late]
            self._context.warnings.warn(code, f"{track} that {cause} was left out.")

    def frames(self) -> Iterator[Frame]:
        """In place of `read`: every frame as it was decoded, on the input's clock."""
        self.demuxer.skip_other_tracks()
        return (each for each in self._rest() if isinstance(each, Frame))

    def packets(self) -> Iterator[av.Packet[Any]]:
        """In place of `read`: the video's packets from the first, or from where the container stands."""
        self.demuxer.skip_other_tracks()
        opening, self.opening = self.opening or [], None
        return chain(opening, (each for each in self._demuxed if not isinstance(each, TrackPacket)))

    def again(self, context: JobContext | None = None) -> VideoSource:
        """Open the same input again, if it can seek."""
        context = context or self._context
        return VideoSource(
            self.data, self.spec, context, thorough=False, threads=self._threads, entry=self.entry
        )

    def check_end(self, *, decoded: bool = True) -> None:
        """Raise or warn if the input is not whole. If its end was `decoded`, drain the decoder first."""
        demuxer, decoder = self.demuxer, self.decoder
        self.damage.check_end(
            demuxer.defect(), decoded and decoder.ends_badly, demuxer.capture, decoded and decoder.missing
        )

    def without_frames(self, items: Iterator[Item]) -> Iterator[TrackPacket]:
        """The rest of what `read` gives, for a video that is decoded elsewhere."""
        self.trimmer.skip_frames()
        damage = self.damage
        for item in items:
            if isinstance(item, TrackPacket):  # Only these tell how far a damaged input was readable.
                damage.seconds = max(damage.seconds, (self.spec.start or 0) + item.time)
                damage.frames = max(round(damage.seconds * self.rates.nominal), 1)
                yield item

    @property
    def audio_lead(self) -> float:
        return max(self.first.time - (self.start or self.beginning), 0.0)

    @property
    def stated_sound_end(self) -> float:
        """The time at which the container says that the audio ends.

        It is for jobs that do not read the audio.
        """
        audio = (each for each in self.container.streams.audio if each.index in self.program)
        ends = (
            (_start_of(each) or 0) + float(each.duration * compat.time_base(each))
            if each.duration
            else self.duration
            for each in audio
        )
        return max(filter(None, ends), default=-math.inf) if self.duration else -math.inf

    @property
    def is_interleaved(self) -> bool:
        """Whether audio comes near the video of its time, which FFmpeg ensures in a seekable MP4."""
        format = self.track.container
        return format.capture or (format.sample_table and self.data.seekable())

    @property
    def count(self) -> int:
        return self._context.packets

    @property
    def _can_be_searched(self) -> bool:
        """Whether FFmpeg can read all of it in search of tracks, and then begin again."""
        return self.track.container.capture and self.data.seekable()

    @property
    def _wants_audio(self) -> bool:
        return any(each.keeps_audio for each in self.spec.outputs)

    def _rest(self) -> Iterator[Item]:
        self.opening = None
        self.data.close_preview(looks_back=bool(self.track.container.packet_sizes))
        return chain((self._ahead.popleft() for _ in range(len(self._ahead))), self._items)

    def _seek_before(self, entry: Entry) -> None:
        """Seek to before the entry, and before any subtitle that may still show at the start."""
        unit = self.track.time_base
        time = min(float((entry.pts or 0) * unit), (self.start or 0) - _SEEK_MARGIN) - _REORDERING
        if time > self.beginning:
            with contextlib.suppress(av.FFmpegError):
                self.container.seek(int(time / unit), stream=self.video)

    def _find_span(self, audio: Sequence[Stream]) -> None:
        spec = self.spec
        starts = [time for time in map(_start_of, (self.video, *audio)) if time is not None]
        self.beginning = min(starts, default=0.0)
        self.start = self.beginning + spec.start if spec.start else None
        self.end = self.beginning + (spec.start or 0) + (spec.duration or math.inf)

    def _find_length(self) -> None:
        spec, format, seen = self.spec, self.track.container, self.prescan
        open_ended = format.capture or (format.sample_table and not self.video.frames)
        guessed = format.elementary or (open_ended and not self.data.seekable())
        stated = None if guessed or (seen.stretch and not seen.complete) else self.container.duration
        self.duration = stated / av.time_base + seen.stretch if stated and stated > 0 else None
        self.length = spec.duration
        """Seconds of output to expect."""
        if self.duration is not None:
            self.length = min(max(self.duration - (spec.start or 0), 0), spec.duration or math.inf)
            subject = f"The video lasts {self.length:,.1f} seconds"
            self._context.limits.check("max_duration_seconds", self.length, subject)

    def _look_ahead(self, audio: Sequence[Stream], thorough: bool) -> Prescan:
        """A whole prescan reads a file twice and keeps a pipe waiting, so it is made only if needed."""
        spec = self.spec
        videos = [each for each in spec.outputs if each.format in FORMATS]
        matters = (
            bool(self.track.container.late_tracks and self._wants_audio and (audio or self._can_be_searched))
            or self.track.stated_rate is None
            or self.track.container.animation
            or any(each.bitrate or not FORMATS[each.format].timestamps for each in videos)
        )
        whole = thorough and matters and (self.data.seekable() or not spec.low_latency)
        streams, span = [each.index for each in audio], (self.start or -math.inf, self.end)
        return prescan(self.data, self.video, streams, span, self._context, whole=whole, wait=self.may_wait)

    def _first_frame(self) -> Frame:
        held = 0
        for item in self._items:
            self._ahead.append(item)
            if isinstance(item, Frame):
                return item
            held += item.bytes
            if held > 4 * MAX_HELD_BYTES:
                break
        raise self.damage.failure("damaged")

    def _frame_rates(self) -> FrameRates:
        first, track, times = self.first, self.track, np.sort(self.prescan.times)
        # Each field may be a packet of its own, and then most steps are short.
        fields = first.av_frame.interlaced_frame and track.codec == "h264"
        if fields and len(times) > 2 and np.mean(np.diff(times) < 0.6 * first.duration) > 0.5:
            times = times[::2]
        usual = first.duration > 0.002 and (1 / Fraction(first.duration)).limit_denominator(1001)
        rates = frame_rate.measure(times, track.stated_rate, usual or track.rate, self.prescan.complete)
        return frame_rate.without_pulldown(rates) if self.spec.interlace == "telecine" else rates

    def _decoded(self) -> Iterator[Item]:
        packets, decoder, trimmer = self._demuxed, self.decoder, self.trimmer
        position, unit = -math.inf, float(self.track.time_base)
        for item in self.entry.onwards(packets) if self.entry else packets:
            if isinstance(item, TrackPacket):
                if item.stream in self.covers:
                    self.covers[item.stream] = bytes(item.av_packet)
                elif not is_before(item, self.start):
                    yield item
            else:
                if self._copied:
                    yield self._copied(item)
                if not self._opened:
                    self._keep(item)
                if trimmer.video_done:
                    position = math.inf if item.pts is None else item.pts * unit
                else:
                    yield from decoder.decode(item)
            if trimmer.done(position):
                return
        if not trimmer.video_done:
            yield from decoder.drain()
        if not trimmer.video_done:
            self.check_end()
        elif self._copied:
            self.check_end(decoded=False)

    def _keep(self, packet: av.Packet[Any]) -> None:
        self._kept_bytes += packet.size + 256
        if self.opening is not None and self._kept_bytes <= MAX_HELD_BYTES:
            self.opening.append(packet)
        else:
            self.opening = None

    def _timed(self) -> Generator[Item, None, None]:
        context = self._context
        items = timed(
            self._decoded(),
            self.track,
            context.warnings,
            eager=self.spec.low_latency,
            sound_end=lambda: self.demuxer.sound_end,
        )
        for item in items if self.entry or self.start is None else from_near(self.start, items):
            if isinstance(item, Frame) and self.demuxer.splicer.jumps:
                context.warnings.warn(*REPAIRED)
            if isinstance(item, Frame) and item.time < self.end:
                elapsed = min(item.time + item.linger, self.end) - (self.start or self.beginning)
                subject = f"The video lasts at least {elapsed:,.1f} seconds"
                context.limits.check("max_duration_seconds", elapsed, subject)
            yield item


def _start_of(stream: Stream) -> float | None:
    return None if stream.start_time is None else float(stream.start_time * compat.time_base(stream))
