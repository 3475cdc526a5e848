"""Video packets to frames, telling damage from the ragged edges of a capture."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import Any

import av
from av.video.codeccontext import VideoCodecContext
from av.video.frame import PictureType
from av.video.stream import VideoStream

from framescale.media.bitstream import nal
from framescale.media.input.damage import Damage
from framescale.media.input.opener import CAPTURES, decoder_options, frame_rate
from framescale.media.libav import compat
from framescale.media.model.errors import MediaError, Reason
from framescale.media.model.size import MAX_SIDE
from framescale.media.model.spec import Limits

_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
_WITHHOLD_UNTIL_CLEAN = ("h264", "hevc")
_ONE_FRAME_A_PACKET = ("h264", "hevc", "av1", "vp9", "prores", "ffv1", "mjpeg", "png", "dnxhd", "gif")
_MAX_THREADS = 16
_LONGEST_GROUP = 600
_EDGE_PACKETS = 2
_STRICT = {"err_detect": "explode"}


def check_size(width: int, height: int, limits: Limits) -> None:
    limits.check("max_input_pixels", width * height, f"The input has frames of {width}x{height}")
    if max(width, height) > MAX_SIDE:
        raise MediaError(
            Reason.UNSUPPORTED_INPUT,
            f"The input has frames of {width}x{height}; each side must be at most {MAX_SIDE} pixels.",
        )


class VideoDecoder:
    def __init__(
        self, video: VideoStream, limits: Limits, damage: Damage, threads: int, *, container: str, eager: bool
    ) -> None:
        """An `eager` decoder gives each frame as soon as it can, which rules out frame threads."""
        self._limits, self._damage, self._capture = limits, damage, container in CAPTURES
        self._codec = compat.codec_name(video)
        self.context = _context(video, self._codec)
        check_size(self.context.width, self.context.height, limits)
        self.context.thread_count = 1 if threads == 1 else min(threads + 1, _MAX_THREADS)
        self.context.thread_type = "SLICE" if eager else "AUTO"
        options = decoder_options(limits)
        if eager and self.context.name == "libdav1d":
            options["max_frame_delay"] = "1"
        self.context.options = dict(options)
        self._has_only_decoding_times = container == "avi" and self._codec in ("h264", "hevc")
        self._ticks_a_frame = round(1 / (compat.time_base(video) * (frame_rate(video) or 25)))
        self._packets = self._frames = self._due = 0
        self._length_prefixed = (self.context.extradata or b"")[:1] == b"\1"
        self._first_pts = -(2**63)
        self._saw_fields = False
        self._starts_clean = True
        self._fault_at: int | None = None
        self._awaited: deque[int] = deque(maxlen=2 * _MAX_THREADS)
        self._newest: int | None = None

    def decode(self, packet: av.Packet[Any]) -> Iterator[av.VideoFrame]:
        if packet.has_sidedata("encryption_info"):
            raise MediaError(Reason.UNSUPPORTED_INPUT, "The input's video is encrypted.")
        first = not self.context.is_open
        if first and self._codec == "hevc" and _has_flawless_headers(self.context, packet, self._capture):
            self.context.options |= _STRICT
        if packet.size <= nal.MAX_BYTES and nal.lacks_picture(
            bytes(packet), self._codec, self._length_prefixed
        ):
            self.context.skip_frame = "NONREF"  # Only then is a missing picture no error to H.264's decoder.
            frames = list(self._frames_of(packet))
            self.context.skip_frame = "DEFAULT"
            return iter(frames)
        if not self._packets:
            self._starts_clean = packet.is_keyframe
        self._packets += 1
        if self._fault_at is not None and self._packets > self._fault_at + _EDGE_PACKETS:
            self._fault_at = None
            self._damage.report()
        if not (packet.is_discard or nal.is_hidden(memoryview(packet), self._codec)):
            self._due += packet.pts is None or packet.pts >= self._first_pts
            if packet.pts is not None:
                self._awaited.append(packet.pts)
        return self._frames_of(packet)

    def stamp(self, frame: av.VideoFrame) -> int | None:
        """When the container says to show a frame."""
        if self._has_only_decoding_times:
            return None if frame.dts is None else frame.dts - self.context.reorder_depth * self._ticks_a_frame
        return frame.best_effort_timestamp

    def drain(self) -> Iterator[av.VideoFrame]:
        return self._frames_of(None)

    @property
    def ends_badly(self) -> bool:
        """After `drain`. PyAV swallows an error that comes while draining, so missing frames count too."""
        if self._fault_at is not None:
            return True
        if self._codec not in _ONE_FRAME_A_PACKET or self._newest is None or self._has_only_decoding_times:
            return False
        return any(pts > self._newest for pts in self._awaited)

    @property
    def missing(self) -> int:
        """After `drain`: the packets that should have given a frame, and gave neither that nor an error."""
        certain = self._codec in _ONE_FRAME_A_PACKET and not self._saw_fields and self._starts_clean
        return max(self._due - self._frames, 0) if certain else 0

    def _frames_of(self, packet: av.Packet[Any] | None) -> Iterator[av.VideoFrame]:
        try:
            frames = self.context.decode(packet)
        except av.FFmpegError as error:
            check_size(self.context.width, self.context.height, self._limits)
            if not self.context.is_open or (
                isinstance(error, av.error.PatchWelcomeError) and not self._frames
            ):
                raise MediaError(
                    Reason.UNSUPPORTED_INPUT, f"The input's {self._codec} video cannot be decoded."
                ) from error
            self._fault()
            return
        for frame in frames:
            check_size(frame.width, frame.height, self._limits)
            if not self._frames and self._lacks_reference(frame):
                continue
            if frame.is_corrupt:
                self._fault()
            if not self._frames and not self._starts_clean and not self._is_first_packet(frame):
                self._damage.ragged("starts")
            if not self._frames and frame.pts is not None and not self._has_only_decoding_times:
                # Frames that lead an open group of pictures refer to one that is not there.
                self._first_pts = frame.pts
                self._due -= sum(pts < frame.pts for pts in self._awaited)
            self._frames += 1
            self._saw_fields |= frame.interlaced_frame
            if frame.pts is not None:
                # The second field of a frame may be a packet of its own.
                reach = frame.pts + (2 * frame.duration if frame.interlaced_frame else 0)
                self._newest = reach if self._newest is None else max(self._newest, reach)
            yield frame

    def _is_first_packet(self, frame: av.VideoFrame) -> bool:
        return len(self._awaited) == self._packets and frame.pts == self._awaited[0]

    def _lacks_reference(self, frame: av.VideoFrame) -> bool:
        return (
            not self._starts_clean
            and self._codec not in _WITHHOLD_UNTIL_CLEAN
            and frame.pict_type in (PictureType.P, PictureType.B)
            and self._packets < _LONGEST_GROUP
        )

    def _fault(self) -> None:
        if not self._frames and (self._capture or not self._starts_clean):
            self._starts_clean = False
        elif self._fault_at is None:
            self._fault_at = self._packets


def _has_flawless_headers(context: VideoCodecContext, first: av.Packet[Any], capture: bool) -> bool:
    """HEVC's decoder hides every error unless it is strict, and then it refuses some cameras' quirks."""
    trial = av.CodecContext.create("hevc", "r")
    trial.extradata, trial.thread_count, trial.skip_frame = context.extradata, 1, "ALL"
    trial.options = {**context.options, **_STRICT}
    try:
        trial.open()
        if first.is_keyframe or not capture:
            trial.decode(first)
    except av.FFmpegError:
        return False
    return True


def _context(video: VideoStream, codec: str) -> VideoCodecContext:
    native = video.codec_context
    has_alpha = any(key.lower() == "alpha_mode" and value == "1" for key, value in video.metadata.items())
    if not has_alpha or codec not in _ALPHA_DECODERS:
        return native
    context: Any = av.CodecContext.create(_ALPHA_DECODERS[codec], "r")
    for name in ("width", "height", "color_range", "colorspace", "color_primaries", "color_trc"):
        setattr(context, name, getattr(native, name))
    return context  # type: ignore[no-any-return]
