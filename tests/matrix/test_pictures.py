"""What a container or a later frame says of the picture, and formats that are only just video."""

import re

import numpy as np
import pytest

from framescale.client import FramescaleError
from tests.matrix.cases import Case
from tests.matrix.parts import H264, picture
from tests.media import ffmpeg

LOSSLESS = Case("mkv", "ffv1")


def test_fields_that_only_the_container_tells_of_are_deinterlaced(shop, run):
    # A bar that moves between the fields.
    fields = "color=s=96x64:r=50:d=0.4,geq=lum=16+219*between(X-4*N\\,0\\,15):cb=128:cr=128"
    source = shop("a.mkv", f"-f lavfi -i {fields},tinterlace=interleave_top,setfield=tff -c:v huffyuv")
    path, warnings = run(source, LOSSLESS)
    combs = (np.abs(np.diff(ffmpeg.pixels(each, (96, 64)), axis=1)).mean() for each in (source, path))
    assert next(combs) > 10 * next(combs) and "DEINTERLACED" in warnings


@pytest.mark.parametrize(
    "case", [Case("mp4"), Case("ts"), Case("mov", "prores"), LOSSLESS, Case("y4m")], ids=str
)
def test_kept_fields_have_their_true_order(run, case):
    path, warnings = run("bottom field first", case)
    assert ffmpeg.video(path).scan == "B" and "FIELD_ORDER_LOST" not in warnings


@pytest.mark.parametrize("codec", ["hevc", "av1", "vp9"])
def test_a_codec_that_cannot_state_the_order_is_warned_of(run, codec):
    assert "bottom field first" in run("bottom field first", Case("mkv", codec))[1]["FIELD_ORDER_LOST"]


def test_every_frame_is_upright_when_the_rotation_changes(shop, run):
    frames = ffmpeg.pixels(run("rotation changes", LOSSLESS)[0], (96, 64))
    stored = ffmpeg.pixels(shop("a.mp4", picture(), H264), (96, 64))
    expected = np.concatenate((stored, stored[:, ::-1, ::-1]))
    assert min(map(ffmpeg.psnr, frames, expected)) > 25 and len(frames) == 100


def test_film_with_soft_pulldown_keeps_its_speed_in_y4m(run):
    video = ffmpeg.video(run("soft pulldown", Case("y4m"))[0])
    assert video.times[-1] + video.durations[-1] == pytest.approx(4, abs=0.05)


def test_full_range_greys_look_the_same_in_prores(shop, run):
    greys = "color=s=128x64:d=0.2,geq=lum=8+80*floor(X/32):cb=128:cr=128,setparams=range=pc"
    source = shop("a.mp4", f"-f lavfi -i {greys} -c:v libx264 -qp 0 -color_range pc")
    shown = ffmpeg.pixels(run(source, Case("mov", "prores"), size="128x")[0], (128, 64))
    assert shown[0, 32, 16::32] == pytest.approx([8, 88, 168, 248], abs=1)


@pytest.mark.parametrize("layout", ["yuv420p", "yuva420p"])
def test_vp8_has_the_colours_that_its_container_states(shop, run, layout):
    red = (
        f"color=0xE61A1A:s=96x64:d=0.2,format=rgb24,scale=out_range=pc:out_color_matrix=bt709,format={layout}"
    )
    tags = "-color_range pc -colorspace bt709"
    source = shop("a.webm", f"-f lavfi -i {red} -c:v libvpx -auto-alt-ref 0", tags)
    shown = ffmpeg.pixels(run(source, Case("mp4"))[0], (96, 64), "rgb24")
    assert shown[0, 8, 8] == pytest.approx([0xE6, 0x1A, 0x1A], abs=4)


def test_prores_becomes_4444_to_hold_alpha(run):
    path, warnings = run("alpha", Case("mov", "prores"), preset="hq", pix_fmt="yuva444p10le")
    alpha = ffmpeg.pixels(path, (96, 64), "rgba")[..., 3].mean(axis=(1, 2))
    assert alpha == pytest.approx(np.arange(25) * 255 / 25, abs=3)
    assert "(4444)" in ffmpeg.header(path) and "4444" in warnings["PROFILE_CHANGED"]


