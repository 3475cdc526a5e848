"""`write_video`, judged by a separate FFmpeg."""

import asyncio
import io
import itertools
import threading
from fractions import Fraction

import av
import numpy as np
import pytest

from framescale import media
from framescale.client import AsyncClient, BadInput, Frame, InvalidOption, LimitExceeded, OutputError
from framescale.local import LocalClient
from tests.media import ffmpeg, standards

SIZE = 64, 48
FAST = {"preset": "ultrafast"}
COLORS = np.array([(200, 30, 40), (20, 180, 60), (40, 50, 220), (250, 250, 250), (5, 5, 5)], np.uint8)
SRGB = ("tv", "bt709", "bt709", "iec61966-2-1")


def flat(color, size=SIZE):
    return np.tile(color, (size[1], size[0], 1))


def shades(count, size=SIZE):
    return [flat(np.full(3, 10 * number, np.uint8), size) for number in range(count)]


def centres(path, size=SIZE, pix_fmt="rgb24", **options):
    filters = "scale=flags=accurate_rnd+full_chroma_int"
    return ffmpeg.pixels(path, size, pix_fmt, filters, **options)[:, size[1] // 2, size[0] // 2]


def codes(result):
    return [each.code for each in result.warnings]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.mp4"


def test_one_buffer_for_every_frame_keeps_its_colours_and_says_nothing(client, out):
    def frames():
        buffer = flat(COLORS[0])
        for color in COLORS:
            buffer[:] = color
            yield buffer

    result = client.write_video(frames(), out, fps=30)
    video = ffmpeg.video(out)
    assert (video.size, video.pix_fmt, video.color, result.warnings) == (SIZE, "yuv420p", SRGB, ())
    assert video.times == pytest.approx(np.arange(5) / 30)
    assert np.abs(centres(out) - COLORS).max() <= 3


@pytest.mark.parametrize(
    ("frames", "options", "warnings"),
    [
        (np.stack([flat(each) for each in COLORS]), {}, []),
        ([flat(each / np.float32(255)) for each in COLORS], {}, []),
        ([flat(each * np.uint16(257)) for each in COLORS], {}, ["PIXEL_FORMAT_REDUCED"]),
        ([flat(each[::-1], SIZE[::-1]).swapaxes(0, 1)[::-1, :, ::-1] for each in COLORS], {}, []),
        ([flat(each[::-1]) for each in COLORS], {"source_pix_fmt": "bgr24"}, []),
        ([av.VideoFrame.from_ndarray(flat(each), "rgb24") for each in COLORS], {}, []),
    ],
    ids=["batch", "float32", "uint16", "strided", "bgr", "pyav"],
)
def test_every_kind_of_rgb(local, out, frames, options, warnings):
    assert codes(local.write_video(frames, out, fps=25, **FAST, **options)) == warnings
    assert np.abs(centres(out) - COLORS).max() <= 3


@pytest.mark.parametrize(
    ("options", "color"),
    [
        ({"codec": "ffv1"}, ("pc", "gbr", *SRGB[2:])),
        ({"colorspace": "bt709"}, ("tv", "bt709", "bt709", "bt709")),
        ({"primaries": "bt2020", "transfer": "arib-std-b67"}, ("tv", "bt2020nc", "bt2020", "arib-std-b67")),
    ],
)
def test_the_tags_of_rgb(local, tmp_path, options, color):
    out = tmp_path / "out.mkv"
    local.write_video([flat(each) for each in COLORS], out, fps=25, **options)
    assert ffmpeg.video(out).color == color
    assert np.abs(centres(out) - COLORS).max() <= 3


def planes(color, matrix, full_range=False):
    y, u, v = standards.planes_of(standards.to_yuv(flat(color) / 255, matrix, full_range))
    return y, u[::2, ::2], v[::2, ::2]


@pytest.mark.parametrize(
    ("own", "options", "matrix", "full_range"),
    [
        ({}, {}, "smpte170m", False),
        ({"matrix": "bt709", "full_range": True}, {}, "bt709", True),
        (
            {"matrix": "bt709", "full_range": True},
            {"matrix": "bt2020nc", "full_range": False},
            "bt2020nc",
            False,
        ),
    ],
)
def test_yuv_is_tagged_by_the_options_or_else_the_frames(client, out, own, options, matrix, full_range):
    frames = [Frame(planes(each, matrix, full_range), **own) for each in COLORS]
    assert client.write_video(frames, out, fps=25, **FAST, **options).warnings == ()
    assert ffmpeg.video(out).color[:2] == ("pc" if full_range else "tv", matrix)
    assert np.abs(centres(out) - COLORS).max() <= 3


def test_gray_spans_the_whole_range_unless_told_otherwise(local, out):
    frames = [np.full(SIZE[::-1], shade, np.uint8) for shade in (0, 16, 235, 255)]
    local.write_video(frames, out, fps=25, crf=0)
    assert centres(out)[:, 0] == pytest.approx([0, 16, 235, 255], abs=1)
    local.write_video(frames, out, fps=25, crf=0, full_range=False, overwrite=True)
    assert centres(out)[:, 0] == pytest.approx([0, 0, 255, 255], abs=1)


def test_size_and_tags_may_change_midway(client, out):
    color = COLORS[0]
    larger = [np.repeat(np.repeat(each, 2, 0), 2, 1) for each in planes(color, "bt709", True)]
    frames = [planes(color, "smpte170m"), Frame(larger, matrix="bt709", full_range=True)]
    assert codes(client.write_video(frames, out, fps=25, **FAST)) == ["SOURCE_CHANGED"]
    assert np.abs(centres(out) - [color, color]).max() <= 3


def test_hdr_stays_hdr_unless_it_is_tone_mapped(local, out):
    frames = [[np.full(shape, 512, np.uint16) for shape in [(48, 64), (24, 32), (24, 32)]]] * 2
    hdr = {"source_pix_fmt": "yuv420p10le", "matrix": "bt2020nc", "transfer": "smpte2084", "fps": 25, **FAST}
    assert [each.code for each in local.write_video(frames, out, **hdr).warnings] == ["NOT_FOR_BROWSERS"]
    assert ffmpeg.video(out).color == ("tv", "bt2020nc", "bt2020", "smpte2084")
    samples = ffmpeg.ffmpeg("-i", out, "-pix_fmt yuv420p10le -f rawvideo -").stdout
    assert np.frombuffer(samples, "<u2") == pytest.approx(512, abs=2)
    assert codes(local.write_video(frames, out, tonemap=True, overwrite=True, **hdr)) == ["TONE_MAPPED"]
    assert ffmpeg.video(out).color == ("tv", "bt709", "bt709", "bt709")


def test_decoded_hdr10_keeps_its_static_metadata(client, out):
    source = out.with_name("in.mkv")
    display = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(40000000,50)"
    tags = "colorprim=bt2020:transfer=smpte2084:colormatrix=bt2020nc:max-cll=3000,400"
    encoding = f"-pix_fmt yuv420p10le -c:v libx265 -preset ultrafast -x265-params {display}:{tags}"
    ffmpeg.ffmpeg("-f lavfi -i testsrc2=s=64x48:d=0.08", encoding, source)
    with av.open(source) as container:
        result = client.write_video(container.decode(video=0), out, **FAST)
    assert [each.code for each in result.warnings] == ["NOT_FOR_BROWSERS"]
    log = ffmpeg.video(out).log
    assert "max_luminance=4000.0" in log and "MaxCLL=3000, MaxFALL=400" in log


def test_interlaced_frames_are_warned_of(client, out):
    source = out.with_name("in.ts")
    ffmpeg.ffmpeg("-f lavfi -i testsrc2=s=64x48:d=0.08 -vf setfield=tff -flags +ildct -c:v libx264", source)
    with av.open(source) as container:
        assert codes(client.write_video(container.decode(video=0), out, **FAST)) == ["FIELD_ORDER_LOST"]


def test_alpha_is_kept_or_flattened(local, out):
    frames, webm = [flat(np.array([200, 100, 50, 128], np.uint8))] * 2, out.with_suffix(".webm")
    assert local.write_video(frames, webm, fps=25, **FAST).warnings == ()
    assert centres(webm, pix_fmt="rgba", decoder="libvpx-vp9")[0] == pytest.approx([200, 100, 50, 128], abs=3)
    assert codes(local.write_video(frames, out, fps=25, **FAST)) == ["ALPHA_FLATTENED"]
    assert centres(out)[0] == pytest.approx([100, 50, 25], abs=3)


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (flat(COLORS[0], (63, 47)), {}, "scaled from 63x47 to 64x48"),
        (flat(COLORS[0].astype(np.float32)), {}, "were clipped"),
        (flat(COLORS[0].astype(np.uint16)), {}, "became yuv420p; the pix_fmt yuv420p10le keeps more."),
        (flat(COLORS[0].astype(np.uint16)), {"codec": "vp9", "format": "mkv"}, "became yuv420p."),
    ],
)
def test_what_is_changed_is_said(local, frame, options, words):
    heard = []
    result = local.write_video([frame], io.BytesIO(), fps=25, on_warning=heard.append, **FAST, **options)
    (warning,) = result.warnings
    assert words in warning.message and heard == [warning]


