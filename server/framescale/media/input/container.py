"""Opening a container that may come from anyone, and choosing its video."""

import io
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition, Stream
from av.video.stream import VideoStream

from framescale.catalog.containers import INPUT_FORMATS, InputFormat
from framescale.errors.reasons import Reason
from framescale.media.bitstream import motion_photo, transport_stream
from framescale.media.input import detect
from framescale.media.input.byte_stream import BLOCK_BYTES, ByteStream
from framescale.media.libav import compat
from framescale.media.model.errors import MediaError
from framescale.media.model.limits import Limits
from framescale.media.model.spec import JobSpec

_WHITELISTS = {"format_whitelist": ",".join(INPUT_FORMATS), "protocol_whitelist": "none"}
_OF_THUMBNAILS = Disposition.still_image | Disposition.timed_thumbnails
_LONG_PROBE = {"probesize": str(64 << 20), "analyzeduration": "600000000"}
_WHOLE_PROBE = {"probesize": str(1 << 62), "analyzeduration": str(1 << 62), "fflags": "+nobuffer"}
"""The options that make FFmpeg search the whole input for tracks.

It discards what it reads, so the input must be rewound afterwards.
"""


def decoder_options(limits: Limits) -> dict[str, str]:
    """Caps what a decoder allocates, allowing for padding. The exact limit is checked on each frame."""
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
        return _opened(data, forced, options, limits)
    except (av.FFmpegError, UnicodeError) as error:
        data.check()
        if detect.is_animated_webp(data.head) and "webp_anim" not in av.formats_available:
            raise MediaError(
                Reason.UNSUPPORTED_INPUT,
                "The input is an animated WebP, which needs PyAV 19 or later.",
            ) from error
        if not detect.is_known_container(data.head):
            raise detect.not_a_video(data.head) from error
        defect = data.finish() if data.seekable() else None
        state = "cut short" if defect and defect.cut_short else "damaged or cut short"
        raise MediaError(
            Reason.DAMAGED_INPUT,
            f"The input is {state}: without its header and index, none of it is readable.",
        ) from error


def reopen(data: ByteStream, opened: InputContainer, limits: Limits) -> InputContainer:
    """The same input, for its packets alone. No picture is decoded, as one would be to learn its format."""
    decoders = {each.codec_context.name for each in opened.streams.audio if each.codec_context}
    options = _WHITELISTS | _LONG_PROBE | {"codec_whitelist": ",".join(decoders) or "none"}
    return _opened(data, demuxer_name(opened), options | {"skip_estimate_duration_from_pts": "1"}, limits)


def _opened(data: ByteStream, format: str | None, options: dict[str, str], limits: Limits) -> InputContainer:
    if data.searched_by:
        has_programs = bool(INPUT_FORMATS[data.searched_by].packet_sizes)
        options = options | _WHOLE_PROBE | ({"scan_all_pmts": "1"} if has_programs else {})
    container = compat.open_input(
        data,
        format=format,
        container_options=options,
        options=decoder_options(limits),
        buffer_size=BLOCK_BYTES // 4,
    )
    if data.searched_by:
        container.seek(0, unsupported_byte_offset=True)
    return container


def demuxer_name(container: Any) -> str:
    return str(container.format.name).partition(",")[0]


def input_format(container: Any) -> InputFormat:
    return INPUT_FORMATS[demuxer_name(container)]


def unlisted_track(container: InputContainer, data: ByteStream) -> str | None:
    """The type of a track that began after opening, if any did. Call it when the reading is over.

    PyAV neither lists such a stream nor gives its packets, and shows that it is there only by its errors.
    """
    if not input_format(container).late_tracks:
        return None
    kind: Any
    for kind in ("audio", "subtitle", "data"):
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
    sizes = input_format(container).packet_sizes
    if not sizes:
        return {stream.index for stream in container.streams} - {video.index}, set()
    found = transport_stream.programs(data.preview(wait=False)[0].read(transport_stream.TABLE_BYTES), sizes)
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
        others = {"audio": container.streams.audio, "cover art": container.streams.video}
        found = [name for name, streams in others.items() if streams]
        only = f", only {' and '.join(found)}" if found else ""
        raise MediaError(Reason.NO_VIDEO_STREAM, f"The input has no video{only}.")
    if number is not None and number >= len(videos):
        raise MediaError(
            Reason.INVALID_OPTION,
            f"There is no video stream {number}; the input has {len(videos)}, counted from 0.",
        )
    video = max(videos, key=_prominence) if number is None else videos[number]
    if not video.codec_context:
        raise MediaError(Reason.UNSUPPORTED_INPUT, "The input's video is in a codec that cannot be decoded.")
    return video


def _prominence(video: VideoStream) -> tuple[bool, ...]:
    """Rank a video by how likely a player is to show it."""
    recorded = bool(video.codec_context and video.codec_context.width)  # A broadcast lists others too.
    thumbnail = video.frames == 1 or bool(video.disposition & _OF_THUMBNAILS)
    return recorded, not thumbnail, bool(video.disposition & Disposition.default)
