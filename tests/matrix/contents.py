"""What a separate FFmpeg finds in a file: its frames, audio and cues, all timed from its first frame."""

import re
import tempfile
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from tests.media.ffmpeg import ffmpeg

RATE = 8000
SPEAKERS = ("FL", "FR", "FC", "LFE", "BL", "BR", "SL", "SR")
THUMBNAIL = 16
_TEXT = ("subrip", "ass", "webvtt", "mov_text")
SIDE_DATA = {
    "captions": "A53",
    "sphere": "Spherical",
    "3D": "Stereo ?3D",
    "ambient": "Ambient viewing",
    "HDR10+": "HDR Dynamic Metadata SMPTE2094-40",
    "Vivid": "HDR Dynamic Metadata CUVA",
    "Dolby Vision": "Dolby Vision Metadata",
}
_LONGEST = 400
_SMALL = f"scale={THUMBNAIL}:{THUMBNAIL}:flags=area,format=gray"


@dataclass
class Track:
    start: float
    samples: np.ndarray
    """Time by `SPEAKERS`, with silence in the gaps."""
    layouts: set[str]
    overlap: float = 0.0
    """The seconds of samples that their timestamps put on top of others. Most players play them in turn."""

    def between(self, start, end):
        result = np.zeros((round((end - start) * RATE), len(SPEAKERS)))
        at = round((self.start - start) * RATE)
        part = self.samples[max(-at, 0) :][: max(len(result) - max(at, 0), 0)]
        result[max(at, 0) : max(at, 0) + len(part)] = part
        return result

    @property
    def end(self):
        return self.start + len(self.samples) / RATE


@dataclass
class Contents:
    errors: list[str]
    first: float
    """The first frame's own timestamp."""
    times: np.ndarray
    last_duration: float
    thumbnails: np.ndarray
    audio: list[Track]
    cues: list[list[tuple[float, float, str]]]
    bitmaps: int
    captions: list[tuple[float, float, str]]
    """The closed captions inside the video."""
    side_data: dict[str, list[str]]
    """For each of `SIDE_DATA` that is there, what FFmpeg says of it on each frame that has it."""


