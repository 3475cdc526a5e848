"""Opening a container that may come from anyone, and choosing its video."""

from __future__ import annotations

import io
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition, Stream
from av.video.stream import VideoStream

from framescale.media.bitstream import motion_photo, program_tables
from framescale.media.input import detect
from framescale.media.input.byte_stream import BLOCK_BYTES, ByteStream
from framescale.media.libav import compat
from framescale.media.model.errors import MediaError, Reason
from framescale.media.model.spec import JobSpec, Limits

_BARE = "h264 hevc vvc mpegvideo m4v h263 h261 vc1 av1 obu dirac dnxhd mjpeg"
BARE_STREAMS = frozenset(_BARE.split())
CAPTURES = BARE_STREAMS | {"mpegts", "mpeg", "dv", "wtv", "dhav"}
"""Formats without a beginning or an end, which may start and stop anywhere."""

SEEKS_EXACTLY = ("mov", "matroska")
UNANNOUNCED = ("mpegts", "mpeg", "flv", "live_flv")
"""Formats in which a track may first show itself at any point."""

_CONTAINERS = (
    "mov matroska avi asf flv live_flv mxf gxf ogg nut rm ivf yuv4mpegpipe gif apng webp_anim swf nsv"
)
_SOUND = "mp3 aac ac3 eac3 flac wav aiff caf"  # Opened only to be refused for the right reason.
# None of these names another file, and no protocol is allowed even if one did.
_WHITELISTS = {
    "format_whitelist": ",".join([*sorted(CAPTURES), *_CONTAINERS.split(), *_SOUND.split()]),
    "protocol_whitelist": "none",
}
_MAX_RATE = 1000
_LONG_PROBE = {"probesize": str(64 << 20), "analyzeduration": "600000000"}


def decoder_options(limits: Limits) -> dict[str, str]:
    """A ceiling against allocation, with room for padding; the exact limit is checked on each frame."""
    if limits.max_input_pixels is None:
        return {}
    return {"max_pixels": str(min(max(2 * limits.max_input_pixels, 1 << 22), 2**31 - 1))}


def _probing(data: ByteStream, spec: JobSpec | None) -> dict[str, str]:
    """How far to look for a stream that starts late. FFmpeg stops sooner once it knows them all."""
    if (
        spec is None
        or data.seekable()
        or not (spec.low_latency or any(output.flows for output in spec.outputs))
    ):
        return _LONG_PROBE
    if spec.low_latency:
        return {
            "fpsprobesize": "0",
            "analyzeduration": "1500000",
            "max_probe_packets": "1",
            "max_ts_probe": "1",
        }
    at_hand = not detect.is_known_container(data.head) and data.preview(wait=True)[1]
    return _LONG_PROBE if at_hand else {}


def open_container(data: ByteStream, limits: Limits, spec: JobSpec | None = None) -> InputContainer:
    options = _WHITELISTS | _probing(data, spec)
    # FFmpeg would see only the first picture.
    forced = "mjpeg" if data.head.startswith(motion_photo.JPEG_MAGIC) else None
    try:
        container = compat.open_input(
            data,
            format=forced,
            container_options=options,
            options=decoder_options(limits),
            buffer_size=BLOCK_BYTES // 4,
        )
    except (av.FFmpegError, UnicodeError) as error:
        data.check()
        if detect.is_animated_webp(data.head) and "webp_anim" not in av.formats_available:
            raise MediaError(
                Reason.UNSUPPORTED_INPUT,
                "The input is an animated WebP, which only PyAV 19 reads, on Python 3.12 or later.",
            ) from error
        if not detect.is_known_container(data.head):
            raise detect.not_a_video(data.head) from error
        defect = data.finish() if data.seekable() else None
        state = "cut short" if defect and defect.cut_short else "damaged or cut short"
        raise MediaError(
            Reason.DAMAGED_INPUT,
            f"The input is {state}: without its header and index, none of it is readable.",
        ) from error
    return container


