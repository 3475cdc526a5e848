"""Both commands with no option but the size, on real clips that no setting was fitted to.

Each clip keeps its audio and is looped to at least 15 seconds. A time is the median of three rounds, from
start to exit, on all the cores. `--preset NAME` gives both sides that preset instead.

Quality is scored on up to the first ten seconds of each clip, unlooped and without audio. Each result is
enlarged to the source's size by FFmpeg's bicubic filter, as a player would, and compared with the source by
FFmpeg's `psnr` and `ssim` over all three planes, and by VMAF NEG on every third frame. The change in bits at
equal quality is the BD-rate over four CRFs. `--crops FILE` draws parts of three results side by side.
"""

from __future__ import annotations

import argparse
import re
import statistics
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import av
from PIL import Image, ImageDraw

from benchmarks.clips import CLIPS, Clip, fetched, looped
from benchmarks.jobs import FFMPEG, FRAMESCALE, Command, print_setting, race
from benchmarks.photographs import print_table
from benchmarks.reduction import bd_rate
from framescale.catalog.codecs import CODECS

_LOOPED_SECONDS, _SCORED_SECONDS = 15, 10
_CRFS = {"h264": (18, 23, 28, 33), "hevc": (23, 28, 33, 38), "vp9": (22, 32, 42, 52), "av1": (25, 35, 45, 55)}
_METRICS = ("psnr", "ssim", "vmaf_neg")
_RIVALS = ("FFmpeg", "framescale")
_CROPS = {"face": (0.72, 0.5), "screen": (0.235, 0.43), "cartoon": (0.45, 0.5)}
"""The centre of the part to show, as shares of the width and the height."""
_CROP_SIZE, _CROPPED_FRAME = (240, 150), 45


class Score(NamedTuple):
    bits: int
    psnr: float
    ssim: float
    vmaf_neg: float


def commands(source: Path, size: int, folder: Path, codec: str, **options: object) -> dict[str, Command]:
    """Return each side's command. It writes the file that is named after the side."""
    width, height = _size_of(source)
    theirs = ["-vf", f"scale={size}:-2" if height > width else f"scale=-2:{size}"]
    ours = ["--size", f"{size}p", "--overwrite"]
    if codec != "h264":
        theirs += ["-c:v", CODECS[codec].encoder]
        ours += ["--codec", codec]
    for name, value in options.items():
        theirs += [] if value is None else [f"-{name}", str(value)]
        ours += [] if value is None else [f"--{name}", str(value)]
    return {
        "FFmpeg": [*FFMPEG, "-i", source, *theirs, folder / "FFmpeg.mp4"],
        "framescale": [*FRAMESCALE, "scale", source, folder / "framescale.mp4", *ours],
    }


def score(result: Path, source: Path) -> Score:
    """Return the bits of a result's video, and how near it comes to the source once it is enlarged."""
    width, height = _size_of(source)
    with av.open(result) as container:
        bits = 8 * sum(packet.size for packet in container.demux(video=0))
    # Without their colour tags and times, the two are compared sample for sample and frame for frame.
    plain = "settb=1/30,setpts=N,setparams=colorspace=unknown:color_primaries=unknown:color_trc=unknown"
    graph = (
        f"[0]{plain},scale={width}:{height}:flags=bicubic[shown];[1]{plain},split=3[a][b][c];"
        "[shown][a]psnr[p];[p][b]ssim[s];[s][c]libvmaf=n_subsample=3:n_threads=2:model=version=vmaf_v0.6.1neg"
    )
    command: Command = [*FFMPEG, "-v", "info", "-i", result, "-i", source, "-lavfi", graph, "-f", "null", "-"]
    log = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    patterns = r"PSNR .* average:(\S+)", r"SSIM .* All:\S+ \((\S+)\)", r"VMAF score: (\S+)"
    return Score(bits, *(float(re.findall(pattern, log)[0]) for pattern in patterns))


def excerpt(clip: Clip, folder: Path) -> Path:
    """Return the part of a clip that is scored, losslessly and at an even frame rate."""
    part = folder / "excerpt.mp4"
    lossless = ["-an", "-t", str(_SCORED_SECONDS), "-fps_mode", "cfr", "-qp", "0", "-preset", "ultrafast"]
    subprocess.run([*FFMPEG, "-i", fetched(clip), *lossless, part], check=True)
    return part


def scores(source: Path, clip: Clip, codec: str, **options: object) -> list[Score]:
    """Return the scores of FFmpeg's result and of ours, which stay beside the source."""
    for command in commands(source, clip.size, source.parent, codec, **options).values():
        subprocess.run(command, check=True, capture_output=True)
    return [score(source.with_stem(rival), source) for rival in _RIVALS]


