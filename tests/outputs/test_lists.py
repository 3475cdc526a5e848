"""`outputs=`: any mix from one decode."""

import asyncio
from pathlib import Path

import numpy as np
import pytest

from framescale.client import AsyncClient, BadInput, InvalidOption, OutputError
from framescale.client.specs import video_spec
from framescale.media.input.video_decoder import VideoDecoder
from framescale.server.translation import job_spec
from tests.matrix import rfc8216
from tests.media import ffmpeg
from tests.media.jobs import H264, NOISE, PLAIN, numbered, numbers

MIX = [
    {"path": "site/index.m3u8", "size": "64p,32p"},
    {"path": "site/a.webm", "size": "48p", "fps": 10},
    {"path": "site/poster.jpg"},
    {"path": "site/{n}.webp", "every": 1},
    {"path": "site/previews.vtt"},
    {"path": "site/a.gif", "size": "32p", "duration": 1},
]


def everything():
    return sorted(str(each) for each in Path().rglob("*"))


def test_every_kind_at_once(anywhere, make):
    result = anywhere(make("a.mp4", PLAIN), outputs=MIX, web=True, preset="ultrafast")
    facts = [(each.path.name, each.format, each.codec, each.frames) for each in result.outputs]
    assert facts == [
        *[("index.m3u8", "hls", "h264", 50)] * 2,
        ("a.webm", "webm", "vp9", 20),
        ("poster.jpg", "jpg", "mjpeg", 1),
        ("1.webp", "webp", "webp", 2),
        ("previews.vtt", "vtt", "mjpeg", 2),
        ("a.gif", "gif", "gif", 25),
    ]
    assert len(rfc8216.check(Path("site/index.m3u8"))) == 2
    assert ffmpeg.streams(Path("site/a.webm")) == ["vp9", "opus"] and len(everything()) == 13


def test_the_input_is_decoded_once(scale, make, monkeypatch):
    decoded, decode = [], VideoDecoder.decode
    monkeypatch.setattr(VideoDecoder, "decode", lambda *given: decoded.append(1) or decode(*given))
    scale(make("a.mp4", PLAIN), outputs=[*MIX, {"path": "site/of{n}.png", "count": 3}], preset="ultrafast")
    assert len(decoded) == 50


def test_all_appear_or_none(anywhere, make, tmp_path_factory):
    whole = make("a.mkv", PLAIN)
    (cut := tmp_path_factory.mktemp("input") / "cut.mkv").write_bytes(whole.read_bytes()[:-9000])
    with pytest.raises(BadInput):
        anywhere(cut, outputs=MIX, preset="ultrafast")
    assert everything() == []
    Path("site").mkdir()
    Path("site/2.webp").write_text("mine")
    with pytest.raises(OutputError, match=r"2\.webp' exists already"):
        anywhere(whole, outputs=MIX, preset="ultrafast")
    assert everything() == ["site", "site/2.webp"]


def test_outputs_whose_files_would_meet_are_refused(scale, make):
    with pytest.raises(InvalidOption, match=r"Two of the files would be named 'a2\.jpg'"):
        scale(make("a.mp4", PLAIN), outputs=[{"path": "a{n}.jpg", "count": 2}, {"path": "a2.jpg"}])
    assert everything() == []


@pytest.mark.parametrize("audio", ["copy", "opus"])
@pytest.mark.parametrize(("start", "first"), [(None, 10), (0.8, 30)])
def test_an_output_can_be_an_excerpt(scale, make, audio, start, first):
    source = make("a.mp4", numbered(25, 2), NOISE, H264, "-crf 5 -c:a aac")
    outputs = [{"path": "all.mp4"}, {"path": "part.mp4", "start": start, "duration": 0.6, "audio": audio}]
    whole, part = scale(source, outputs=outputs, size="100%", crf=5, start=0.4).outputs
    assert (whole.frames, numbers(ffmpeg.pixels(part.path, (64, 48)))) == (40, list(range(first, first + 15)))
    heard, expected = ffmpeg.audio(part.path), ffmpeg.audio(source, first / 25)
    assert ffmpeg.lag(heard, expected) == pytest.approx(0, abs=0.001)
    assert len(heard) / ffmpeg.AUDIO_RATE == pytest.approx(0.6, abs=0.03)
    assert np.corrcoef(heard[:4000], expected[:4000])[0, 1] > 0.9


def test_async(server, make):
    async def run():
        async with AsyncClient(server.address) as client:
            await client.scale_video(make("a.mp4", PLAIN), outputs=[{"path": "a.jpg"}])
            job = await client.submit(make("a.mp4", PLAIN), outputs=[{"path": "b.jpg"}])
            await job.fetch(outputs=[{"path": "b.jpg"}], wait=True)

    asyncio.run(run())
    assert Path("a.jpg").read_bytes() == Path("b.jpg").read_bytes()


