"""A ladder, a poster, sprite sheets and a GIF from one command, beside the best single FFmpeg command.

The inputs are looped real clips with their audio, and each side has its default preset and scaler. FFmpeg
runs one filter graph in two ways, with every rung scaled from the top one or each from the one above, and the
quicker counts. Sizes and frame counts must agree.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import statistics
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import av
from PIL import Image

from benchmarks import everyday
from benchmarks.jobs import FFMPEG, FRAMESCALE, Command, print_setting, race


@dataclass(frozen=True)
class Upload:
    title: str
    clip: str
    loops: int
    """How many times over the clip makes ten seconds of work, or more."""
    portrait: bool = False
    rungs: int = 6
    ceiling_factor: float = 1.0
    to_bt709: str = "zscale=m=bt709:r=tv"
    """FFmpeg's filters for what `--web` does to its colours."""

    @property
    def ladder(self) -> dict[tuple[int, int], int]:
        rungs = list(RUNGS.items())[-self.rungs :]
        return {
            size[:: -1 if self.portrait else 1]: round(rate * self.ceiling_factor) for size, rate in rungs
        }


RUNGS = {
    (3840, 2160): 24000,
    (2560, 1440): 12000,
    (1920, 1080): 7800,
    (1280, 720): 4500,
    (960, 540): 2000,
    (768, 432): 730,
    (640, 360): 365,
    (416, 234): 145,
}
"""What `--size auto` makes, with the ceilings in kbit/s."""
UPLOADS = {
    "h264": Upload("H.264 1080p, stereo", "h264_1080p25_aac_fullrange_icc.mp4", 6),
    "hevc": Upload("HEVC 1080p, 5.1", "hevc_1080p_aac51.ts", 6),
    "4k": Upload(
        "Rotated 4K60 phone clip",
        "phone_android_4k60_h264_rot90_fullrange.mp4",
        11,
        True,
        8,
        1.5,
        "zscale=m=bt709:r=tv:p=bt709:t=bt709",
    ),
    "hlg": Upload(
        "Rotated HLG phone clip",
        "hlg_dolbyvision8_hevc10_rot90_editlist.mp4",
        5,
        True,
        to_bt709=everyday.TONE_MAP,
    ),
}
POSTER_SECONDS, GIF_SECONDS, GIF_FPS, TILE_SECONDS = 3, 3, 10, 1


def ours(clip: Path, folder: Path) -> Command:
    outputs = [
        {"path": f"{folder}/index.m3u8", "size": "auto"},
        {"path": f"{folder}/poster.jpg", "size": "720p", "at": POSTER_SECONDS},
        {"path": f"{folder}/previews.vtt", "every": TILE_SECONDS},
        {"path": f"{folder}/teaser.gif", "size": "270p", "duration": GIF_SECONDS, "fps": GIF_FPS},
    ]
    (job := folder.with_suffix(".json")).write_text(json.dumps({"outputs": outputs}))
    return [*FRAMESCALE, "scale", clip, "--job", job, "--web", "--overwrite"]


def theirs(upload: Upload, clip: Path, folder: Path, cascade: bool) -> Command:
    """The top rung converts the colours. The rest is scaled from that, or in a `cascade` from the next."""
    with av.open(clip) as container:
        audio = container.streams.audio[0]
        copies = audio.codec_context.name == "aac" and audio.codec_context.channels <= 2
    sizes = list(upload.ladder)
    # The rung that each branch is taken from.
    parents = {f"in{number}": number - 1 for number in range(1, len(sizes))}
    parents |= {"poster": len(sizes) - 5, "gif": len(sizes) - 2, "tiles": len(sizes) - 1}
    graph, ladder = [], []
    for number, ((width, height), kilobits) in enumerate(upload.ladder.items()):
        branches = [f"r{number}", *(name for name, parent in parents.items() if parent * cascade == number)]
        step = f"[in{number}]scale={width}:{height}" if number else f"[0:v]{upload.to_bt709}"
        graph.append(
            f"{step},format=yuv420p,split={len(branches)}" + "".join(f"[{name}]" for name in branches)
        )
        ladder += ["-map", f"[r{number}]", f"-maxrate:v:{number}", f"{kilobits}k"]
        ladder += [f"-bufsize:v:{number}", f"{2 * kilobits}k"]

    def scale(*sides: int) -> str:
        return "scale={}:{}".format(*sides[:: -1 if upload.portrait else 1])

    jpeg = "out_color_matrix=bt601:out_range=pc"
    graph += [
        f"[poster]trim=start={POSTER_SECONDS},trim=end_frame=1,{scale(1280, 720)}:{jpeg}[poster_out]",
        f"[tiles]fps=1/{TILE_SECONDS},{scale(160, 90)}:{jpeg},tile=10x10[tiles_out]",
        f"[gif]trim=duration={GIF_SECONDS},fps={GIF_FPS},{scale(480, 270)},split[seen][kept]",
        "[seen]palettegen[palette]",
        "[kept][palette]paletteuse=dither=bayer:bayer_scale=4:diff_mode=rectangle[gif_out]",
    ]
    variants = " ".join([*(f"v:{number},agroup:a" for number in range(len(sizes))), "a:0,agroup:a"])
    encoding = "-c:v libx264 -crf 23 -force_key_frames expr:gte(t,n_forced*2) -sc_threshold 0"
    encoding += " -g 9999 -map 0:a " + ("-c:a copy" if copies else "-c:a aac -aac_coder fast -ac 2 -b:a 160k")
    hls = "-fps_mode passthrough -f hls -hls_time 6 -hls_playlist_type vod -master_pl_name index.m3u8"
    return [
        *(*FFMPEG, "-i", clip, "-filter_complex", ";".join(graph), *ladder, *encoding.split(), *hls.split()),
        *("-var_stream_map", variants, folder / "index_%v.m3u8"),
        *("-map", "[poster_out]", "-q:v", "3", "-update", "1", folder / "poster.jpg"),
        *("-map", "[tiles_out]", "-q:v", "4", folder / "previews_sheet_%d.jpg"),
        *("-map", "[gif_out]", folder / "teaser.gif"),
    ]


