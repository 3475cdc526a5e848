"""`size="auto"`, sizes that repeat, and subtitles in HLS."""

import re
from pathlib import Path

import numpy as np
import pytest

from framescale.local import LocalClient
from tests.matrix import rfc8216
from tests.media import ffmpeg
from tests.media.jobs import H264, NOISE, PICTURE, PLAIN


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("1920x1080", "1920x1080 1280x720 960x540 768x432 640x360 416x234"),
        ("1080x1920", "1080x1920 720x1280 540x960 432x768 360x640 234x416"),
        ("1080x1080", "1080x1080 720x720 540x540 432x432 360x360 234x234"),
        ("3840x2160", "3840x2160 2560x1440 1920x1080 1280x720 960x540 768x432 640x360 416x234"),
        ("5120x2880", "3840x2160 2560x1440 1920x1080 1280x720 960x540 768x432 640x360 416x234"),
        ("1920x800", "1920x800 1280x534 960x400 768x320 640x266 416x174"),
        ("1280x736", "1280x736 940x540 752x432 626x360 406x234"),
        ("640x480", "640x480 480x360 312x234"),
        ("161x121", "160x120"),
        ("2x2", "2x2"),
    ],
)
def test_the_rungs_suit_the_source(make, source, expected):
    video = make("a.mkv", f"-f lavfi -i color=s={source}:d=0.04,format=gray,scale={source} -c:v ffv1")
    plans = LocalClient().probe(video, size="auto", format="hls").outputs
    assert [f"{each.width}x{each.height}" for each in plans] == expected.split()
    assert [each.rung for each in plans] == [f"{min(each.width, each.height)}p" for each in plans]


def test_an_automatic_ladder_follows_apples_rules(scale, make):
    noisy = "-f lavfi -i testsrc2=s=960x540:r=10:d=13,noise=alls=30:allf=t -f lavfi -i sine=d=13"
    source = make("a.mkv", noisy, "-c:v libx264 -preset ultrafast -crf 30 -c:a ac3")
    result = scale(source, "index.m3u8", size="auto", web=True, preset="ultrafast")
    variants = rfc8216.check(Path("index.m3u8"))
    assert [each["RESOLUTION"] for each in variants] == ["960x540", "768x432", "640x360", "416x234"]
    assert len(list(Path().glob("*audio*.m3u8"))) == 1 and len(result.outputs) == 4
    for variant, ceiling in zip(variants, (2000e3, 730e3, 365e3, 145e3), strict=True):
        playlist, video = variant["playlist"], ffmpeg.video(Path(variant["next"]))
        assert playlist.lengths == pytest.approx([6, 6, 1], abs=0.01)
        assert np.diff(video.times[video.keys]) == pytest.approx([2] * 6)
        assert 0.7 * ceiling < playlist.average() < 1.3 * ceiling and playlist.peak() < 2 * playlist.average()


def test_players_are_started_on_a_middle_rung(scale, make):
    scale(
        make("a.mp4", "-f lavfi -i color=s=1920x1080:d=0.08", H264), "a.m3u8", size="auto", preset="ultrafast"
    )
    assert re.findall(r"RESOLUTION=\d+x(\d+)", Path("a.m3u8").read_text())[:3] == ["540", "1080", "720"]


def test_rungs_as_files_between_other_outputs(anywhere, make):
    source = make("a.mp4", "-f lavfi -i testsrc2=s=640x480:d=0.2", H264)
    outputs = [{"path": "a.png"}, {"path": "{size}/a.mp4", "size": "auto"}, {"path": "b.mp4", "size": "48p"}]
    made = {str(each.path): (each.width, each.height) for each in anywhere(source, outputs=outputs).outputs}
    assert list(made) == ["a.png", "480p/a.mp4", "360p/a.mp4", "234p/a.mp4", "b.mp4"]
    assert {name: ffmpeg.video(Path(name)).size for name in made} == made


def test_a_stream_of_rungs(remote, make):
    source, results = make("a.mp4", "-f lavfi -i testsrc2=s=640x360:d=0.2", H264), []
    chunks = list(remote.stream_video(source, size="auto", format="ts", on_result=results.append))
    assert {each.output_index for each in chunks} == {0, 1} and len(results[0].outputs) == 2


