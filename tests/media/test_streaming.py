"""Live input, ladders and HLS."""

import hashlib
import io
import queue
import re
import threading
from collections import defaultdict

import av
import numpy as np
import pytest

from framescale import media
from tests.media import ffmpeg
from tests.media.jobs import H264, NOISE, PLAIN, Pipe

LONG = f"-f lavfi -i testsrc2=s=192x128:r=30000/1001:d=7 {NOISE.replace('d=2', 'd=7')}"
SCENES = r"-vf negate=enable=between(t\,0.7\,2.9)"
LIVE = {
    "ts": f"{H264} -tune zerolatency -c:a aac -pes_payload_size 0",
    "mkv": f"{H264} -tune zerolatency -c:a aac -live 1",
    "webm": "-c:v libvpx -deadline realtime -c:a libopus -live 1",
    "mp4": f"{H264} -tune zerolatency -c:a aac -movflags empty_moov -frag_duration 30000",
    "y4m": "-pix_fmt yuv420p",
}


class Live:
    """A job whose input stays open until the block ends."""

    def __init__(self, spec):
        self._input, self._changed, self.output = queue.Queue(), threading.Condition(), b""
        self._thread = threading.Thread(target=self._run, args=(spec,))
        self.send = self._input.put

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._input.put(b"")
        self._thread.join()

    def read(self, size):
        return self._input.get()

    def wait_for_frames(self, count):
        with self._changed:
            assert self._changed.wait_for(lambda: playable(self.output) >= count, 30), (
                playable(self.output),
                count,
            )

    def _run(self, spec):
        for event in media.run(spec, self, threads=2):
            if isinstance(event, media.Chunk):
                with self._changed:
                    self.output += event.data
                    self._changed.notify_all()


def playable(data):
    count = 0
    try:
        with av.open(io.BytesIO(data)) as container:
            for _ in container.decode(video=0):
                count += 1
    except (av.FFmpegError, IndexError):
        pass
    return count


def frame_by_frame(path):
    """The file in pieces, each of which ends where the next frame begins."""
    with av.open(str(path)) as container:
        starts = [packet.pos for packet in container.demux(video=0) if packet.size]
    data = path.read_bytes()
    return [data[start:end] for start, end in zip([0, *starts[1:]], [*starts[1:], len(data)], strict=True)]


@pytest.mark.parametrize("format", LIVE)
def test_output_is_playable_while_the_input_is_still_open(make, tmp_path, format):
    pieces = frame_by_frame(make(f"live.{format}", LONG, LIVE[format]))
    with Live(media.JobSpec(outputs=(media.OutputSpec(size="96x", format=format, streamed=True),))) as job:
        job.send(b"".join(pieces[:200]))
        job.wait_for_frames(60)
        (early := tmp_path / "early").write_bytes(job.output)
        job.send(b"".join(pieces[200:]))
    assert len(ffmpeg.video(early).times) >= 60 and playable(job.output) == 210


@pytest.mark.parametrize(
    ("source", "format", "codec"),
    [*((name, name, None) for name in LIVE), ("ts", "mp4", None), ("ts", "ts", "hevc"), ("ts", "mkv", "av1")],
)
def test_low_latency_is_at_most_five_frames_behind_from_the_start(make, tmp_path, source, format, codec):
    pieces = frame_by_frame(make(f"live.{source}", LONG, LIVE[source]))
    spec = media.JobSpec(
        outputs=(media.OutputSpec(size="96x", format=format, codec=codec),), low_latency=True
    )
    with Live(spec) as job:
        for sent, piece in enumerate(pieces[:25], 1):
            job.send(piece)
            job.wait_for_frames(sent - 5)
        job.send(b"".join(pieces[25:]))
    (tmp_path / "out").write_bytes(job.output)
    times, expected = (
        ffmpeg.video(path).times for path in (tmp_path / "out", make(f"live.{source}", LONG, LIVE[source]))
    )
    assert times - times[0] == pytest.approx(expected - expected[0], abs=0.002) and len(times) == 210