def test_a_frame_of_several_pieces_is_turned_upright(client, out):
    picture = flat(COLORS[0], (1600, 1200))
    picture[:, 800:] = COLORS[2]
    client.write_video([Frame(picture, rotation_degrees=90)], out, fps=1, size="48p", **FAST)
    (shown,) = ffmpeg.pixels(out, (48, 64), "rgb24")
    assert np.abs(shown[[8, 56], 24] - COLORS[[0, 2]]).max() <= 5


@pytest.mark.parametrize("fps", [29.97, "30000/1001", Fraction(30000, 1001)])
def test_ntsc_however_it_is_written(local, fps):
    file = io.BytesIO()
    local.write_video(shades(1), file, fps=fps, format="y4m")
    assert b" F30000:1001 " in file.getvalue()[:80]


def test_frames_keep_their_own_times_unless_there_is_an_fps(client, out):
    times = np.array([0, 0.04, 0.1, 0.5, 0.52])
    frames = [
        Frame(each, time_seconds=1.8e9 + time, duration_seconds=0.25)
        for each, time in zip(shades(5), times, strict=True)
    ]
    assert client.write_video(frames, out).output.duration_seconds == pytest.approx(0.77)
    assert ffmpeg.video(out).times == pytest.approx(times, abs=1e-4)
    client.write_video(frames, out, fps=10, overwrite=True, **FAST)
    assert ffmpeg.video(out).times == pytest.approx(np.arange(5) / 10)


