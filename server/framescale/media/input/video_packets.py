"""The video of an input left undecoded, to be decoded elsewhere."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import av

from framescale.media.input.container import open_container
from framescale.media.input.damage import Damage
from framescale.media.input.demuxer import Demuxer
from framescale.media.input.video_decoder import VideoDecoder
from framescale.media.input.video_source import VideoSource
from framescale.media.input.video_track import VideoTrack
from framescale.media.libav import TrackPacket, compat
from framescale.media.model.context import JobContext
from framescale.media.model.spec import JobSpec
from framescale.media.model.warnings import Warnings
from framescale.media.plan import PROFILE

_PARAMETERS = (
    *("extradata", "codec_tag", "width", "height", "pix_fmt", "bits_per_coded_sample", "reorder_depth"),
    *("field_order", "color_range", "colorspace", "color_primaries", "color_trc"),
)
_RATIOS = ("framerate", "sample_aspect_ratio")


@dataclass(frozen=True)
class CodecParameters:
    """What it takes to decode a track without its container."""

    track: VideoTrack
    decoder: str
    values: Mapping[str, Any]

    @classmethod
    def of(cls, source: VideoSource, video: Any) -> CodecParameters:
        """`video` is the source's stream, or the same one of another opening of its container."""
        values = {name: getattr(video.codec_context, name) for name in _PARAMETERS}
        values |= {name: compat.fraction(getattr(video.codec_context, name)) for name in _RATIOS}
        track = source.track
        if not track.container.capture:  # What the container says does not travel with the packets.
            profile = source.decoder.first_side_data.get(PROFILE, b"")
            track = replace(track, orientation=source.first.format.orientation, icc_profile=profile)
        known = {name: value for name, value in values.items() if value is not None}
        return cls(track, video.codec_context.name, known)

    def open(self, job: JobSpec, context: JobContext, threads: int = 0) -> VideoDecoder:
        """A decoder that raises at any damage, and leaves the warnings to whoever reads the container."""
        parameters: Any = av.CodecContext.create(self.decoder, "r")
        for name, value in self.values.items():
            setattr(parameters, name, value)
        return VideoDecoder(self.track, parameters, job, context, Damage(Warnings(), salvage=False), threads)


class VideoPackets:
    """Reads a seekable source anew, from the group of pictures in which its cut begins."""

    def __init__(self, source: VideoSource, context: JobContext) -> None:
        data, _ = source.data.preview(wait=False)
        video: Any = context.enter_context(open_container(data, context.limits)).streams[source.video.index]
        self.parameters = CodecParameters.of(source, video)
        self._entry, self._damage = source.entry, Damage(context.warnings, False, source.duration)
        self._demuxer = Demuxer(data, video, source.program, self._damage, context, source.track.alpha_stream)
        self.exhausted = False

    def __iter__(self) -> Iterator[av.Packet[Any]]:
        track, demuxer = self.parameters.track, self._demuxer
        unit = float(track.time_base)
        for item in self._entry.onwards(demuxer) if self._entry else demuxer:
            if not isinstance(item, TrackPacket):
                self._damage.count_frame(None, (item.duration or 0) * unit or track.interval)
                yield item
        self.exhausted = True

    @property
    def sound_end(self) -> float:
        """Where the audio that has been read so far ends."""
        return self._demuxer.sound_end

    @property
    def is_spliced(self) -> bool:
        """Whether the clock of a capture has jumped so far."""
        return bool(self._demuxer.splicer.jumps)

    def check_end(self, ends_badly: bool) -> None:
        """Raise or warn if the input is not whole. `ends_badly` is from the decoder of its last packets."""
        self._damage.check_end(self._demuxer.defect(), ends_badly, self._demuxer.capture)
