"""How near `--vmaf` and `--max-file-size` land on real clips, and what the search adds to a long job.

The score is FFmpeg's, over every frame, against the same rendition without loss.
"""

from __future__ import annotations

import argparse
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.jobs import FFMPEG, print_setting
from benchmarks.photographs import data_folder, print_table
from framescale.client.results import Output
from framescale.local import LocalClient

_CLIPS = (
    "hlg_dolbyvision8_hevc10_rot90_editlist.mp4",
    "h264_1080p50_pcm_xvycc.mov",
    "hdr10_av1_1080p_mdcv_clli.mp4",
    "phone_android_4k60_h264_rot90_fullrange.mp4",
    "h264_1080p25_aac_fullrange_icc.mp4",
    "hevc_1080p_aac51.ts",
    "h264_720p60_aac_10s_start_offset.ts",
    "interlaced_h264_1080i_ac3.mts",
    "mpeg4_mp3.avi",
    "multi_2video_2audio_2subs_nasa.mp4",
)
_TARGETS = (95, 93, 90, 85, 80)
_SHARES = (0.7, 0.4, 0.15)  # of the way from the least size to that without a limit
_LONG_SECONDS = 300


def scaled(clip: Path, out: Path, **options: Any) -> tuple[Output, float]:
    began = time.perf_counter()
    return LocalClient().scale_video(clip, out, overwrite=True, **options).output, time.perf_counter() - began


def true_score(clip: Path, output: Output, **options: Any) -> float:
    assert output.path
    reference = output.path.with_name("reference.mkv")
    scaled(
        clip,
        reference,
        **options | {"codec": "h264", "crf": 0, "preset": "ultrafast", "pix_fmt": output.pix_fmt},
    )
    graph = "[0:V:0]settb=1/25,setpts=N[a];[1:V:0]settb=1/25,setpts=N[b];[a][b]libvmaf=n_threads=2"
    command = [*FFMPEG, "-v", "info", "-i", str(output.path), "-i", str(reference), "-lavfi", graph]
    log = subprocess.run([*command, "-an", "-f", "null", "-"], capture_output=True, check=True).stderr
    return float(re.findall(rb"VMAF score: ([\d.]+)", log)[-1])


def report_clips(clips: Sequence[Path], out: Path, options: dict[str, Any]) -> None:
    rows = []
    for number, clip in enumerate(clips):
        target = _TARGETS[number % len(_TARGETS)]
        output, _ = scaled(clip, out, vmaf=target, **options)
        row = [clip.name, str(target), f"{output.crf:g}", f"{output.vmaf:.2f}"]
        row.append(f"{true_score(clip, output, **options):.2f}")
        least, free = (scaled(clip, out, crf=crf, **options)[0].size_bytes for crf in (51, None))
        limit = round(least + (free - least) * _SHARES[number % len(_SHARES)])
        scaled(clip, out, max_file_size=limit, **options)
        rows.append([*row, f"{limit / 1000:.0f} kB", f"{out.stat().st_size / limit:.1%}"])
    print_table(["clip", "--vmaf", "crf", "reported", "FFmpeg's", "--max-file-size", "filled"], rows)


def report_long(clip: Path, out: Path, options: dict[str, Any]) -> None:
    options = options | {"duration": _LONG_SECONDS}
    output, searching = scaled(clip, out, vmaf=93, **options)
    _, plain = scaled(clip, out, crf=output.crf, **options)
    print(
        f"{clip.name}, {output.duration_seconds:.0f} s: --vmaf 93 took {searching:.1f} s and "
        f"--crf {output.crf:g} {plain:.1f} s, so the search added {searching / plain - 1:.0%}; "
        f"it reported {output.vmaf:.2f}, and FFmpeg scores {true_score(clip, output, **options):.2f}"
    )


def main(argv: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="*", type=Path, help="default: ten from FRAMESCALE_TEST_DATA")
    parser.add_argument("--long", nargs="+", type=Path, default=[], help="videos of five minutes or more")
    parser.add_argument("--size", default="360p")
    parser.add_argument("--preset")
    arguments = parser.parse_args(argv)
    if not (arguments.clips or arguments.long):
        arguments.clips = [data_folder() / "media" / name for name in _CLIPS]
        arguments.long = [data_folder() / "media" / "h264_1080p_6min_lowbitrate.mp4"]
    print_setting()
    options = {"size": arguments.size, "preset": arguments.preset, "no_upscale": True, "kernel": "ladder"}
    with tempfile.TemporaryDirectory() as folder:
        if arguments.clips:
            report_clips(arguments.clips, Path(folder, "out.mp4"), options)
        for clip in arguments.long:
            report_long(clip, Path(folder, "out.mp4"), options)


if __name__ == "__main__":
    main(sys.argv[1:])