def test_decoded_frames_keep_their_times(local, video, out):
    with av.open(video) as container:
        assert local.write_video(container.decode(video=0), out, **FAST).warnings == ()
    assert ffmpeg.video(out).times == pytest.approx(ffmpeg.video(video).times)
    assert ffmpeg.psnr(*(ffmpeg.pixels(each, (160, 120)) for each in (video, out))) > 30


def test_frames_that_were_read_are_written_back_exactly(local, video, out):
    result = local.write_video(local.read_frames(video, pix_fmt="yuv420p"), out, crf=0, **FAST)
    assert [each.code for each in result.warnings] == ["NOT_FOR_BROWSERS"]
    assert ffmpeg.video(out).times == pytest.approx(ffmpeg.video(video).times)
    assert np.array_equal(*(ffmpeg.pixels(each, (160, 120), "rgb24") for each in (video, out)))
    batch = local.read_batch(video, count=5)
    result = local.write_video(batch, out, overwrite=True, pix_fmt="yuv444p", crf=0, **FAST)
    assert [each.code for each in result.warnings] == ["NOT_FOR_BROWSERS"]
    assert np.abs(ffmpeg.pixels(out, (160, 120), "rgb24") - batch.array).max() <= 3


def test_times_that_go_back_are_repaired(local, out):
    frames = [Frame(shades(1)[0], time_seconds=time) for time in (0, 0.1, 0.1, 0.3)]
    assert codes(local.write_video(frames, out, **FAST)) == ["TIMESTAMPS_REPAIRED"]
    first, second, repaired, last = ffmpeg.video(out).times
    assert (first, second, last) == pytest.approx((0, 0.1, 0.3)) and second < repaired < last


def test_a_cut_of_frames_that_never_end(client, out):
    client.write_video(itertools.cycle(shades(20)), out, fps=10, start=0.5, duration=0.3, **FAST)
    assert centres(out)[:, 0] == pytest.approx([50, 60, 70], abs=2)


def test_a_ladder_of_hls_with_progress(client, tmp_path):
    heard, path = [], tmp_path / "show" / "index.m3u8"
    options = {"size": ["48p", "24p"], "keyframe_interval": 0.4, "bitrate": "100k", **FAST}
    result = client.write_video(shades(20), path, fps=25, on_progress=heard.append, **options)
    assert [(each.height, each.frames) for each in result.outputs] == [(48, 20), (24, 20)]
    assert {each.total_frames for each in heard} == {20} and heard[-1].fraction == 1
    assert centres(path)[:, 0] == pytest.approx(range(0, 200, 10), abs=3)