@pytest.mark.parametrize("size", [(96, 64), (1280, 720)])
def test_rgb_has_its_colours_when_read_from_y4m(shop, run, size):
    source = shop("a.mkv", "-f lavfi -i color=0x20C040:s=192x108:d=0.04,format=rgb24 -c:v png")
    path, _ = run(source, Case("y4m"), size="{}x{}".format(*size), fit="stretch")
    assert ffmpeg.pixels(path, size, "rgb24")[0, 8, 8] == pytest.approx([0x20, 0xC0, 0x40], abs=3)


@pytest.mark.parametrize("kind", ["animated AVIF", "motion photo", "bare MPEG-1"])
def test_each_frame_comes_once(run, kind):
    assert not run(kind, Case("mp4"))[1]


def test_an_animated_webp_gives_its_frames_or_is_refused_as_one(shop, run):
    source = shop("a.webp", picture(1, 10), "-c:v libwebp_anim")
    try:
        assert ffmpeg.video(run(source, Case("mp4"))[0]).times == pytest.approx(np.arange(10) / 10)
    except FramescaleError as error:
        assert "animated WebP" in str(error)


def test_a_photo_with_a_second_picture_is_a_still(shop, run):
    still = shop("still.jpg", picture(), "-frames:v 1").read_bytes()
    marked = still[:2] + b"\xff\xe2\0\x0eMPF\0MM\0*\0\0\0\x08" + still[2:]
    with pytest.raises(FramescaleError, match="still"):
        run(shop.written("a.jpg", marked, still), Case("mp4"))


@pytest.mark.parametrize("damage", ["a frame's mark", "the end"])
def test_a_gif_that_loses_frames_is_damaged(shop, run, damage):
    data = shop("a.gif", picture(1, 10)).read_bytes()
    at = [each.start() for each in re.finditer(b"\x21\xf9\x04", data)][6]
    source = shop.written("a.gif", data[:at], b"\x3b" + data[at + 1 :] if damage == "a frame's mark" else b"")
    with pytest.raises(FramescaleError) as caught:
        run(source, Case("mp4"))
    assert caught.value.reason == "DAMAGED_INPUT"
    assert "INPUT_DAMAGED" in run(source, Case("mp4"), salvage=True)[1]


@pytest.mark.parametrize("case", [Case("mp4", "hevc"), Case("mkv", "av1")], ids=str)
def test_valid_primaries_outlive_an_invalid_luminance(run, case):
    path, warnings = run("HDR of no luminance", case)
    red = re.search(r"Mastering display metadata.* r\(([\d.]+),([\d.]+)\)", ffmpeg.video(path).log, re.I)
    assert tuple(map(float, red.groups())) == pytest.approx((0.68, 0.32), abs=0.001)
    assert "HDR_METADATA_DROPPED" not in warnings


def test_m2ts_has_packets_of_192_bytes(run):
    data = run("plain", Case("m2ts"))[0].read_bytes()
    assert len(data) % 192 == 0 and set(data[4::192]) == {0x47}


@pytest.mark.parametrize("format", ["ts", "m2ts", "hls"])
def test_a_transport_stream_of_few_packets_is_known_for_one(shop, run, format):
    source = shop("a.mp4", "-f lavfi -i color=s=96x64:d=0.08", H264)
    assert len(ffmpeg.video(run(source, Case(format))[0]).times) == 2


@pytest.mark.parametrize("case", [Case("mov"), Case("mp4"), Case("mp4", streamed=True)], ids=str)
def test_a_cameras_tags_stay_unless_stripped(run, case):
    tags = ("make: Acme", "model: One", "creationdate: 2020-05-01T10:00:00+0900")
    header = ffmpeg.header(run("camera tags", case)[0])
    assert all(f"com.apple.quicktime.{tag}" in header for tag in tags)
    assert b"Acme" not in run("camera tags", case, strip_metadata=True)[0].read_bytes()