def speed(clip: Clip, folder: Path, arguments: argparse.Namespace) -> list[float]:
    """Return FFmpeg's seconds, ours, and their ratio."""
    source = looped(fetched(clip), _LOOPED_SECONDS, folder)
    rivals = commands(source, clip.size, folder, arguments.codec, preset=arguments.preset)
    theirs, ours = race(rivals, arguments.rounds).values()
    return [theirs, ours, theirs / ours]


def quality(clip: Clip, folder: Path, arguments: argparse.Namespace) -> list[float]:
    """Return the changes in size and NEG at the defaults, and in bits at equal quality by each metric."""
    source, codec, preset = excerpt(clip, folder), arguments.codec, arguments.preset
    theirs, ours = scores(source, clip, codec, preset=preset)
    curves = zip(*(scores(source, clip, codec, preset=preset, crf=crf) for crf in _CRFS[codec]), strict=True)
    anchor, trial = curves
    rates = [bd_rate(anchor, trial, metric) for metric in _METRICS]
    return [100 * (ours.bits / theirs.bits - 1), ours.vmaf_neg - theirs.vmaf_neg, *rates]


def draw_crops(path: Path, folder: Path) -> None:
    """Draw a row for each clip: the source, both results enlarged to its size, and both at their own."""
    (width, height), gap = _CROP_SIZE, 4
    titles = "Source", "FFmpeg, enlarged", "framescale, enlarged", "FFmpeg, own size", "framescale, own size"
    sheet = Image.new("RGB", (len(titles) * (width + gap), 16 + len(_CROPS) * (height + gap)), "white")
    for row, (name, centre) in enumerate(_CROPS.items()):
        source = excerpt(CLIPS[name], folder)
        for command in commands(source, CLIPS[name].size, folder, "h264").values():
            subprocess.run(command, check=True, capture_output=True)
        original, *results = (_picture(each) for each in (source, *map(source.with_stem, _RIVALS)))
        enlarged = (each.resize(original.size, Image.Resampling.BICUBIC) for each in results)
        for column, picture in enumerate((original, *enlarged, *results)):
            left = min(round(centre[0] * picture.width - width / 2), picture.width - width)
            top = round(centre[1] * picture.height - height / 2)
            crop = picture.crop((left, top, left + width, top + height))
            sheet.paste(crop, (column * (width + gap), 16 + row * (height + gap)))
    for column, title in enumerate(titles):
        ImageDraw.Draw(sheet).text((column * (width + gap) + 2, 2), title, fill="black")
    sheet.save(path, optimize=True)


def _size_of(video: Path) -> tuple[int, int]:
    with av.open(video) as container:
        codec = container.streams.video[0].codec_context
        return codec.width, codec.height


def _picture(video: Path) -> Image.Image:
    still = video.with_suffix(".png")
    chosen = ["-vf", f"select=eq(n\\,{_CROPPED_FRAME})", "-frames:v", "1"]
    subprocess.run([*FFMPEG, "-i", video, *chosen, still], check=True)
    return Image.open(still).convert("RGB")


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CLIPS, default=list(CLIPS), help="use these clips")
    parser.add_argument("--measure", nargs="*", choices=("speed", "quality"), default=("speed", "quality"))
    parser.add_argument("--codec", choices=_CRFS, default="h264")
    parser.add_argument("--preset")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--crops", type=Path, metavar="FILE")
    arguments = parser.parse_args(words)
    clips = [CLIPS[name] for name in arguments.only]
    print_setting()
    with tempfile.TemporaryDirectory() as name:
        if "speed" in arguments.measure:
            times = [speed(clip, Path(name), arguments) for clip in clips]
            rows = [[clip.title, *(f"{x:.2f}" for x in row)] for clip, row in zip(clips, times, strict=True)]
            print_table(["Clip", "FFmpeg, s", "framescale, s", "Times as fast"], rows)
            ratios = [row[-1] for row in times]
            print(
                f"Geometric mean {statistics.geometric_mean(ratios):.2f}, least {min(ratios):.2f}", flush=True
            )
        if "quality" in arguments.measure:
            changes = [quality(clip, Path(name), arguments) for clip in clips]
            means = [statistics.fmean(column) for column in zip(*changes, strict=True)]
            labelled = zip([*(clip.title for clip in clips), "Mean"], [*changes, means], strict=True)
            rows = [[title, *(f"{x:+.1f}" for x in row)] for title, row in labelled]
            print_table(["Clip", "Size, %", "NEG", "Bits at equal PSNR, %", "SSIM, %", "NEG, %"], rows)
        if arguments.crops:
            draw_crops(arguments.crops, Path(name))


if __name__ == "__main__":
    main()
