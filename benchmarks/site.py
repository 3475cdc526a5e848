"""A ladder, a poster, sprite sheets and a GIF from one command, beside the best single FFmpeg command."""

from __future__ import annotations

import argparse
import json
import os
import re
import statistics
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import av
from PIL import Image

from benchmarks.jobs import FFMPEG, FRAMESCALE, Command, print_setting, race

CLIPS = {"h264_1080p25_aac_fullrange_icc.mp4": 6, "hevc_1080p_aac51.ts": 6}
"""Real 1080p, and how many times over it makes half a minute."""
RUNGS = {
    (1920, 1080): 7800,
    (1280, 720): 4500,
    (960, 540): 2000,
    (768, 432): 730,
    (640, 360): 365,
    (416, 234): 145,
}
"""What `--size auto` makes of it, with the ceilings in kbit/s."""
POSTER_SECONDS, GIF_SECONDS, GIF_FPS, TILE_SECONDS = 3, 3, 10, 1


def ours(clip: Path, folder: Path) -> Command:
    outputs = [
        {"path": f"{folder}/index.m3u8", "size": "auto"},
        {"path": f"{folder}/poster.jpg", "size": "720p", "at": POSTER_SECONDS},
        {"path": f"{folder}/previews.vtt", "every": TILE_SECONDS},
        {"path": f"{folder}/teaser.gif", "size": "480x", "duration": GIF_SECONDS, "fps": GIF_FPS},
    ]
    (job := folder.with_suffix(".json")).write_text(json.dumps({"outputs": outputs}))
    return [*FRAMESCALE, "scale", clip, "--job", job, "--web", "--preset", "ultrafast", "--overwrite"]


def theirs(clip: Path, folder: Path, cascade: bool) -> Command:
    """With `cascade`, each picture is scaled from the rung above, which is quicker and a little softer."""
    with av.open(clip) as container:
        audio = container.streams.audio[0]
        copies = audio.codec_context.name == "aac" and audio.channels <= 2
    bt709 = "out_color_matrix=bt709:out_range=tv"
    sources = [f"r{number - 1}next" if cascade and number else f"in{number}" for number in range(len(RUNGS))]
    others = {"poster": 1, "gif": 4, "tiles": 5}  # The rung that each is taken from in a cascade.
    inputs = ["in0"] if cascade else [*sources, *others]
    graph = [f"[0:v]split={len(inputs)}" + "".join(f"[{name}]" for name in inputs)]
    ladder: list[str | Path] = []
    for number, ((width, height), kilobits) in enumerate(RUNGS.items()):
        later = [f"r{number}next"] * (number < len(RUNGS) - 1) + [n for n in others if others[n] == number]
        outputs = [f"r{number}", *(later if cascade else ())]
        scaling = f"scale={width}:{height}:flags=lanczos:{bt709},format=yuv420p,split={len(outputs)}"
        graph.append(f"[{sources[number]}]{scaling}" + "".join(f"[{name}]" for name in outputs))
        ladder += ["-map", f"[r{number}]", f"-maxrate:v:{number}", f"{kilobits}k"]
        ladder += [f"-bufsize:v:{number}", f"{2 * kilobits}k"]
    jpeg = "flags=lanczos:out_color_matrix=bt601:out_range=pc"
    graph += [
        f"[poster]trim=start={POSTER_SECONDS},trim=end_frame=1,scale=1280:720:{jpeg}[poster_out]",
        f"[tiles]fps=1/{TILE_SECONDS},scale=160:90:{jpeg},tile=10x10[tiles_out]",
        f"[gif]trim=duration={GIF_SECONDS},fps={GIF_FPS},scale=480:270:flags=lanczos,split[seen][kept]",
        "[seen]palettegen[palette]",
        "[kept][palette]paletteuse=dither=bayer:bayer_scale=4:diff_mode=rectangle[gif_out]",
    ]
    variants = " ".join([*(f"v:{number},agroup:a" for number in range(len(RUNGS))), "a:0,agroup:a"])
    encoding = (
        "-c:v libx264 -preset ultrafast -crf 23 -force_key_frames expr:gte(t,n_forced*2) -sc_threshold 0"
    )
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
    """The size and frames of each rung and of the GIF, and the widths of the poster and the sheet."""
    rungs = []
    for name in re.findall(r"RESOLUTION.*\n(.+)", (folder / "index.m3u8").read_text()):
        with av.open(folder / name) as container:
            video = container.streams.video[0]
            rungs.append((video.width, video.height, sum(each.size > 0 for each in container.demux(video))))
    poster, sheet, gif = (
        Image.open(folder / name) for name in ("poster.jpg", "previews_sheet_1.jpg", "teaser.gif")
    )
    return sorted(rungs), poster.size, sheet.width, gif.size, getattr(gif, "n_frames", 0)


def measure(source: Path, loops: int, rounds: int) -> float:
    """Prints the clip's row, and returns how many times as fast as the quicker FFmpeg command ours is."""
    with tempfile.TemporaryDirectory() as name:
        once, clip = Path(name, "once.mp4"), Path(name, "in.mp4")
        subprocess.run([*FFMPEG, "-i", source, "-c", "copy", "-shortest", once], check=True)
        subprocess.run([*FFMPEG, "-stream_loop", str(loops - 1), "-i", once, "-c", "copy", clip], check=True)
        folders = {rival: Path(name, rival) for rival in ("direct", "cascade", "framescale")}
        for folder in folders.values():
            folder.mkdir()
        commands = {
            rival: theirs(clip, folders[rival], rival == "cascade") for rival in ("direct", "cascade")
        }
        times = race(commands | {"framescale": ours(clip, folders["framescale"])}, rounds)
        made = {rival: contents(folder) for rival, folder in folders.items()}
    if any(each != made["framescale"] for each in made.values()):
        raise SystemExit(f"{source.name}: the outputs differ: {made}")
    ratio = min(times["direct"], times["cascade"]) / times["framescale"]
    print(f"{source.name:38}" + "".join(f"{each:15.2f}" for each in (*times.values(), ratio)), flush=True)
    return ratio


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args(arguments)
    media = Path(os.environ.get("FRAMESCALE_TEST_DATA", ""), "media")
    if missing := [name for name in CLIPS if not (media / name).exists()]:
        print(f"Skipped: FRAMESCALE_TEST_DATA must name a folder whose media/ holds {', '.join(missing)}.")
        return
    print_setting()
    titles = ("FFmpeg, s", "cascaded, s", "framescale, s", "Times as fast")
    print(f"{'Clip':38}" + "".join(f"{title:>15}" for title in titles))
    ratios = [measure(media / name, loops, options.rounds) for name, loops in CLIPS.items()]
    print(f"Geometric mean {statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
