"""Seven everyday jobs on real clips beside FFmpeg, with x264 ultrafast and start-up included.

The clips are from FRAMESCALE_TEST_DATA, looped and without audio. Both sides use Lanczos and CRF 23, and a
time is the median of three rounds.
"""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import av

from benchmarks.jobs import ENCODER, FFMPEG, FFMPEG_ENCODER, FRAMESCALE, Command, print_setting, race


@dataclass(frozen=True)
class Job:
    title: str
    clip: str
    loops: int
    """How many times over the clip makes several seconds of work."""
    size: str
    filters: str
    """FFmpeg's. It turns a rotated clip upright by itself."""
    options: tuple[str, ...] = ()
    decoder: tuple[str, ...] = ()
    recoded: tuple[str, ...] = ()
    """What the clip is encoded as before it is looped, if no real one is at hand."""


def _scale(width: int, height: int) -> str:
    return f"scale={width}:{height}:flags=lanczos"


TONE_MAP = (
    "zscale=t=linear:npl=100,format=gbrpf32le,zscale=p=bt709,"
    "tonemap=hable:desat=0,zscale=t=bt709:m=bt709:r=tv,format=yuv420p"
)


def _tone_map(width: int, height: int) -> str:
    """At the smaller size, which is FFmpeg's fastest way."""
    return f"zscale=w={width}:h={height}:f=lanczos,{TONE_MAP}"


JOBS = {
    "plain": Job("1080p to 720p", "h264_1080p25_aac_fullrange_icc.mp4", 6, "720p", _scale(1280, 720)),
    "rotated": Job(
        "Rotated 4K phone clip to 1080p",
        "phone_android_4k60_h264_rot90_fullrange.mp4",
        7,
        "1080p",
        _scale(1080, 1920),
    ),
    "interlaced": Job(
        "Interlaced 1080i to 720p",
        "interlaced_h264_1080i_ac3.mts",
        12,
        "720p",
        f"bwdif=0,{_scale(1280, 720)}",
        ("--max-fps", "30"),
    ),
    "fields": Job(
        "The same, a frame for each field",
        "interlaced_h264_1080i_ac3.mts",
        12,
        "720p",
        f"bwdif=1,{_scale(1280, 720)}",
    ),
    "alpha": Job(
        "VP9 with alpha to 480p",
        "vp9_alpha_720p60.webm",
        2,
        "480p",
        f"premultiply=inplace=1,{_scale(854, 480)},format=yuv420p",
        decoder=("-c:v", "libvpx-vp9"),  # FFmpeg's own decoder does not see the alpha.
    ),
    "rgb": Job(
        "RGB capture (Ut Video) to 720p",
        "h264_1080p25_aac_fullrange_icc.mp4",
        12,
        "720p",
        f"{_scale(1280, 720)}:out_color_matrix=bt709,format=yuv420p",
        recoded=("-frames:v", "25", "-c:v", "utvideo", "-pix_fmt", "gbrp"),
    ),
    "hdr10": Job(
        "HDR10 to SDR at 720p",
        "hdr10_av1_1080p_mdcv_clli.mp4",
        4,
        "720p",
        _tone_map(1280, 720),
        ("--tonemap",),
    ),
    "hlg": Job(
        "HLG phone clip to SDR at 720p",
        "hlg_dolbyvision8_hevc10_rot90_editlist.mp4",
        3,
        "720p",
        _tone_map(720, 1280),
        ("--tonemap",),
    ),
}


def make_input(job: Job, media: Path, folder: Path) -> Path:
    """The clip's video alone, looped without encoding it again."""
    clip = media / job.clip
    if job.recoded:
        subprocess.run([*FFMPEG, "-i", clip, "-an", *job.recoded, clip := folder / "once.avi"], check=True)
    looped = folder / f"in{clip.suffix}"
    repeated: Command = ["-stream_loop", str(job.loops - 1), "-i", clip]
    if clip.suffix in (".mts", ".ts"):  # Seeking back in a transport stream misses its first frames.
        (listing := folder / "clips.txt").write_text("file once.mts\n" * job.loops)
        (folder / "once.mts").symlink_to(clip.resolve())
        repeated = ["-f", "concat", "-i", listing]
    subprocess.run([*FFMPEG, *repeated, "-map", "0:v:0", "-c", "copy", looped], check=True)
    return looped


def commands(job: Job, clip: Path, folder: Path) -> dict[str, Command]:
    """Each writes the file that is named after it."""
    # Without `passthrough`, FFmpeg would encode extra frames to even out the rate.
    theirs = [*job.decoder, "-i", clip, "-vf", job.filters, "-fps_mode", "passthrough", *FFMPEG_ENCODER]
    ours = ["scale", clip, folder / "framescale.mp4", "--size", job.size, *job.options, *ENCODER]
    return {"FFmpeg": [*FFMPEG, *theirs, folder / "FFmpeg.mp4"], "framescale": [*FRAMESCALE, *ours]}


def contents(path: Path) -> tuple[int, int, str, int]:
    """Width, height, pixel format and the number of frames."""
    with av.open(path) as container:
        video = container.streams.video[0]
        codec, frames = video.codec_context, sum(packet.size > 0 for packet in container.demux(video))
        return codec.width, codec.height, codec.pix_fmt, frames


def measure(job: Job, media: Path, rounds: int) -> float:
    """Prints the job's row, and returns how many times as fast as FFmpeg it is."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        times = race(commands(job, make_input(job, media, folder), folder), rounds)
        theirs, ours = (contents(folder / f"{rival}.mp4") for rival in times)
    if theirs != ours:
        raise SystemExit(f"{job.title}: FFmpeg made {theirs}, but framescale made {ours}.")
    ratio = times["FFmpeg"] / times["framescale"]
    print(
        f"{job.title:32}{ours[-1]:7}{times['FFmpeg']:11.2f}{times['framescale']:15.2f}{ratio:15.2f}",
        flush=True,
    )
    return ratio


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS), help="run these jobs")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args(arguments)
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    jobs, media = (
        [JOBS[name] for name in options.only],
        Path(os.environ.get("FRAMESCALE_TEST_DATA", ""), "media"),
    )
    if missing := sorted({job.clip for job in jobs if not (media / job.clip).exists()}):
        print(f"Skipped: FRAMESCALE_TEST_DATA must name a folder whose media/ holds {', '.join(missing)}.")
        return
    print_setting()
    print(f"{'Job':32}{'Frames':>7}{'FFmpeg, s':>11}{'framescale, s':>15}{'Times as fast':>15}")
    ratios = [measure(job, media, options.rounds) for job in jobs]
    print(f"Geometric mean {statistics.geometric_mean(ratios):.2f}, least {min(ratios):.2f}")


if __name__ == "__main__":
    main()
