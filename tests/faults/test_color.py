"""Colours and transparency come out as a viewer of the source sees them."""

import io

import numpy as np
import pytest
from PIL import Image, ImageCms, ImageSequence

from tests.matrix import parts
from tests.matrix.kinds import with_boxes
from tests.media import ffmpeg
from tests.media.jobs import H264

GREEN, GRAY = (120, 90), (200, 90)
"""Where the given files have those patches."""
ADOBE_RGB = parts.icc_profile(
    [(0.60974, 0.31111, 0.01947), (0.20528, 0.62567, 0.06087), (0.14919, 0.06322, 0.74457)], 1.8
)
"""With a gamma of its own, so that no tags mean the same."""


def color_at(done, point):
    if done.path.suffix in (".jpg", ".png"):
        return Image.open(done.path).convert("RGB").getpixel(point)
    return tuple(
        ffmpeg.pixels(done.path, done.size, "rgb24", "scale=flags=accurate_rnd+full_chroma_int")[0][
            point[::-1]
        ]
    )


def profiled(shop, profile, color="0x78a078"):
    tags = "scale=out_color_matrix=bt709,setparams=colorspace=bt709"
    patch = shop("a.mp4", f"-f lavfi -i color={color}:s=64x64:d=1,format=rgb24,{tags}", H264, "-g 5")
    return with_boxes(lambda _: patch, b"avc1", parts.box(b"colr", b"prof", profile))(shop)


def by_little_cms(profile, color):
    given = ImageCms.ImageCmsProfile(io.BytesIO(profile))
    shown = ImageCms.profileToProfile(Image.new("RGB", (1, 1), color), given, ImageCms.createProfile("sRGB"))
    return shown.getpixel((0, 0))


@pytest.mark.parametrize(("name", "options"), [("a.jpg", {}), ("a.mp4", {"web": True})])
def test_a_profile_is_applied_where_colors_become_srgb(scale, fault, name, options):
    done = scale(fault("icc_p3.mp4"), name, size="100%", **options)
    assert color_at(done, GREEN) == pytest.approx((40, 184, 76), abs=4)


@pytest.mark.parametrize("name", ["a.mp4", "a.mov", "a.mkv", "a.ts"])
def test_a_profile_is_kept_and_also_stated_by_tags(scale, fault, name):
    path = scale(fault("icc_p3.mp4"), name).path
    assert ffmpeg.video(path).color[2:] == ("smpte432", "iec61966-2-1")
    assert ("ICC Profile" in ffmpeg.header(path)) == (path.suffix in (".mp4", ".mov"))


@pytest.mark.parametrize("color", ["#78a078", "#404040", "#b4645a"])
def test_a_profile_that_no_tags_can_state_is_kept_or_applied(scale, shop, color):
    source = profiled(shop, ADOBE_RGB, color.replace("#", "0x"))
    kept = scale(source)
    assert ADOBE_RGB in kept.path.read_bytes() and kept.is_split_if_asked
    assert color_at(kept, (8, 8)) == pytest.approx(Image.new("RGB", (1, 1), color).getpixel((0, 0)), abs=3)
    for name in ("a.mkv", "a.png"):
        assert color_at(scale(source, name), (8, 8)) == pytest.approx(by_little_cms(ADOBE_RGB, color), abs=4)


def test_a_profile_that_cannot_be_read_is_warned_of(scale, shop):
    assert "ICC profile" in scale(profiled(shop, ADOBE_RGB[:200]), "a.mkv").warnings["DATA_DROPPED"]


def test_srgb_keeps_its_values_in_a_video_for_the_web_and_in_its_poster(scale, fault):
    for name in ("a.mp4", "a.jpg"):
        done = scale(fault("srgb_tagged.mp4"), name, size="100%", web=True)
        assert color_at(done, GRAY) == pytest.approx((64, 64, 64), abs=1) and not done.warnings


