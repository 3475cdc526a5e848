"""Options that are each valid, and do not go together."""

from __future__ import annotations

from typing import TYPE_CHECKING

from framescale.catalog.containers import FORMATS
from framescale.catalog.outputs import OUTPUT_FORMATS, RESTRICTED, RIVALS, takes
from framescale.catalog.pictures import PICTURE_FORMATS, OutputKind
from framescale.engine.kernels import get_kernel
from framescale.engine.kernels.radial import Radial
from framescale.errors import Reason, one_of
from framescale.media.model.checks import contradiction
from framescale.media.model.errors import MediaError
from framescale.media.model.fps import parse_fps
from framescale.media.model.size import parse_size

if TYPE_CHECKING:
    from framescale.media.model.spec import JobSpec, OutputSpec


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _is_given(output: OutputSpec, option: str) -> bool:
    """Return whether an option is set. `--audio none` and `--video encode` count as unset."""
    unset = {"audio": ("auto", "none"), "video": ("auto", "encode")}
    return getattr(output, option) not in unset.get(option, (None, ()))


def check_output(output: OutputSpec) -> None:
    format, its_format = OUTPUT_FORMATS[output.format], f"the format {output.format}"
    for option in RESTRICTED:
        if _is_given(output, option) and not takes(format, option):
            takers = [name for name, each in OUTPUT_FORMATS.items() if takes(each, option)]
            whom = "video" if takers == list(FORMATS) else one_of([*takers])
            message = f"{_flag(option)} does not go with {its_format}, as it is for {whom}; leave it out."
            raise MediaError(Reason.INVALID_OPTION, message)
    for group, chosen in RIVALS.items():
        if len(given := [_flag(option) for option in group if _is_given(output, option)]) > 1:
            raise contradiction(given[0], given[1], f"both choose the {chosen}")
    if output.is_ladder:
        _check_ladder(output)
    if output.max_file_size and output.segmented:
        raise contradiction("--max-file-size", its_format, "that is many files, which --bitrate limits")
    if output.anti_ringing:
        _check_anti_ringing(output)
    _check_rate(output)
    if output.format in FORMATS:
        _check_audio(output)


def _check_ladder(output: OutputSpec) -> None:
    if output.kind is not OutputKind.VIDEO:
        raise contradiction("--size auto", f"the format {output.format}", "only video has a ladder")
    if output.bitrate is not None:
        raise contradiction("--size auto", "--bitrate", "each rung has a ceiling of its own")
    if output.fit != "contain":
        raise contradiction("--size auto", f"--fit {output.fit}", "each rung has the picture's shape")


def _check_anti_ringing(output: OutputSpec) -> None:
    for kernel in map(get_kernel, filter(None, (output.named_kernel, output.chroma_kernel))):
        if isinstance(kernel, Radial):
            raise contradiction("--anti-ringing", f"the kernel {kernel}", "that has no rows and columns")


def _check_rate(output: OutputSpec) -> None:
    rate, size = output.constant_rate, f"--size {output.size.strip()}"
    if output.max_fps is not None:
        parse_fps(output.max_fps, "max fps")
    if not output.is_ladder and (stated := parse_size(output.size).fps):
        if not takes(OUTPUT_FORMATS[output.format], "fps"):
            raise contradiction(size, f"the format {output.format}", "stills have no frame rate")
        if output.max_fps is not None or stated != rate:
            raise contradiction(size, "--fps" if output.fps else "--max-fps", "both set the frame rate")
    pictures = PICTURE_FORMATS.get(output.format)
    if rate and pictures and pictures.max_fps and rate > pictures.max_fps:
        why = f"browsers show that at no more than {pictures.max_fps} frames a second"
        raise contradiction(f"--fps {float(rate):g}", f"the format {output.format}", why)


def _check_audio(output: OutputSpec) -> None:
    container, audio = FORMATS[output.format], f"--audio {output.audio}"
    changes = [_flag(option) for option in ("audio_bitrate", "audio_channels") if _is_given(output, option)]
    if changes and output.audio in ("none", "copy"):
        raise contradiction(audio, changes[0], "only audio that is encoded has that")
    asked = [audio] * _is_given(output, "audio") + changes
    if asked and container.audio_codec is None:
        raise contradiction(asked[0], f"the format {output.format}", "that holds no audio")
    if output.audio in ("aac", "opus") and not container.holds_audio(output.audio):
        raise MediaError(
            Reason.INCOMPATIBLE_CODEC,
            f"{audio} does not go with the format {output.format}; use --audio {container.audio_codec}.",
        )


def check_job(job: JobSpec) -> None:
    variants = [each for each in job.outputs if each.segmented]
    live = "--live" if job.live else "--live-window"
    if job.is_live and not variants:
        message = (
            f"{live} does not go with the format {job.outputs[0].format}; it is for HLS, such as a.m3u8."
        )
        raise MediaError(Reason.INVALID_OPTION, message)
    if job.is_live and any(each.count for each in job.outputs):
        raise contradiction(live, "--count", "that needs the video's length beforehand")
    if job.is_live and job.has_percentages:
        raise contradiction(live, "a time in percent", "that needs the video's length beforehand")
    if job.strip_metadata and any(each.keep_location for each in job.outputs):
        raise contradiction("--keep-location", "--strip-metadata", "that removes the location")
    if job.search_flag and (job.is_live or job.low_latency):
        flag = live if job.is_live else "--low-latency"
        raise contradiction(flag, job.search_flag, "that reads the whole input before anything is written")
    spans = {
        (
            each.excerpt_start or 0,
            each.excerpt_duration,
            each.excerpt_start_percent,
            each.excerpt_duration_percent,
        )
        for each in variants
    }
    if len(spans) > 1:
        message = "The sizes of HLS are one presentation; give them all the same start and duration."
        raise MediaError(Reason.INVALID_OPTION, message)
    if job.interlace == "fields" and (others := [each for each in job.outputs if each.format not in FORMATS]):
        why = "browsers show pictures as they are"
        raise contradiction("--interlace fields", f"the format {others[0].format}", why)
