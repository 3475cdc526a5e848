"""What to say to someone who types one of FFmpeg's flags."""

import re
from collections.abc import Sequence

from framescale.errors import InvalidOption

_OURS = {
    "i": "give the input first, as IN",
    "vf filter:v filter_complex lavfi": "use --size, --crop, --fit, --fps, --interlace or --tonemap",
    "s s:v video_size": "use --size",
    "aspect": "use --size with --fit",
    "sws_flags": "use --kernel",
    "c c:v codec codec:v vcodec": "use --codec or --video copy for the video, and --audio for the audio",
    "b b:v vb": "use --bitrate",
    "maxrate maxrate:v bufsize": "use --bitrate with --crf",
    "fs pass": "use --max-file-size",
    "crf crf:v qp": "use --crf",
    "q q:v qscale qscale:v": "use --quality for stills, or --crf",
    "preset preset:v": "use --preset",
    "profile:v level": "use --web, --pix-fmt, or for ProRes --preset",
    "tune": "use --low-latency for zerolatency",
    "r r:v framerate": "use --fps",
    "fpsmax": "use --max-fps",
    "vsync fps_mode": "frames keep their times unless you use --fps",
    "ss": "use --start, or --at for a still",
    "t": "use --duration",
    "to": "use --start and --duration",
    "frames:v vframes": "use --at or --count for stills, or --duration",
    "f": "use --format",
    "c:a codec:a acodec": "use --audio",
    "an": "use --audio none",
    "b:a ab": "use --audio-bitrate",
    "ac": "use --audio-channels",
    "map": "use --video-stream; all audio and subtitles are kept",
    "map_metadata map_chapters": "metadata is kept unless you use --strip-metadata",
    "g keyint_min force_key_frames hls_time": "use --keyframe-interval",
    "hls_list_size hls_flags": "use --live-window",
    "hls_playlist_type": "use --live for an event",
    "hls_segment_filename": "use --hls-name",
    "movflags": "the index is in front unless you use --streamed",
    "colorspace color_primaries color_trc": "use --colorspace",
    "deinterlace": "use --interlace force",
    "v loglevel": "use --quiet",
}
_ADVICE = {f"-{flag}": advice for flags, advice in _OURS.items() for flag in flags.split()}


def refuse_ffmpeg_flags(words: Sequence[str]) -> None:
    """Before argparse sees them, which would take `-q:v` for `-q` and `-hls_time` for `-h`."""
    for word in words[: words.index("--")] if "--" in words else words:
        flag = re.sub(r":\d+$", "", word.partition("=")[0])
        if flag in _ADVICE and word != "-q":
            raise InvalidOption(f"{flag} is FFmpeg's; here, {_ADVICE[flag]}.")
