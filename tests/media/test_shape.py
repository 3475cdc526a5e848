"""Size, orientation and aspect ratio."""

import numpy as np
import pytest

from framescale.media import Reason
from tests.media import ffmpeg
from tests.media.jobs import H264, LOSSLESS, SHORT, from_array

ORIENTATIONS = [(degrees, flip) for degrees in (0, 90, 180, 270) for flip in (False, True)]


def oriented(make, source, degrees, flip):
    return make(
        "turned.mp4", f"-display_rotation {degrees}", "-display_hflip" * flip, "-i", source, "-c copy"
    )


@pytest.fixture
def plain(make):
    return make("short.mp4", SHORT, H264)


@pytest.mark.parametrize(("degrees", "flip"), ORIENTATIONS)
def test_pixels_are_turned_upright_and_no_matrix_is_left(make, scale, plain, degrees, flip):
    source = oriented(make, plain, degrees, flip)
    done = scale(source, "64p", crf=4, kernel="lanczos3")
    assert done.size == ((64, 96) if degrees % 180 else (96, 64))
    assert "isplay" not in ffmpeg.header(done.path)
    assert done.likeness(source) > 18
    assert done.likeness(source, pix_fmt="gray") > 40
    assert done.accepted.source.video.mirrored == flip
    assert flip or done.accepted.source.video.rotation == -degrees % 360


@pytest.mark.parametrize("pix_fmt", ["yuv420p", "yuv422p", "yuv444p"])
def test_a_crop_is_in_displayed_pixels(make, scale, plain, pix_fmt):
    source = oriented(make, plain, 270, True)
    done = scale(source, "100%", crop=(10, 40, 100, 60), pix_fmt=pix_fmt, **LOSSLESS)
    assert done.size == (100, 60)
    assert done.likeness(source, "crop=100:60:10:40", "gray") > 50


@pytest.mark.parametrize(
    ("degrees", "filters", "size"),
    [
        (90, "transpose=clock", (60, 100)),
        (180, "hflip,vflip", (100, 60)),
        (-90, "transpose=cclock", (60, 100)),
    ],
)
def test_quarter_turns_come_after_the_crop_and_before_the_size(scale, plain, degrees, filters, size):
    done = scale(plain, f"{size[0]}x", rotate=degrees, crop=(20, 10, 100, 60), **LOSSLESS)
    assert done.size == size
    assert done.likeness(plain, f"crop=100:60:20:10,{filters}", "gray") > 50


def test_any_other_angle_turns_the_picture_clockwise_inside_its_frame(scale, tmp_path):
    y, x = np.mgrid[:128, :192]
    spot = 250 * np.exp(-((x - 135.5) ** 2 + (y - 63.5) ** 2) / 30)
    source = from_array(tmp_path / "spot.mkv", [spot.astype(np.uint8)], "gray", (192, 128))
    done = scale(source, "50%", rotate=30, **LOSSLESS)
    frame = done.pixels()[0]
    y, x = np.mgrid[:64, :96]
    assert done.size == (96, 64)
    assert np.average(x, weights=frame) == pytest.approx(47.5 + 20 * np.cos(np.pi / 6), abs=0.1)
    assert np.average(y, weights=frame) == pytest.approx(31.5 + 10, abs=0.1)


def test_the_containers_aspect_ratio_wins(make, scale, plain):
    done = scale(make("wide.mkv", "-i", plain, "-c copy -aspect 16:9"), "x72")
    assert (done.video().size, done.video().sar) == ((128, 72), "1/1")


@pytest.mark.parametrize(("sar", "size"), [("2", (192, 64)), ("1/2", (48, 64)), ("0", (96, 64))])
def test_pixels_become_square_and_an_unknown_ratio_is_square(make, scale, sar, size):
    assert scale(make("sar.ts", SHORT, f"-vf setsar={sar}", H264), "x64").size == size


def test_the_ratio_of_a_turned_video_applies_before_the_turn(make, scale):
    source = oriented(make, make("sar.mp4", SHORT, "-vf setsar=2", H264), 90, False)
    assert scale(source, "64x").size == (64, 192)


