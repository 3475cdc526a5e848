"""Video packets to frames, telling damage from the truncated ends of a capture."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Any

import av
from av.video.codeccontext import VideoCodecContext
from av.video.frame import PictureType

from framescale.engine.arguments import MAX_SIDE
from framescale.errors.reasons import Reason
from framescale.media.bitstream import messages, nal
from framescale.media.input.alpha_decoder import AlphaDecoder
from framescale.media.input.container import decoder_options
from framescale.media.input.damage import Damage
from framescale.media.input.decoder_pool import DecoderPool, needs_pool
from framescale.media.input.field_order import FieldOrder, states_fields
from framescale.media.input.frame_format import FormatTracker
from framescale.media.input.video_track import VideoTrack
from framescale.media.libav import Frame, Unpacker
from framescale.media.model.context import JobContext
from framescale.media.model.errors import MediaError
from framescale.media.model.limits import Limits
from framescale.media.model.spec import JobSpec
from framescale.media.plan import OF_FRAMES, VIVID, VIVID_OWNER

_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
_WITHHOLD_UNTIL_CLEAN = ("h264", "hevc")
_ONE_FRAME_A_PACKET = ("h264", "hevc", "av1", "vp9", "prores", "ffv1", "mjpeg", "png", "dnxhd", "gif")
_SKIP_NONREF = ("h264", "hevc", "mpeg1video", "mpeg2video")
_MAX_THREADS = 16
_LONGEST_GROUP = 600
_EDGE_PACKETS = 2
_HIDE_THEIR_ERRORS = ("mjpeg",)
_STRICT = {"err_detect": "explode"}


def check_size(width: int, height: int, limits: Limits) -> None:
    limits.check("max_input_pixels", width * height, f"The input has frames of {width}x{height}")
    if max(width, height) > MAX_SIDE:
        raise MediaError(
            Reason.UNSUPPORTED_INPUT,
            f"The input has frames of {width}x{height}; each side must be at most {MAX_SIDE} pixels.",
        )


class VideoDecoder:
    """Make it while `parameters`, the stream's own decoder, still has the container's values."""

    def __init__(
        self,
        track: VideoTrack,
        parameters: VideoCodecContext,
        job: JobSpec,
        context: JobContext,
        damage: Damage,
        threads: int = 0,
    ) -> None:
        """`threads` are by default the job's."""
        threads = threads or context.threads
        self._track, self._codec, self._capture = track, track.codec, track.container.capture
        self._limits, self._damage = context.limits, damage
        self._formats = FormatTracker(track, parameters, job.source_siting)
        self._field_order = FieldOrder(track, parameters, forced=job.interlace == "force")
        self._keeps_fields = job.interlace == "fields"
        self._unpacker, self._unit, self._interval = Unpacker(), float(track.time_base), track.interval
        filtered = job.interlace in ("force", "telecine")
        apart = track.alpha_stream is not None or (
            track.has_alpha and not filtered and _decodes_alpha_apart(parameters, track.codec)
        )
        self.context = _with_alpha(parameters, track.codec) if track.has_alpha and not apart else parameters
        check_size(self.context.width, self.context.height, self._limits)
        context.limits.budget.reserve_memory((threads + 2) * self.context.width * self.context.height)
        spare = 1 + states_fields(parameters)  # A thread with a second field mostly waits for the first.
        self.context.thread_count = 1 if threads == 1 else min(threads + spare, _MAX_THREADS)
        self.context.thread_type = "SLICE" if job.low_latency else "AUTO"  # Frame threads delay the frames.
        options = decoder_options(self._limits)
        if job.low_latency and self.context.name == "libdav1d":
            options["max_frame_delay"] = "1"
        own_options = options | (_STRICT if self._codec in _HIDE_THEIR_ERRORS else {})
        self.context.options = {**own_options}
        self._pool: DecoderPool | None = None
        self._open_pool: Callable[[av.Packet[Any]], DecoderPool] | None = None
        if threads > 1 and not job.low_latency and needs_pool(self.context):
            pool = partial(DecoderPool, self.context, own_options, threads)
            self._open_pool = lambda first: context.enter_context(closing(pool(first)))
        alpha_threads = max(min(threads, context.threads) // 2, 1)
        self._alpha = AlphaDecoder(parameters.name, alpha_threads, options) if apart else None
        self._ticks_a_frame = round(1 / (track.time_base * track.rate))
        self._packets = self._frames = self._due = 0
        self._length_prefixed = (self.context.extradata or b"")[:1] == b"\1"
        self._first_pts, self._size = -(2**63), (0, 0)
        self._saw_fields = False
        self._starts_clean = True
        self._fault_at: int | None = None
        self._awaited: deque[int] = deque(maxlen=2 * _MAX_THREADS)
        self._newest: int | None = None
        self._vivid: deque[tuple[int | None, bytes]] = deque(maxlen=4 * _MAX_THREADS)

    def decode(self, packet: av.Packet[Any], *, shown: bool = True) -> Iterator[Frame]:
        """A picture that is not to be `shown` may be left out, if no other refers to it."""
        if packet.has_sidedata("encryption_info"):
            raise MediaError(Reason.UNSUPPORTED_INPUT, "The input's video is encrypted.")
        first = not self.context.is_open
        if first and self._codec == "hevc" and _has_flawless_headers(self.context, packet, self._capture):
            self.context.options |= _STRICT
        if self._lacks_picture(packet):  # H.264's decoder would otherwise fail on it.
            return self._references_in(packet)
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
        if self._codec == "hevc" and (vivid := messages.registered_message(memoryview(packet), VIVID_OWNER)):
            self._vivid.append((packet.pts, vivid))
        if self._alpha:
            try:
                self._alpha.decode(packet)
            except av.FFmpegError:
                self._fault()
        return (
            self._frames_of(packet)
            if shown or self._codec not in _SKIP_NONREF
            else self._references_in(packet)
        )

    def shows(self, packet: av.Packet[Any]) -> bool:
        """Whether a packet should give a picture."""
        return not (
            packet.is_discard or nal.is_hidden(memoryview(packet), self._codec) or self._lacks_picture(packet)
        )

    def restart(self, key: av.Packet[Any]) -> None:
        """Forget the pictures so far, to go on from the key frame `key`."""
        self.context.flush_buffers()
        if self._pool:
            self._pool.submit(None)
        if self._alpha:
            self._alpha.restart()
        self._formats.restart()
        self._awaited.clear()
        self._due, self._first_pts, self._fault_at, self._newest = self._frames, key.pts or 0, None, None

    def drain(self) -> Iterator[Frame]:
        return self._frames_of(None)

    @property
    def faulty(self) -> bool:
        """A packet has just failed. That is reported as damage once a few more have followed."""
        return self._fault_at is not None

    @property
    def ends_badly(self) -> bool:
        """After `drain`. PyAV swallows an error that comes while draining, so missing frames count too."""
        if self.faulty:
            return True
        if self._codec not in _ONE_FRAME_A_PACKET or self._newest is None or self._track.lacks_pts:
            return False
        return any(pts > self._newest for pts in self._awaited)

    @property
    def missing(self) -> int:
        """After `drain`: the packets that should have given a frame, and gave neither that nor an error."""
        certain = self._codec in _ONE_FRAME_A_PACKET and not self._saw_fields and self._starts_clean
        return max(self._due - self._frames, 0) if certain else 0

    def _lacks_picture(self, packet: av.Packet[Any]) -> bool:
        return packet.size <= nal.MAX_BYTES and nal.lacks_picture(
            bytes(packet), self._codec, self._length_prefixed
        )

    def _references_in(self, packet: av.Packet[Any]) -> Iterator[Frame]:
        self.context.skip_frame = "NONREF"
        frames = list(self._frames_of(packet))
        self.context.skip_frame = "DEFAULT"
        return iter(frames)

    def _frames_of(self, packet: av.Packet[Any] | None) -> Iterator[Frame]:
        if self._pool:
            for future in self._pool.submit(packet):
                yield from self._checked(future.result)
            return
        yield from self._checked(partial(self.context.decode, packet))
        # Where each field is a packet of its own, the packets do not stand alone.
        if self._open_pool and packet is not None and self._packets == self._frames == 1:
            self._pool = self._open_pool(packet)

    def _checked(self, decode: Callable[[], list[av.VideoFrame]]) -> Iterator[Frame]:
        try:
            frames = decode()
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
            if self._size != (size := (frame.width, frame.height)):
                check_size(*size, self._limits)
                self._size = size
            if not self._frames and self._lacks_reference(frame):
                continue
            if frame.is_corrupt:
                self._fault()
            if not self._frames and not self._starts_clean and not self._is_first_packet(frame):
                self._damage.truncated("starts")
            if not self._frames and frame.pts is not None and not self._track.lacks_pts:
                # Frames that lead an open group of pictures refer to one that is not there.
                self._first_pts = frame.pts
                self._due -= sum(pts < frame.pts for pts in self._awaited)
            self._frames += 1
            self._saw_fields |= frame.interlaced_frame
            if frame.pts is not None:
                # The second field of a frame may be a packet of its own.
                reach = frame.pts + (2 * frame.duration if frame.interlaced_frame else 0)
                self._newest = reach if self._newest is None else max(self._newest, reach)
            yield self._described(frame)

    def _described(self, decoded: av.VideoFrame) -> Frame:
        alpha, side_data = self._alpha_of(decoded), self._side_data_of(decoded)
        layout = av.VideoFormat(decoded.format.name.replace("yuv", "yuva")) if alpha else decoded.format
        if self._frames == 1:
            self.first_side_data = {each.type.name: bytes(each) for each in decoded.side_data[:]} | side_data
            self.stored_pix_fmt = layout.name
        format, ticks = self._formats.of(decoded, layout), decoded.best_effort_timestamp
        if self._track.lacks_pts:
            delay = self.context.reorder_depth * self._ticks_a_frame
            ticks = None if decoded.dts is None else decoded.dts - delay
        duration = max(decoded.duration, 0) * self._unit
        if self._track.stated_rate is None and decoded.duration == 1 and duration < 0.002:
            duration = 0.0  # FFmpeg took the container's clock for the frame rate.
        flagged = self._field_order.flagged(
            decoded if alpha else self._unpacker.unpack(decoded, format.pixels)
        )
        bottom_first = self._keeps_fields and self._field_order.is_bottom_first(flagged)
        pts = None if ticks is None else ticks * self._unit
        self._damage.count_frame(pts, self._interval)
        return Frame(flagged, format, 0.0, duration, bottom_first, pts, alpha, side_data)

    def _side_data_of(self, frame: av.VideoFrame) -> dict[str, bytes]:
        found = {name: bytes(each) for each in frame.side_data[:] if (name := each.type.name) in OF_FRAMES}
        if VIVID in found and self._vivid:
            found[VIVID] = dict(self._vivid).get(frame.pts, self._vivid[-1][1])
        return found

    def _alpha_of(self, frame: av.VideoFrame) -> av.VideoFrame | None:
        alpha = self._alpha.of(frame) if self._alpha else None
        if alpha is None or not frame.format.name.startswith("yuv4"):
            return None
        if len({(each.width, each.height, each.format.components[0].bits) for each in (frame, alpha)}) == 1:
            return alpha
        self._fault()
        return None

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
    """Whether strict decoding works. HEVC hides errors without it, but some cameras' headers fail it."""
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


def _decodes_alpha_apart(parameters: VideoCodecContext, codec: str) -> bool:
    """For the usual kind of VP9. The deinterlacer needs all the planes in one frame."""
    return codec == "vp9" and parameters.pix_fmt == "yuv420p" and not states_fields(parameters)


def _with_alpha(native: VideoCodecContext, codec: str) -> VideoCodecContext:
    if codec not in _ALPHA_DECODERS:
        return native
    context: Any = av.CodecContext.create(_ALPHA_DECODERS[codec], "r")
    for name in ("width", "height", "color_range", "colorspace", "color_primaries", "color_trc"):
        setattr(context, name, getattr(native, name))
    return context  # type: ignore[no-any-return]