def test_options_beside_the_list_are_defaults_where_they_suit():
    outputs = [
        {"path": "a.m3u8", "live": True, "keyframe-interval": 1, "audio": "none", "max_fps": 30},
        {"path": "b.gif"},
        {"path": "c{n}.png", "at": [1, 2]},
        {"path": "d.vtt"},
    ]
    job = job_spec(
        video_spec(
            {"outputs": outputs, "size": "auto", "crf": 20, "fps": 10, "every": 5, "audio_bitrate": "64k"}
        )
    )
    facts = [(each.size, each.crf, each.fps, each.every, each.audio_bitrate) for each in job.outputs]
    assert facts == [
        ("auto", 20, None, None, None),
        ("480x480", None, "10", None, None),
        ("100%", None, None, None, None),
        ("160x160", None, None, 5, None),
    ]
    assert (job.live, job.keyframe_interval, job.hls_name, job.outputs[3].sheet_name) == (
        True,
        1,
        "a",
        "d_sheet",
    )


@pytest.mark.parametrize(
    ("destination", "options", "words"),
    [
        ("a.mp4", {"outputs": [{"path": "b.jpg"}]}, ["destination", "outputs"]),
        (None, {"outputs": []}, ["one or more"]),
        (None, {"outputs": [{"size": "720p"}]}, ["needs a destination"]),
        (None, {"outputs": [{"path": "a.mp4"}]}, ["'a.mp4' needs a size"]),
        (None, {"outputs": [{"path": "a.jpg", "sise": "50%"}]}, ["did you mean size?"]),
        (None, {"outputs": [{"path": "a.jpg"}, {"path": "./a.jpg"}]}, ["the same place"]),
        (None, {"outputs": [{"path": "a.jpg"}], "crf": 20}, ["--crf", "jpg"]),
        (
            None,
            {"outputs": [{"path": "a.mp4", "tonemap": True}, {"path": "b.mp4"}], "size": "50%"},
            ["tonemap", "all outputs"],
        ),
        (
            None,
            {"outputs": [{"path": "a.m3u8", "start": 1}, {"path": "a.m3u8"}], "size": "50%"},
            ["same start"],
        ),
        ("a.mp4", {"size": "50%", "fps": 30, "max_fps": 30}, ["--fps", "--max-fps"]),
        ("a.mp4", {"size": "720p60", "fps": 30}, ["720p60", "--fps"]),
        (
            "a.mp4",
            {"size": "50%", "audio": "none", "audio_channels": 2},
            ["--audio none", "--audio-channels"],
        ),
        (
            "a.mp4",
            {"size": "50%", "audio": "copy", "audio_bitrate": "64k"},
            ["--audio copy", "--audio-bitrate"],
        ),
        ("a.webm", {"size": "50%", "audio": "aac"}, ["--audio aac", "webm"]),
        ("a.m3u8", {"size": "50%", "audio": "opus"}, ["--audio opus", "hls"]),
        ("a.y4m", {"size": "50%", "audio_channels": 1}, ["--audio-channels", "y4m"]),
        ("a.mp4", {"size": "50%", "at": 1}, ["--at", "mp4"]),
        ("a.mp4", {"size": "50%", "live": True}, ["--live", "mp4"]),
        ("a.mp4", {"size": "auto"}, ["auto", "'a_{size}.mp4'"]),
        ("a.m3u8", {"size": "auto", "bitrate": "1M"}, ["--size auto", "--bitrate"]),
        ("a.m3u8", {"size": "auto,720p"}, ["auto", "720p"]),
        ("a.jpg", {"size": "auto"}, ["--size auto", "jpg"]),
        ("a.jpg", {"size": "720p30"}, ["720p30", "jpg"]),
        ("a.jpg", {"every": 1}, ["'a_{n}.jpg'"]),
        ("a.jpg", {"audio": "aac"}, ["--audio", "jpg"]),
        ("a.jpg", {"interlace": "fields"}, ["--interlace fields", "jpg"]),
        ("a.png", {"quality": 80}, ["--quality", "png"]),
        ("{n}.jpg", {"at": 1, "every": 1}, ["--at", "--every"]),
        ("a.vtt", {"count": 9, "every": 1}, ["--every", "--count"]),
        ("a.gif", {"fps": 60}, ["--fps 60", "gif"]),
        (
            None,
            {"outputs": [{"path": "a.m3u8", "size": "50%"}, {"path": "a.vtt", "count": 4}], "live": True},
            ["--live", "--count"],
        ),
    ],
)
def test_contradictions_are_refused_before_the_input_is_read(scale, remote, destination, options, words):
    for run in (scale, remote.scale_video):
        with pytest.raises(InvalidOption) as caught:
            run(b"no video", destination, **options)
        assert [word for word in words if word not in str(caught.value)] == [] and everything() == []