def test_a_crop_that_the_container_asks_for_is_applied(scale, plain, tmp_path):
    data = plain.read_bytes()
    at = data.index(b"btrt") - 4
    end = at + int.from_bytes(data[at : at + 4])
    aperture = b"\0\0\0\x28clap" + b"".join(n.to_bytes(4) for n in (160, 1, 96, 1, 0, 1, 0, 1))
    edited = bytearray(data[:end] + aperture + data[end:])
    for box in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        at = edited.index(box, data.rindex(b"moov") - 1) - 4
        edited[at : at + 4] = (int.from_bytes(edited[at : at + 4]) + len(aperture)).to_bytes(4)
    (source := tmp_path / "aperture.mp4").write_bytes(edited)
    done = scale(source, "100%", **LOSSLESS)
    assert done.size == (160, 96)
    assert done.likeness(plain, "crop=160:96", "gray") > 50


@pytest.fixture
def odd(make):
    return make("odd.mkv", SHORT, "-vf scale=97:65,setsar=1 -c:v ffv1")


def test_derived_sides_suit_the_encoder(scale, odd):
    done = scale(odd, "100%", crf=4)
    assert done.video().size == (98, 66)
    assert done.likeness(odd, pix_fmt="gray") > 38
    assert scale(odd, "100%", "webm").video().size == (97, 65)


def test_an_odd_size_that_the_encoder_cannot_take_is_refused_naming_the_nearest(refusal, odd):
    error = refusal(odd, "97x65", fit="stretch")
    assert error.reason == Reason.INVALID_SIZE and "96x64" in error.message


def test_a_size_too_small_for_the_encoder_is_refused_naming_the_nearest(refusal, plain):
    assert "16x16" in refusal(plain, "12x", codec="hevc").message


@pytest.mark.parametrize("format", ["mp4", "webm"])
def test_the_smallest_sizes_work(make, scale, plain, format):
    assert scale(plain, "2x2", format, fit="stretch").video().size == (2, 2)
    assert scale(
        make("dot.mkv", SHORT, "-vf format=gray,scale=1:1,setsar=1 -c:v ffv1"), "16x", format
    ).size == (16, 16)


@pytest.mark.parametrize(
    ("fit", "size", "filters"),
    [
        ("contain", (96, 64), ""),
        ("stretch", (96, 96), ""),
        ("cover", (96, 96), "crop=128:128"),
        ("pad", (96, 96), "pad=192:192:0:32"),
    ],
)
def test_fits(scale, plain, fit, size, filters):
    done = scale(plain, "96x96", fit=fit, **LOSSLESS)
    assert done.size == size
    assert done.likeness(plain, filters, "gray") > 34


def test_fine_stripes_become_flat_grey(scale, tmp_path):
    stripes = np.tile(np.array([0, 255], np.uint8), (64, 128))
    done = scale(from_array(tmp_path / "stripes.mkv", [stripes], "gray", (256, 64)), "50x", crf=0)
    assert np.abs(done.pixels()[0][:, 4:-4] - 127.5).max() <= 1.5


def test_a_change_of_size_midway_keeps_one_size_with_bars(make, scale, tmp_path):
    white = "-f lavfi -i color=white:s={}:r=25:d=2 -c:v libx264 -pix_fmt {}"
    parts = [
        make("part.ts", white.format(*each)) for each in (("192x128", "yuv420p"), ("96x96", "yuv444p10le"))
    ]
    (source := tmp_path / "joined.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    done = scale(source, "96x", crf=0)
    frames = done.pixels()
    assert frames.shape == (100, 64, 96) and "SOURCE_CHANGED" in done.warnings
    assert np.diff(done.video().times) == pytest.approx(0.04)
    assert frames[:50].min() == frames[50:, :, 16:80].min() == 255
    assert frames[50:, :, :16].max() == frames[50:, :, 80:].max() == 0


def test_a_change_of_aspect_ratio_midway_gets_bars_from_its_first_frame(make, scale, tmp_path):
    white = "-f lavfi -i color=white:s=192x128:r=25:d=1 -c:v mpeg2video -bf 2 -q:v 2 -aspect {}"
    (source := tmp_path / "joined.ts").write_bytes(
        b"".join(make("part.ts", white.format(aspect)).read_bytes() for aspect in ("16:9", "4:3"))
    )
    edge = scale(source, "128x", crf=0).pixels()[:, 36, 4]
    assert list(edge > 128) == [True] * 25 + [False] * 25


def test_a_crop_may_be_a_list(scale, make):
    assert scale(make("short.mp4", SHORT, H264), size="100%", crop=[0, 0, 64, 48]).size == (64, 48)
