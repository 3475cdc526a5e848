"""Stills, posters, sprite sheets and GIF."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageSequence

from framescale.client import InvalidOption, LimitExceeded
from framescale.local import LocalClient
from framescale.media import Limits
from framescale.media.input.video_decoder import VideoDecoder
from tests.media import ffmpeg
from tests.media.jobs import EXACT, H264, NOISE, PLAIN, Pipe, numbered, numbers

BESIDE = {"path": "video.mp4", "size": "50%", "preset": "ultrafast"}


@pytest.fixture
def counting(make):
    """Four seconds at 25 frames each."""
    return make("a.mp4", numbered(25, 4), H264, "-crf 5")


def pixels(path, mode="RGB"):
    return np.asarray(Image.open(path).convert(mode), float)


def files():
    return sorted(str(each) for each in Path().rglob("*") if each.is_file())


def cues(path):
    """The start, end and tile of each."""
    text = Path(path).read_text()
    assert text.startswith("WEBVTT\n\n")
    found = []
    for start, end, name, area in re.findall(r"\n00:(\S+) --> 00:(\S+)\n(.+)#xywh=(.+)\n", text):
        x, y, width, height = map(int, area.split(","))
        tile = pixels(Path(path).with_name(name))[y : y + height, x : x + width]
        assert tile.shape[:2] == (height, width)
        found.append((*(60 * int(each[:2]) + float(each[3:]) for each in (start, end)), tile))
    return found


@pytest.mark.parametrize("alone", [True, False])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"at": "3.5,0,1.01s,0,4"}, [87, 0, 25, 0, 99]),
        ({"every": 1.5}, [0, 37, 75]),
        ({"count": 4}, [12, 37, 62, 87]),
        ({"count": 2, "start": 2}, [62, 87]),
        ({"every": 0.4, "start": 1, "duration": 1}, [25, 35, 45]),
    ],
)
def test_which_frames_become_stills(anywhere, counting, alone, options, expected):
    outputs = [{"path": "stills/{n:02}.png", **options}, *[BESIDE] * (not alone)]
    stills = anywhere(counting, outputs=outputs).output
    names = tuple(f"{number:02}.png" for number in range(1, len(expected) + 1))
    assert (stills.path, stills.parts, stills.frames) == (Path("stills/01.png"), names, len(expected))
    assert numbers(pixels(f"stills/{name}") for name in names) == expected
    assert stills.times_seconds == pytest.approx(np.divide(expected, 25) - options.get("start", 0))
    assert len(files()) == len(expected) + (not alone)


@pytest.mark.parametrize("alone", [True, False])
@pytest.mark.parametrize("container", ["ts", "mkv", "h264"])
def test_stills_of_a_cut_of_a_pipe(scale, make, container, alone):
    source = make(f"a.{container}", numbered(25, 4), H264, "-crf 5").read_bytes()
    outputs = [
        {"path": "at{n}.png", "at": [0, 1]},
        {"path": "of{n}.png", "count": 2},
        *[BESIDE] * (not alone),
    ]
    scale(Pipe(source), outputs=outputs, start=1, duration=2)
    assert numbers(map(pixels, ["at1.png", "at2.png", "of1.png", "of2.png"])) == [25, 50, 37, 62]


def test_stills_alone_decode_little(scale, make, monkeypatch):
    source = make("a.mp4", "-f lavfi -i testsrc2=s=64x48:r=25:d=60", H264)
    decoded, decode = [], VideoDecoder.decode
    monkeypatch.setattr(
        VideoDecoder, "decode", lambda *given, **how: decoded.append(1) or decode(*given, **how)
    )
    outputs = [{"path": "poster.jpg"}, {"path": "{n}.jpg", "at": [30, 59]}, {"path": "a.vtt", "every": 20}]
    for given in (source, iter([source.read_bytes()])):
        decoded.clear()
        result = scale(given, outputs=outputs, overwrite=True)
        assert [each.frames for each in result.outputs] == [1, 2, 3] and len(decoded) < 150


@pytest.mark.parametrize(
    ("name", "kind"), [("a.jpg", "JPEG"), ("a.jpeg", "JPEG"), ("a.png", "PNG"), ("a.webp", "WEBP")]
)
@pytest.mark.parametrize("matrix", ["bt709", "smpte170m"])
def test_a_still_is_upright_and_has_the_videos_colors(scale, make, name, kind, matrix):
    bars = f"-f lavfi -i testsrc=s=320x180:d=0.2,gblur=2,scale=out_color_matrix={matrix} -colorspace {matrix}"
    source = make(
        "turned.mp4",
        "-display_rotation 90 -i",
        make("a.mp4", bars, H264, "-crf 5 -pix_fmt yuv444p"),
        "-c copy",
    )
    assert scale(source, name, size="90p", at=0).warnings == ()
    expected = ffmpeg.pixels(source, (90, 160), "rgb24", f"scale=90:160:flags={EXACT}")[0]
    assert Image.open(name).format == kind and ffmpeg.psnr(pixels(name), expected) > (
        42 if kind == "PNG" else 27
    )


def test_hdr_is_tone_mapped_as_for_video(scale, make):
    tags = "format=yuv420p10le,setparams=color_primaries=bt2020:color_trc=smpte2084:colorspace=bt2020nc"
    source = make(
        "a.mkv",
        f"-f lavfi -i testsrc=s=96x64:d=0.2,gblur=3,lutrgb=val*0.6:val*0.6:val*0.6,{tags} -c:v ffv1",
    )
    outputs = [
        {"path": "a.png", "at": 0},
        {"path": "a.mkv", "size": "100%", "codec": "ffv1", "pix_fmt": "bgr0"},
    ]
    assert [each.code for each in scale(source, outputs=outputs, tonemap=True).warnings] == ["TONE_MAPPED"]
    assert ffmpeg.psnr(pixels("a.png"), ffmpeg.pixels(Path("a.mkv"), (96, 64), "rgb24")[0]) > 45
    assert ffmpeg.psnr(pixels("a.png"), ffmpeg.pixels(source, (96, 64), "rgb24")[0]) < 25


def test_alpha_stays_where_the_format_has_it(scale, make):
    source = make(
        "a.mkv", "-f lavfi -i color=red:s=32x32:d=0.2,format=bgra,pad=64:32:color=black@0 -c:v ffv1"
    )
    result = scale(source, outputs=[{"path": f"a.{each}"} for each in ("png", "webp", "gif", "jpg")])
    assert [(each.code, each.output_index) for each in result.warnings] == [("ALPHA_FLATTENED", 3)]
    for name in ("a.png", "a.webp", "a.gif"):
        picture = pixels(name, "RGBA")
        assert picture[16, 8] == pytest.approx([255, 0, 0, 255], abs=4) and picture[16, 56, 3] == 0


def test_quality(scale, make):
    outputs = [
        {"path": f"{quality}.{each}", "quality": quality} for each in ("jpg", "webp") for quality in (20, 95)
    ]
    low, high, low_webp, high_webp = (
        each.size_bytes for each in scale(make("a.mp4", PLAIN), outputs=outputs).outputs
    )
    assert 2 * low < high and 2 * low_webp < high_webp


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(
    ("lit", "expected"), [("gte(t,0)", (0.4, 3)), ("gte(t,3)", (3, 3.4)), ("lt(t,0.1)", (0, 0.1))]
)
def test_a_poster_is_not_black(scale, make, piped, lit, expected):
    dark = f"testsrc2=s=96x64:d=4,drawbox=c=black:t=fill:enable='not({lit})'"
    source = make("a.ts", ["-f", "lavfi", "-i", dark], H264)
    result = scale(Pipe(source.read_bytes()) if piped else source, "poster.jpg")
    assert pixels("poster.jpg").mean() > 80 and not result.warnings
    assert expected[0] <= result.output.times_seconds[0] <= expected[1]
    if not piped:
        beside = scale(source, outputs=[{"path": "b.jpg"}, BESIDE]).output
        assert pixels("b.jpg").mean() > 80 and expected[0] <= beside.times_seconds[0] <= expected[1]


def test_a_poster_of_a_black_video_is_warned_of(scale, make):
    result = scale(make("a.mp4", "-f lavfi -i color=s=64x48:d=1", H264), "poster.jpg")
    assert [each.code for each in result.warnings] == ["POSTER_BLACK"] and files() == ["poster.jpg"]


def test_one_still_can_go_to_a_file_object(scale, counting):
    scale(counting, file := io.BytesIO(), format="png", at=1)
    assert numbers([pixels(file)]) == [25]


@pytest.mark.parametrize("alone", [True, False])
@pytest.mark.parametrize(
    ("options", "edges", "expected", "sheets"),
    [
        ({}, [0, 1, 2, 3, 4], [0, 25, 50, 75], [(256, 48)]),
        (
            {"every": 0.6, "tile": "2x2"},
            [0, 0.6, 1.2, 1.8, 2.4, 3, 3.6, 4],
            range(0, 100, 15),
            [(128, 96)] * 2,
        ),
        (
            {"count": 5, "tile": (2, 2), "size": "50%"},
            [0, 0.8, 1.6, 2.4, 3.2, 4],
            range(10, 100, 20),
            [(64, 48), (32, 24)],
        ),
        ({"start": 1, "duration": 1.5}, [0, 1, 1.5], [25, 50], [(128, 48)]),
    ],
)
def test_each_cue_names_the_tile_of_its_time(anywhere, counting, alone, options, edges, expected, sheets):
    result = anywhere(
        counting, outputs=[{"path": "my site/seek bar.vtt", **options}, *[BESIDE] * (not alone)]
    )
    starts, ends, tiles = zip(*cues("my site/seek bar.vtt"), strict=True)
    assert (starts, ends) == (pytest.approx(edges[:-1]), pytest.approx(edges[1:]))
    assert numbers(tiles) == list(expected) and result.output.frames == len(tiles)
    assert [Image.open(each).size for each in sorted(Path("my site").glob("*.jpg"))] == sheets


def test_cues_keep_the_players_clock_when_audio_begins_first(scale, make):
    source = make("a.mkv", "-itsoffset 0.5", numbered(25, 2), NOISE, H264, "-crf 5 -c:a pcm_s16le -copyts")
    scale(source, outputs=[{"path": "a.vtt"}, BESIDE])
    late = ffmpeg.video(Path("video.mp4")).times[0]
    assert late > 0.4 and [each[1] for each in cues("a.vtt")] == pytest.approx([late + 1, late + 2], abs=0.03)


@pytest.mark.parametrize(
    ("outputs", "limit"),
    [
        ([{"path": "{n}.jpg", "every": 0.1}], "max_stills"),
        ([{"path": "{n}.jpg", "count": 6}, {"path": "a.vtt", "count": 6}], "max_stills"),
        ([{"path": "a.vtt", "tile": "5x5"}], "max_sheet_pixels"),
        ([{"path": "a.gif", "size": "200%"}], "max_spool_bytes"),
    ],
)
@pytest.mark.parametrize("piped", [False, True])
def test_limits(make, outputs, limit, piped):
    source = make("a.ts", numbered(25, 4), H264)
    client = LocalClient(limits=Limits(max_stills=10, max_sheet_pixels=200 * 200, max_spool_bytes=1 << 20))
    with pytest.raises(LimitExceeded) as caught:
        client.scale_video(Pipe(source.read_bytes()) if piped else source, outputs=outputs)
    assert (caught.value.limit, files()) == (limit, [])


def test_a_server_bounds_stills_and_sheets(remote, counting):
    for name, options in {"{n}.jpg": {"count": 10_001}, "a.vtt": {"size": "1280x", "tile": "12x12"}}.items():
        with pytest.raises(LimitExceeded, match="over the limit of"):
            remote.scale_video(counting, name, **options)


@pytest.mark.parametrize("options", [{"at": 4.5}, {"at": 60}, {"at": 2, "duration": 1}, {"start": 9}])
def test_a_time_past_the_end_leaves_nothing(scale, counting, options):
    with pytest.raises(InvalidOption) as caught:
        scale(counting, outputs=[{"path": "a.jpg", **options}])
    assert (caught.value.reason, files()) == ("EMPTY_RANGE", [])


def gif(path):
    """Its frames and their delays, by Pillow."""
    with Image.open(path) as image:
        assert image.info["loop"] == 0
        frames = [
            (np.asarray(each.convert("RGB"), float), each.info["duration"])
            for each in ImageSequence.Iterator(image)
        ]
    return zip(*frames, strict=True)


@pytest.mark.parametrize(
    ("rate", "options", "expected", "seconds"),
    [
        ("25", {}, range(50), 2),
        ("30", {}, range(60), 2),
        ("25", {"fps": 5, "start": 0.4, "duration": 1}, range(10, 35, 5), 1),
        ("100", {"duration": 0.5}, range(0, 50, 2), 0.5),
    ],
)
def test_a_gif_has_the_frames_at_their_times(anywhere, make, rate, options, expected, seconds):
    result = anywhere(make("a.mp4", numbered(rate, 2), H264, "-crf 1"), "a.gif", **options)
    frames, delays = gif("a.gif")
    assert numbers(frames) == pytest.approx(list(expected), abs=1)  # It is dithered.
    assert sum(delays) == 1000 * seconds and min(delays) >= 20
    assert (result.output.frames, result.output.duration_seconds) == (len(frames), seconds)
    assert [each.code for each in result.warnings] == ["FRAME_RATE_CHANGED"] * (rate == "100")


def test_a_gifs_palette_is_made_for_the_whole_clip(scale, make):
    scenes = "gradients=s=640x360:d=0.4:c0=0x402010:c1=0xd0a060:seed=1[a];"
    scenes += "gradients=s=640x360:d=0.4:c0=0x103050:c1=0x70b0c0:seed=2[b]"
    source = make("a.mkv", f"-f lavfi -i {scenes};[a][b]concat", NOISE, "-c:v ffv1 -c:a flac")
    result = scale(source, "a.gif")
    assert [each.code for each in result.warnings] == ["AUDIO_DROPPED"]
    expected = ffmpeg.pixels(source, (480, 270), "rgb24", f"scale=480:270:flags={EXACT}")
    fixed = make("fixed.gif", "-i", source, "-vf scale=480:270")
    ours, theirs = (
        ffmpeg.psnr(ffmpeg.pixels(each, (480, 270), "rgb24"), expected) for each in (Path("a.gif"), fixed)
    )
    assert ours > 38 > 30 > theirs


def test_frames_of_a_callers_own_become_pictures(remote):
    frames = [np.full((48, 64, 3), 50 * number, np.uint8) for number in range(4)]
    outputs = [{"path": "a.gif"}, {"path": "{n}.png", "count": 2}, {"path": "a.mp4", "fps": 20}]
    for client in (remote, LocalClient()):
        result = client.write_video(frames, outputs=outputs, fps=10, overwrite=True)
        assert [each.frames for each in result.outputs] == [4, 2, 8]
        assert [each.mean() for each in next(gif("a.gif"))] == pytest.approx([0, 50, 100, 150], abs=1)
        assert [pixels(name).mean() for name in ("1.png", "2.png")] == [50, 150]