def test_arrays_of_rgb_have_the_colors_of_a_still(reader, fault, shop):
    for name, expected in {"bt2020_sdr.mp4": (64, 176, 86), "icc_p3.mp4": (40, 184, 76)}.items():
        frame = next(reader.read_frames(fault(name)))
        assert (
            frame.array[GREEN[::-1]].tolist() == pytest.approx(expected, abs=3) and frame.primaries == "bt709"
        )
    frame = next(reader.read_frames(profiled(shop, ADOBE_RGB)))
    assert frame.array[8, 8].tolist() == pytest.approx(by_little_cms(ADOBE_RGB, "#78a078"), abs=4)


def test_the_sources_own_format_gives_the_stored_values(reader, fault):
    stored = ffmpeg.ffmpeg("-i", source := fault("depth_12_bits.mp4"), "-f rawvideo -").stdout
    found = reader.read_batch(source, pix_fmt="gray12le").array
    assert found.tobytes() == stored and {128, 3840} <= set(np.unique(found).tolist())


@pytest.mark.parametrize("mode", ["P", "PA", "CMYK", "YCbCr", "1", "LA", "float64"])
def test_pictures_in_any_mode_are_written_in_their_colors(reader, tmp_path, mode):
    image = Image.new("RGB", (64, 48), (204, 51, 102))
    image = (
        image.convert("P").convert(mode)
        if mode == "PA"
        else image.convert(mode.replace("float64", "RGB"), dither=0)
    )
    frame = np.asarray(image) / 255 if mode == "float64" else image
    reader.write_video([frame] * 3, path := tmp_path / "a.mp4", fps=10)
    expected = image.convert("RGB").getpixel((8, 8))
    assert ffmpeg.pixels(path, (64, 48), "rgb24")[2, 8, 8] == pytest.approx(expected, abs=4)


def test_the_frames_of_an_animation_are_written_as_pillow_gives_them(reader, fault, tmp_path):
    for name in ("palette_frames.png", "plays_once.gif"):
        reader.write_video(
            ImageSequence.Iterator(Image.open(fault(name))), path := tmp_path / f"{name}.mp4", fps=10
        )
        expected = [
            np.asarray(each.convert("RGB")) for each in ImageSequence.Iterator(Image.open(fault(name)))
        ]
        assert ffmpeg.psnr(ffmpeg.pixels(path, (120, 80), "rgb24"), np.array(expected)) > 25


def test_the_alpha_of_an_avif_is_kept(scale, fault):
    video = scale(fault("alpha.avif"), "a.webm")
    alpha = ffmpeg.pixels(video.path, video.size, "rgba", decoder="libvpx-vp9")[..., 3]
    assert (
        len(alpha) == 5 and alpha[..., :12].max() < 8 and alpha[..., 20:].min() > 247 and not video.warnings
    )
    for frame in ImageSequence.Iterator(Image.open(scale(fault("alpha.avif"), "a.gif").path)):
        assert [frame.convert("RGBA").getpixel((x, 9))[3] for x in (4, 28)] == [0, 255]


def test_each_frame_of_a_gif_has_its_own_transparency(scale, fault):
    source = fault("opaque_then_transparent.png")
    expected, found = (
        np.array([each.convert("RGBA").getchannel("A") for each in ImageSequence.Iterator(Image.open(path))])
        for path in (source, scale(source, "a.gif", size="100%").path)
    )
    assert expected[0].min() == 255 and expected[1].min() == 0 and np.array_equal(found, expected)


def test_the_shortest_delays_last_as_long_as_in_a_browser(scale, fault):
    done = scale(fault("delays_of_10ms.gif"))
    assert ffmpeg.video(done.path).times == pytest.approx(np.arange(8) / 10)
    assert done.result.outputs[0].duration_seconds == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("name", "options", "repeats"),
    [
        ("a.gif", "-loop -1", None),
        ("a.gif", "-loop 3", 3),
        ("a.gif", "", 0),
        ("a.apng", "-plays 3", 2),
        ("a.mp4", "", 0),
    ],
)
def test_a_gif_repeats_as_often_as_its_source(scale, shop, name, options, repeats):
    done = scale(shop(name, parts.picture(0.3, 10), options), "a.gif")
    assert Image.open(done.path).info.get("loop") == repeats


def test_a_gif_gets_no_warning_about_its_colors(scale, fault):
    assert not scale(fault("plays_once.gif"), web=True).warnings