def test_no_upscale_lists_no_rung_twice(anywhere, make):
    sizes, bitrates = ["1080p", "720p", "64p"], ["5M", "300k", "100k"]
    result = anywhere(make("a.mp4", PLAIN), "a.m3u8", size=sizes, bitrate=bitrates, no_upscale=True)
    assert [each["RESOLUTION"] for each in rfc8216.check(Path("a.m3u8"))] == ["192x128", "96x64"]
    assert [(each.height, each.size_bytes > 0) for each in result.outputs] == [
        (128, False),
        (128, True),
        (64, True),
    ]
    (warning,) = result.warnings
    assert warning.message == "The sizes 1080p and 720p each give 192x128, which the playlist lists once."


def test_files_that_repeat_a_size_are_still_made(scale, make):
    result = scale(make("a.mp4", PLAIN), "{size}.mp4", size="1080p,720p", no_upscale=True)
    assert [ffmpeg.video(each.path).size for each in result.outputs] == [(192, 128)] * 2
    assert [each.code for each in result.warnings] == ["SIZE_REPEATED"]


@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "srt"), ("a.mkv", "ass"), ("a.mp4", "mov_text")])
def test_text_subtitles_become_webvtt_renditions(anywhere, make, tmp_path_factory, name, codec):
    text = "1\n00:00:00,200 --> 00:00:00,700\n<b>a</b> --> b & c\n\n"
    text += "2\n00:00:00,900 --> 00:00:01,400\nÉté\nhiver\n"
    (cues := tmp_path_factory.getbasetemp() / "cues.srt").write_text(text)
    source = make(name, PICTURE, NOISE, "-i", cues, H264, f"-c:a aac -c:s {codec} -metadata:s:s language=fre")
    anywhere(source, "a.m3u8", size="64p,32p", keyframe_interval=1)
    assert {each["SUBTITLES"] for each in rfc8216.check(Path("a.m3u8"))} == {"subtitles"}
    (rendition,) = rfc8216.tags(Path("a.m3u8").read_text(), "EXT-X-MEDIA")
    assert (rendition["TYPE"], rendition["LANGUAGE"]) == ("SUBTITLES", "fr")
    segments = [Path(each).read_text() for each in re.findall(r".+\.vtt", Path(rendition["URI"]).read_text())]
    header = "WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:126000,LOCAL:00:00:00.000\n"
    first = "\n00:00:00.200 --> 00:00:00.700\n<b>a</b> --&gt; b &amp; c\n"
    second = "\n00:00:00.900 --> 00:00:01.400\nÉté\nhiver\n"
    assert segments == [header + first + second, header + second]
    assert ffmpeg.video(next(Path().glob("a_0_00000.*.ts"))).times[0] == pytest.approx(126000 / 90000)


@pytest.mark.parametrize(
    "options",
    [{}, {"kernel": "ladder"}, {"rotate": 90, "crop": "100,0,800,540", "start": 0.08}, {"web": True}],
)
def test_rungs_scaled_from_each_other_are_like_those_scaled_from_the_source(scale, make, options):
    source = make(
        "a.mkv", "-f lavfi -i mandelbrot=s=960x540 -t 0.2 -pix_fmt yuv420p -colorspace smpte170m -c:v ffv1"
    )
    rungs = scale(
        source, outputs=[{"path": "{size}.mkv", **options}, {"path": "a.jpg"}], size="auto", codec="ffv1"
    )
    assert len(rungs.outputs) == 5
    for rung in rungs.outputs[:-1]:
        size = rung.width, rung.height
        alike = {"fit": "stretch", "codec": "ffv1", **options}
        direct = scale(source, "direct.mkv", size=size, overwrite=True, **alike)
        assert ffmpeg.video(rung.path).color == ffmpeg.video(direct.output.path).color
        assert ffmpeg.psnr(ffmpeg.pixels(rung.path, size), ffmpeg.pixels(direct.output.path, size)) > 48