def read(path, *, options="", streams="0", video="null", audio="anull", described=True):
    """`options` are the input's, `streams` is a stream specifier, and `video` and `audio` are filters.

    Unless it is `described`, side data and captions are not looked for.
    """
    opening = ["-v level+verbose -copyts -analyzeduration 100M", options, "-i", path]
    header = ffmpeg(*opening, check=False).stderr.decode(errors="replace")
    if ":p:" in streams:
        header = re.split(r"Program \d+", header.partition(f"Program {streams.rpartition(':')[2]}")[2])[0]
    listed = dict(re.findall(r"Stream #0:(\d+)\S*: (\w+: \w+)", header))
    tracks = [index for index, kind in listed.items() if kind.startswith("Audio")]
    subtitles = [index for index, kind in listed.items() if kind.startswith("Subtitle")]
    texts = [index for index in subtitles if listed[index].endswith(_TEXT)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        frames = f"-map {streams}:V:0 -vf {video},{_SMALL} -fps_mode passthrough -enc_time_base:v filter"
        outputs = [frames, "-f rawvideo", folder / "video", frames, "-f framecrc", folder / "times"]
        for index in tracks:
            spread = f"aresample={RATE}:out_chlayout=7.1:out_sample_fmt=flt"
            stats = ["-stats_enc_pre", folder / f"{index}.times", "-stats_enc_pre_fmt {pts},{samp}"]
            outputs += [f"-map 0:{index} -af {audio},{spread}", *stats, "-f f32le", folder / index]
        for index in texts:
            outputs += [f"-map 0:{index} -f srt", folder / index]
        done = ffmpeg(*opening, *outputs, check=False)
        log = done.stderr.decode(errors="replace")
        assert done.returncode == 0, "\n".join(errors(log))
        times, durations = np.array(listed_frames((folder / "times").read_text())["video"]).T
        side_data = side_data_of(path, streams) if described else {}
        return Contents(
            errors=errors(log),
            first=times[0],
            times=times - times[0],
            last_duration=durations[-1],
            thumbnails=np.fromfile(folder / "video", np.uint8)
            .reshape(-1, THUMBNAIL, THUMBNAIL)
            .astype(float),
            audio=[_track(log, index, folder / index, times[0]) for index in tracks],
            cues=[_cues((folder / index).read_text(), times[0]) for index in texts],
            bitmaps=len(subtitles) - len(texts),
            captions=captions(path, times[0]) if "captions" in side_data else [],
            side_data=side_data,
        )


def side_data_of(path, streams="0"):
    output = f"-map {streams}:V:0 -vf showinfo=checksum=0 -fps_mode passthrough -f null -"
    plain = ffmpeg("-i", path, output, level="repeat+info").stderr.decode(errors="replace")
    found = {
        name: re.findall(rf"side data - .*{text}.*?: ?(.*)", plain, re.I) for name, text in SIDE_DATA.items()
    }
    return {name: lines for name, lines in found.items() if lines}


def captions(path, origin=0.0):
    with tempfile.TemporaryDirectory() as name:
        # A filter graph cannot take every name.
        ffmpeg("-copyts -i", path, "-map 0:V:0 -c copy -strict unofficial", copy := Path(name, "a.mp4"))
        done = ffmpeg("-copyts -f lavfi -i", f"movie={copy}[out0+subcc]", "-map 0:s -f srt -")
    return [
        (start, end, re.sub(r"\{.*?\}", "", text)) for start, end, text in _cues(done.stdout.decode(), origin)
    ]


def stored_audio_seconds(path):
    """Of the first track, with whatever an edit list hides."""
    listing = ffmpeg("-ignore_editlist 1 -i", path, "-map 0:a:0 -c copy -f framecrc -").stdout.decode()
    return sum(duration for _, duration in listed_frames(listing)["audio"])


def errors(log):
    """Leaves out what the judge's own outputs have to say about restarted filters."""
    lines = re.findall(r".*\[(?:error|fatal|panic)\].*|.*\[warning\].*(?:corrupt|[Ii]nvalid).*", log)
    return [line for line in lines if "to muxer" not in line]


def listed_frames(framecrc):
    """The times and durations of the frames of video and of audio."""
    units = {index: Fraction(unit) for index, unit in re.findall(r"#tb (\d+): (\S+)", framecrc)}
    kinds = dict(re.findall(r"#media_type (\d+): (\w+)", framecrc))
    frames = {"video": [], "audio": []}
    for index, pts, duration in re.findall(r"^(\d+), *-?\d+, *(-?\d+), *(\d+)", framecrc, re.M):
        frames[kinds[index]].append((float(int(pts) * units[index]), float(int(duration) * units[index])))
    return frames


def _track(log, index, path, origin):
    data = np.fromfile(path, np.float32).reshape(-1, len(SPEAKERS))
    lines = re.findall(r"(-?\d+),(\d+)", path.with_suffix(".times").read_text())
    layouts = set(re.findall(rf"_in_0:{index} @.* chlayout:(.+)", log))
    if not lines:
        return Track(0.0, data, layouts)
    first = int(lines[0][0])
    samples, taken, at = np.zeros((_LONGEST * RATE, len(SPEAKERS)), np.float32), 0, 0
    overlap = 0
    for pts, count in ((int(pts) - first, int(count)) for pts, count in lines):
        # A player goes on with the next sample, unless the timestamps are clearly of another mind.
        if abs(pts - at) > 0.04 * RATE:
            at, overlap = pts, overlap + max(at - pts, 0)
        assert 0 <= at <= len(samples) - count, f"audio at {at / RATE} s"
        samples[at : at + count] = data[taken : taken + count]
        taken, at = taken + count, at + count
    return Track(first / RATE - origin, samples[:at], layouts, overlap / RATE)


def _cues(srt, origin):
    def seconds(text):
        hours, minutes, rest = text.replace(",", ".").split(":")
        return 3600 * int(hours) + 60 * int(minutes) + float(rest) - origin

    found = re.findall(r"(\S+) --> (\S+)\n(.*?)\n\n", srt.replace("\r", ""), re.S)
    return [(seconds(start), seconds(end), re.sub("<.*?>", "", text)) for start, end, text in found]
