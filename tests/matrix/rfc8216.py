"""Holds a presentation to the rules of HTTP Live Streaming, with FFmpeg reading each segment on its own."""

import html
import re
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from tests.matrix.contents import errors, listed_frames
from tests.media.ffmpeg import ffmpeg


@dataclass
class Playlist:
    target: int
    lengths: list[float]
    sizes: list[int]
    frames: list[float]
    """The timestamps of its video."""
    keys: list[float]
    """Those with which its segments begin."""

    def peak(self):
        """Section 4.1."""
        runs = ((a, b) for b in range(len(self.sizes) + 1) for a in range(b))
        rates = [
            8 * sum(self.sizes[a:b]) / sum(self.lengths[a:b])
            for a, b in runs
            if 0.5 * self.target <= sum(self.lengths[a:b]) <= 1.5 * self.target
        ]
        return max([*rates, self.average()])

    def average(self):
        return 8 * sum(self.sizes) / sum(self.lengths)


def tags(text, name):
    """The attributes of each such tag, with the line after it as `next`."""
    return [
        {key: value.strip('"') for key, value in re.findall(r'([A-Z-]+)=("[^"]*"|[^,]*)', line)}
        | {"next": after}
        for line, after in re.findall(rf"#{name}:(.*)\n(?=(.*))", text)
    ]


def check(master):
    """Returns the variants' attributes, each with its `Playlist` as `playlist`."""
    text = master.read_text()
    assert text.startswith("#EXTM3U\n")
    groups = defaultdict(list)
    for rendition in tags(text, "EXT-X-MEDIA"):
        if rendition["TYPE"] == "CLOSED-CAPTIONS":
            assert "URI" not in rendition and rendition["INSTREAM-ID"] == "CC1"
            continue
        read = _subtitles if rendition["TYPE"] == "SUBTITLES" else _playlist
        groups[rendition["GROUP-ID"]].append(rendition | {"playlist": read(master.parent / rendition["URI"])})
    for group in groups.values():
        assert len({each["NAME"] for each in group}) == len(group)
        defaults = [each["AUTOSELECT"] for each in group if each["DEFAULT"] == "YES"]
        assert defaults == ["YES"] or (group[0]["TYPE"], defaults) == ("SUBTITLES", [])
    variants = [
        each | {"playlist": _playlist(master.parent / each["next"])}
        for each in tags(text, "EXT-X-STREAM-INF")
    ]
    for variant in variants:
        video, first = variant["playlist"], variants[0]["playlist"]
        audio, text = (
            [each["playlist"] for each in groups[variant[kind]]] if kind in variant else []
            for kind in ("AUDIO", "SUBTITLES")
        )
        peak = video.peak() + sum(max(each.peak() for each in group) for group in (audio, text) if group)
        average = video.average() + sum(
            max(each.average() for each in group) for group in (audio, text) if group
        )
        assert all(each.lengths == video.lengths for each in text)
        ends = [each.keys[0] + sum(each.lengths) for each in (video, *audio)]
        assert ends == pytest.approx([ends[0]] * len(ends), abs=0.35)
        assert peak <= int(variant["BANDWIDTH"]) <= 1.01 * peak
        assert int(variant["AVERAGE-BANDWIDTH"]) == pytest.approx(average, rel=0.01)
        assert {each.target for each in (video, *audio, *text)} == {first.target}
        assert video.frames == pytest.approx(first.frames, abs=1e-4) and video.keys == pytest.approx(
            first.keys, abs=1e-4
        )
        busiest = np.max(
            np.searchsorted(video.frames, np.add(video.frames, 0.999)) - np.arange(len(video.frames))
        )
        assert float(variant["FRAME-RATE"]) >= 0.9 * (busiest - 1)
        assert re.match(
            r"(avc1\.[0-9a-f]{6}|hvc1\.\d\.\w+\.[LH]\d+|av01\.0\.\d\dM\.(08|10))", variant["CODECS"]
        )
    return variants