def contents(folder: Path) -> object:
    """The size and frames of each rung and of the GIF, and the size of the poster."""
    rungs = []
    for name in re.findall(r"RESOLUTION.*\n(.+)", (folder / "index.m3u8").read_text()):
        width, height, _, frames = everyday.contents(folder / name)
        rungs.append((width, height, frames))
    poster, gif = (Image.open(folder / name) for name in ("poster.jpg", "teaser.gif"))
    return (
        sorted(rungs),
        poster.size,
        (folder / "previews_sheet_1.jpg").exists(),
        gif.size,
        getattr(gif, "n_frames", 0),
    )


def ladder_bytes(folder: Path) -> int:
    """Return the size of all the segments of a ladder."""
    return sum(each.stat().st_size for each in folder.glob("*.ts"))


def measure(upload: Upload, media: Path, rounds: int) -> float:
    """Prints the clip's row, and returns how many times as fast as the quicker FFmpeg command ours is."""
    with tempfile.TemporaryDirectory() as name:
        once, clip = Path(name, "once.mp4"), Path(name, "in.mp4")
        streams = ["-map", "0:v:0", "-map", "0:a:0", "-c", "copy", "-shortest"]
        subprocess.run([*FFMPEG, "-i", media / upload.clip, *streams, once], check=True)
        subprocess.run(
            [*FFMPEG, "-stream_loop", str(upload.loops - 1), "-i", once, "-c", "copy", clip], check=True
        )
        folders = {rival: Path(name, rival) for rival in ("direct", "cascade", "framescale")}
        for folder in folders.values():
            folder.mkdir()
        commands = {
            rival: theirs(upload, clip, folders[rival], rival == "cascade") for rival in ("direct", "cascade")
        }
        times = race(commands | {"framescale": ours(clip, folders["framescale"])}, rounds)
        sizes = {rival: ladder_bytes(folder) for rival, folder in folders.items()}
        made = {rival: contents(folder) for rival, folder in folders.items()}
    if any(each != made["framescale"] for each in made.values()):
        raise SystemExit(f"{upload.title}: the outputs differ: {made}")
    ratio = min(times["direct"], times["cascade"]) / times["framescale"]
    figures = (*times.values(), ratio, sizes["framescale"] / sizes["direct"])
    print(f"{upload.title:26}" + "".join(f"{each:15.2f}" for each in figures), flush=True)
    return ratio


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=UPLOADS, default=list(UPLOADS), help="run these uploads")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args(arguments)
    media = Path(os.environ.get("FRAMESCALE_TEST_DATA", ""), "media")
    uploads = [UPLOADS[name] for name in options.only]
    if missing := [each.clip for each in uploads if not (media / each.clip).exists()]:
        print(f"Skipped: FRAMESCALE_TEST_DATA must name a folder whose media/ holds {', '.join(missing)}.")
        return
    print_setting()
    titles = ("FFmpeg, s", "cascaded, s", "framescale, s", "Times as fast", "Times as large")
    print(f"{'Upload':26}" + "".join(f"{title:>15}" for title in titles))
    ratios = [measure(each, media, options.rounds) for each in uploads]
    print(f"Geometric mean {statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