def test_a_ladder_reads_its_input_once_and_aligns_its_key_frames(make, tmp_path):
    source = make("long.mkv", LONG, SCENES, H264, "-c:a pcm_s16le")
    rungs = [
        ("128x", "mp4", "h264"),
        ("96x", "mp4", "hevc"),
        ("96x", "webm", "vp9"),
        ("96x", "mkv", "av1"),
        ("32x", "ts", "h264"),
    ]
    outputs = tuple(
        media.OutputSpec(size=size, format=format, codec=codec, preset="veryfast")
        for size, format, codec in rungs
    )
    files = {n: tmp_path / f"{n}.{format}" for n, (_, format, _) in enumerate(rungs)}
    list(media.run(media.JobSpec(outputs=outputs), Pipe(source.read_bytes()), files=files))
    expected = ffmpeg.audio(source)
    for (size, _, _), path in zip(rungs, files.values(), strict=True):
        video = ffmpeg.video(path)
        assert (video.size[0], len(video.times), video.keys) == (int(size[:-1]), 210, [0, 60, 120, 180]), path
        assert ffmpeg.lag(ffmpeg.audio(path, video.times[0]), expected) == pytest.approx(0, abs=0.002)


def test_a_rung_equals_the_same_output_made_alone(make):
    outputs = (media.OutputSpec(size="128x", kernel="bicubic"), media.OutputSpec(size="64x", crf=30))

    def hashes(*outputs):
        *_, result = media.run(media.JobSpec(outputs=outputs, keyframe_interval=1), make("plain.mp4", PLAIN))
        return [output.sha256 for output in result.outputs]

    assert hashes(*outputs) == hashes(outputs[0]) + hashes(outputs[1])


@pytest.mark.parametrize(
    ("codec", "name", "audio"),
    [("h264", "a.mp4", "aac"), ("h264", "a.ts", "aac"), ("hevc", "a.ts", "aac"), ("av1", "a.mkv", "flac")],
)
def test_ffmpeg_plays_every_rung_of_hls_from_its_master_playlist(make, tmp_path, codec, name, audio):
    source = make(name, LONG, SCENES, H264, "-c:a", audio)
    sizes = [(192, 128), (144, 96), (96, 64)]
    outputs = tuple(
        media.OutputSpec(size=f"{width}x", format="hls", codec=codec, preset="ultrafast")
        for width, _ in sizes
    )
    *events, result = media.run(media.JobSpec(outputs=outputs, keyframe_interval=2, hls_name="show"), source)
    parts = defaultdict(bytes)
    for chunk in (event for event in events if isinstance(event, media.Chunk)):
        parts[chunk.part] += chunk.data
    assert list(parts)[-1] == "" and all(re.fullmatch(r"show_[\w.]+", name) for name in list(parts)[:-1])
    listed = {part.name: part.sha256 for output in result.outputs for part in output.parts}
    assert listed == {name: hashlib.sha256(data).hexdigest() for name, data in parts.items()}
    for part, data in parts.items():
        (tmp_path / (part or "show.m3u8")).write_bytes(data)
    variants = re.findall(r"BANDWIDTH=(\d+),.*RESOLUTION=(\d+)x(\d+).*\n(.+)", parts[""].decode())
    assert [(int(width), int(height)) for _, width, height, _ in variants] == sizes
    assert (
        codec == "av1" or len(re.findall(r'CODECS="(avc1|hvc1)\.[\w.]+,mp4a.40.2"', parts[""].decode())) == 3
    )
    expected = ffmpeg.audio(source, ffmpeg.video(source).times[0])
    for number, (bandwidth, _, _, playlist) in enumerate(variants):
        played = ffmpeg.ffmpeg(
            "-i",
            tmp_path / "show.m3u8",
            f"-map 0:v:{number} -fps_mode passthrough -pix_fmt gray -f rawvideo -",
        )
        assert len(played.stdout) == 210 * np.prod(sizes[number])
        lengths = list(map(float, re.findall(r"#EXTINF:([\d.]+)", parts[playlist].decode())))
        assert lengths == pytest.approx([2.002, 2.002, 2.002, 1.001], abs=0.01)
        assert 1 <= int(bandwidth) / (8 * result.outputs[number].bytes / 7.1) < 1.5
    first = ffmpeg.video(tmp_path / playlist).times[0]
    assert ffmpeg.lag(ffmpeg.audio(tmp_path / playlist, first), expected) == pytest.approx(0, abs=0.002)