def cues(master, origin):
    """Of each subtitle rendition, from `origin` on the video's clock. FFmpeg misses the first segments."""

    def seconds(timestamp):
        return sum(float(part) * 60**power for power, part in enumerate(reversed(timestamp.split(":"))))

    def of_segment(path):
        text = path.read_text()
        ticks, local = re.search(r"X-TIMESTAMP-MAP=MPEGTS:(\d+),LOCAL:(\S+)", text).groups()
        shift = int(ticks) / 90000 - seconds(local) - origin
        for start, end, words in re.findall(r"(\S+) --> (\S+)\n((?:.+\n)+)", text):
            yield (
                seconds(start) + shift,
                seconds(end) + shift,
                html.unescape(re.sub("<.*?>", "", words)).strip(),
            )

    renditions = (each for each in tags(master.read_text(), "EXT-X-MEDIA") if each["TYPE"] == "SUBTITLES")
    listings = (_listing(master.parent / each["URI"])[3] for each in renditions)
    return [{cue for _, segment in listed for cue in of_segment(segment)} for listed in listings]


def _subtitles(path):
    """Section 3.5."""
    _, target, lengths, listed = _listing(path)
    assert all(segment.read_text().startswith("WEBVTT\nX-TIMESTAMP-MAP=") for _, segment in listed)
    return Playlist(target, lengths, [segment.stat().st_size for _, segment in listed], [], [])


def _listing(path):
    text = path.read_text()
    assert text.startswith("#EXTM3U\n") and text.endswith("#EXT-X-ENDLIST\n")
    target = int(re.search(r"#EXT-X-TARGETDURATION:(\d+)", text)[1])
    listed = [
        (float(seconds), path.parent / name) for seconds, name in re.findall(r"#EXTINF:(.+),\n(.+)", text)
    ]
    lengths = [seconds for seconds, _ in listed]
    assert target >= max(1, *(int(seconds + 0.5) for seconds in lengths))
    return text, target, lengths, listed


def _playlist(path):
    text, target, lengths, listed = _listing(path)
    init = b"".join((path.parent / each["URI"]).read_bytes() for each in tags(text, "EXT-X-MAP"))
    if not init:
        _check_counters(b"".join(segment.read_bytes() for _, segment in listed))
    segments = _decoded([init + segment.read_bytes() for _, segment in listed], "mp4" if init else "mpegts")
    leading = [segment["video"] or segment["audio"] for segment in segments]
    starts = [min(time for time, _ in each) for each in leading]
    begin = min(time for time, _ in (*segments[0]["video"], *segments[0]["audio"]))
    # Only that of the last frame is a length of showing; MP4 gives the others the steps of decoding.
    end = max(sum(max(frames)) for frames in segments[-1].values() if frames)
    real = np.diff([begin, *starts[1:], end])
    assert lengths[1:-1] == pytest.approx(real[1:-1], abs=0.002)
    if len(real) > 1:
        assert lengths[0] == pytest.approx(real[0], abs=0.14)  # Priming is decoded, and not heard.
    if init or not segments[-1]["video"]:
        assert lengths[-1] == pytest.approx(real[-1], abs=0.14)
    else:  # A transport stream does not say how long its last frame shows.
        assert lengths[-1] >= real[-1] - max(length for _, length in segments[-1]["video"]) - 0.14
    assert len({(bool(each["video"]), bool(each["audio"])) for each in segments}) == 1
    frames = sorted(time for segment in segments for time, _ in segment["video"])
    return Playlist(target, lengths, [segment.stat().st_size for _, segment in listed], frames, starts)


def _decoded(segments, format):
    """Of each segment, the times and durations of its frames of video and of audio."""
    with tempfile.TemporaryDirectory() as name:
        inputs, outputs = [], []
        for number, data in enumerate(segments):
            (path := Path(name, str(number))).write_bytes(data)
            inputs += ["-f", format, "-i", path]
            outputs += [
                f"-map {number} -fps_mode passthrough -enc_time_base:v demux -f framecrc",
                f"{path}.crc",
            ]
        done = ffmpeg("-v level+warning -copyts", *inputs, *outputs, check=False)
        assert (errors(done.stderr.decode(errors="replace")), done.returncode) == ([], 0)
        return [listed_frames(Path(name, f"{number}.crc").read_text()) for number in range(len(segments))]


def _check_counters(data):
    """Section 3: they run on from one segment to the next."""
    packets = np.frombuffer(data, np.uint8).reshape(-1, 188).astype(int)
    pids = (packets[:, 1] & 0x1F) << 8 | packets[:, 2]
    assert (packets[:, 0] == 0x47).all()
    for pid in set(pids):
        counters = packets[(pids == pid) & (packets[:, 3] & 0x10 > 0), 3] & 15
        assert (np.diff(counters) % 16 == 1).all()