def reopen(data: ByteStream, opened: InputContainer, limits: Limits) -> InputContainer:
    """The same input, for its packets alone. No picture is decoded, as one would be to learn its format."""
    decoders = {each.codec_context.name for each in opened.streams.audio if each.codec_context}
    options = _WHITELISTS | _LONG_PROBE | {"codec_whitelist": ",".join(decoders) or "none"}
    return compat.open_input(
        data,
        format=format_name(opened),
        container_options=options | {"skip_estimate_duration_from_pts": "1"},
        options=decoder_options(limits),
        buffer_size=BLOCK_BYTES // 4,
    )


def format_name(container: InputContainer) -> str:
    return container.format.name.partition(",")[0]


def unlisted_track(container: InputContainer, data: ByteStream) -> str | None:
    """The type of a track that began after opening, if any did. Call it when the reading is over.

    PyAV neither lists such a stream nor gives its packets, and shows that it is there only by its errors.
    """
    if format_name(container) not in UNANNOUNCED:
        return None
    kind: Any
    for kind in ("audio", "subtitle"):
        try:
            container.streams.best(kind)
        except IndexError:
            return str(kind)
    data.end()
    with av.open(io.BytesIO(), "w", format="nut") as other:
        beyond = [other.add_data_stream() for _ in range(len(container.streams) + 1)][-1]
        try:
            next(container.demux(beyond), None)
        except ValueError as error:
            return "unknown" if isinstance(error, av.FFmpegError) else None
        except (IndexError, av.FFmpegError):
            pass
    return "unknown"


def program_of(video: VideoStream, container: InputContainer, data: ByteStream) -> tuple[set[int], set[int]]:
    """The streams that go with the video, and those that go with another video."""
    others = {stream.id: stream for stream in container.streams if stream.index != video.index}
    if format_name(container) != "mpegts":
        return {stream.index for stream in container.streams} - {video.index}, set()
    found = program_tables.programs(data.preview(wait=False)[0].read(program_tables.TABLE_BYTES))
    own = set[int]().union(*(pids for pids in found if video.id in pids))
    foreign = set[int]().union(*found) - own if own else set()
    videos = {each.id for each in container.streams.video}
    accompanied = set[int]().union(*(pids for pids in found if pids & videos))
    return (
        {stream.index for pid, stream in others.items() if pid not in foreign},
        {stream.index for pid, stream in others.items() if pid in foreign & accompanied},
    )


def is_cover(stream: Stream) -> bool:
    return stream.type == "video" and (
        bool(stream.disposition & Disposition.attached_pic) or is_poster(stream)
    )


def is_poster(stream: Stream) -> bool:
    """The still that an animated AVIF or HEIF holds for programs that cannot play it."""
    container = stream.container
    brands = container.metadata.get("compatible_brands", "")
    return (
        stream.type == "video"
        and stream.frames == 1
        and "mif1" in brands
        and any(other.frames > 1 for other in container.streams.video)
    )


def choose_video(container: InputContainer, number: int | None) -> VideoStream:
    videos = [stream for stream in container.streams.video if not is_cover(stream)]
    if not videos:
        found = [
            name
            for name, streams in (("sound", container.streams.audio), ("cover art", container.streams.video))
            if streams
        ]
        only = f", only {' and '.join(found)}" if found else ""
        raise MediaError(Reason.NO_VIDEO_STREAM, f"The input has no video{only}.")
    if number is not None and number >= len(videos):
        raise MediaError(
            Reason.INVALID_OPTION,
            f"There is no video stream {number}; the input has {len(videos)}, counted from 0.",
        )
    if number is None:  # A broadcast lists programs that were not recorded.
        number = next(
            (n for n, each in enumerate(videos) if each.codec_context and each.codec_context.width), 0
        )
    video = videos[number]
    if not video.codec_context:
        raise MediaError(Reason.UNSUPPORTED_INPUT, "The input's video is in a codec that cannot be decoded.")
    return video


def frame_rate(video: VideoStream) -> Fraction | None:
    """The nominal rate. FFmpeg's guess may be that of the fields, or of the clock."""
    guessed, average, coded = (
        rate if rate and rate < _MAX_RATE else None
        for rate in map(
            compat.fraction, (video.guessed_rate, video.average_rate, video.codec_context.framerate)
        )
    )
    if format_name(video.container) in BARE_STREAMS and coded:  # type: ignore[arg-type]
        return coded
    if guessed and average and abs(guessed / average - 1) > Fraction(1, 4):
        return average.limit_denominator(1001) or average
    return guessed or average or coded