def test_low_latency_gives_bytes_before_the_frames_end(client):
    written = threading.Event()

    class Pipe:
        def write(self, _data):
            written.set()

    def frames():
        yield from shades(3)
        assert written.wait(60)

    assert client.write_video(frames(), Pipe(), fps=25, format="ts", low_latency=True).output.frames == 3


def test_the_frames_are_not_all_held(local):
    drawn, size = itertools.count(), (640, 480)

    class Full:
        def write(self, _data):
            raise BrokenPipeError

    frames = (flat(COLORS[0], size) for _ in zip(range(1000), drawn, strict=False))
    with pytest.raises(BrokenPipeError):
        local.write_video(frames, Full(), fps=25, format="y4m")
    assert next(drawn) < 100


@pytest.mark.parametrize(
    "error", [KeyError("mine"), MemoryError(), media.MediaError(media.Reason.CANCELLED, "")]
)
@pytest.mark.parametrize("count", [0, 3])
def test_the_callers_exception_comes_back_unchanged(client, out, error, count):
    def frames():
        yield from shades(count)
        raise error

    with pytest.raises(type(error)) as raised:
        client.write_video(frames(), out, fps=25, **FAST)
    assert raised.value is error and not list(out.parent.iterdir())


@pytest.mark.parametrize(
    ("frames", "options", "kind", "words"),
    [
        ([], {}, BadInput, "no frames"),
        (shades(1)[0], {}, BadInput, "is one picture"),
        ([np.zeros((48, 64, 3), np.int64)], {}, BadInput, "Frame 0 is int64 of shape"),
        ([np.zeros((0, 64, 3), np.uint8)], {}, BadInput, "Frame 0 is said to be 64x0"),
        ([*shades(2), np.zeros((48, 64, 4), np.uint8)], {}, BadInput, "Frame 2 has"),
        (shades(2), {"fps": None}, InvalidOption, "Frame 0 has no time of its own; give an fps"),
        ([Frame(shades(1), time_seconds=np.nan)], {"fps": None}, InvalidOption, "has the time nan"),
        (shades(2), {"fps": 0}, InvalidOption, "The fps must be"),
        (shades(2), {"fps": "30/0"}, InvalidOption, "The fps must be"),
        (shades(2), {"transfer": "pq"}, InvalidOption, "The transfer must be"),
        (shades(2), {"source_pix_fmt": "rgb23"}, InvalidOption, "did you mean rgb24"),
        (shades(2), {"start": 5}, InvalidOption, "select none of the 2 frames"),
        (shades(2), {"video_stream": 1}, InvalidOption, "one video stream"),
        (shades(2), {"fsp": 1}, TypeError, "did you mean fps"),
    ],
)
def test_bad_input_leaves_nothing(client, out, frames, options, kind, words):
    with pytest.raises(kind, match=words):
        client.write_video(frames, out, **{"fps": 25, **options})
    assert not list(out.parent.iterdir())


def test_an_existing_output_is_refused_before_a_frame_is_drawn(client, out):
    out.touch()
    frames = iter(shades(2))
    with pytest.raises(OutputError):
        client.write_video(frames, out, fps=25)
    assert len(list(frames)) == 2


@pytest.mark.parametrize(
    ("limits", "frames"),
    [
        ({"max_input_pixels": 4000}, shades(1) + shades(1, (128, 96))),
        ({"max_duration_seconds": 2}, shades(5)),
        ({"max_duration_seconds": 2}, itertools.cycle(shades(1))),
    ],
)
def test_limits(out, limits, frames):
    with LocalClient(limits=media.Limits(**limits)) as client, pytest.raises(LimitExceeded) as raised:
        client.write_video(frames, out, fps=1, **FAST)
    assert raised.value.limit in limits


def test_an_async_iterable(server, out):
    async def frames():
        for color in COLORS:
            yield flat(color)

    async def write():
        async with AsyncClient(server.address) as client:
            return await client.write_video(frames(), out, fps=25, **FAST)

    assert asyncio.run(write()).output.frames == 5
    assert np.abs(centres(out) - COLORS).max() <= 3
