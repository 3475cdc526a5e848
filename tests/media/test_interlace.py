import numpy as np
import pytest

from tests.media import ffmpeg
from tests.media.jobs import LOSSLESS, NOISE, from_array

MOVING = "-f lavfi -i testsrc2=s=192x128:r=50:d=1,scroll=h=0.02"


def interlaced(make, order="tff"):
    return make(
        "fields.ts", MOVING, f"-vf interlace=scan={order}:lowpass=0 -c:v mpeg2video -q:v 2 -flags +ildct+ilme"
    )


@pytest.mark.parametrize("order", ["tff", "bff"])
def test_flagged_video_is_deinterlaced_one_frame_per_field(make, scale, order):
    source = interlaced(make, order)
    done = scale(source, "100%", **LOSSLESS)
    video = done.video()
    assert video.scan == "P" and "DEINTERLACED" in done.warnings
    assert video.times == pytest.approx(np.arange(50) / 50)
    assert done.likeness(source, "bwdif=send_field", "gray") > 50
    halved = scale(source, "100%", max_fps="30", **LOSSLESS)
    assert halved.video().times == pytest.approx(np.arange(25) / 25)
    assert (
        halved.likeness(source, "bwdif=send_frame", "gray")
        > 50
        > 30
        > halved.likeness(source, pix_fmt="gray")
    )


def test_the_flag_can_be_ignored(make, scale):
    done = scale(interlaced(make), "100%", interlace="ignore", **LOSSLESS)
    assert done.likeness(interlaced(make), pix_fmt="gray") > 50 and "DEINTERLACED" not in done.warnings


@pytest.mark.parametrize(("order", "scan"), [("tff", "T"), ("bff", "B")])
@pytest.mark.parametrize(
    "options", [{"format": "ts", "crf": 1}, LOSSLESS, {"format": "mov", "codec": "prores"}]
)
def test_fields_can_be_scaled_separately(scale, tmp_path, order, scan, options):
    planes = [np.tile(np.array([[40], [200]], np.uint8), (64, 192)), np.full((2, 64, 96), 128, np.uint8)]
    source = from_array(
        tmp_path / "comb.mkv", planes, "yuv420p", (192, 128), f"-vf setfield={order} -c:v ffv1"
    )
    done = scale(source, interlace="fields", **options)
    luma = ffmpeg.planes(done.path, done.size)[0]
    assert np.abs(luma[::2] - 40).max() <= 2 and np.abs(luma[1::2] - 200).max() <= 2
    assert done.video().scan == scan


def test_video_that_turns_interlaced_midway_loses_no_frame(make, scale, tmp_path):
    progressive = make("frames.ts", "-f lavfi -i testsrc2=s=192x128:r=25:d=1 -c:v mpeg2video")
    (source := tmp_path / "mixed.ts").write_bytes(progressive.read_bytes() + interlaced(make).read_bytes())
    done = scale(source)
    assert done.video().times == pytest.approx([*np.arange(25) / 25, *(1 + np.arange(50) / 50)])
    assert "DEINTERLACED" in done.warnings


@pytest.mark.parametrize("encoding", ["-c:v libx264 -qp 0", "-c:v ffv1 -pix_fmt yuv422p10le"])
def test_combed_video_that_is_flagged_progressive_can_be_forced(make, scale, encoding):
    source = make("combed.mkv", MOVING, "-vf interlace=lowpass=0,setfield=prog", encoding)
    assert "DEINTERLACED" not in scale(source).warnings
    done = scale(source, "100%", interlace="force", max_fps="25", **LOSSLESS)
    assert (
        done.likeness(source, "bwdif=send_frame:tff", "gray")
        > 50
        > 30
        > done.likeness(source, pix_fmt="gray")
    )


FILM = "-f lavfi -i testsrc2=s=192x128:r=24000/1001:d=2,scroll=h=0.02"


@pytest.mark.parametrize(
    ("filters", "encoding"),
    [
        ("telecine,setfield=tff", "-c:v mpeg2video -q:v 1 -flags +ildct+ilme"),
        ("telecine=first_field=bottom,setfield=bff", "-c:v ffv1"),
        ("telecine=pattern=32,setfield=prog", "-c:v libx264 -qp 0"),
        ("format=yuv422p10le,telecine", "-c:v ffv1"),
    ],
)
def test_telecined_film_gets_its_own_frames_back(make, scale, filters, encoding):
    source = make("a.mkv", FILM, NOISE, f"-vf {filters} {encoding} -c:a pcm_s16le")
    done, film = scale(source, "100%", interlace="telecine", **LOSSLESS), make("film.mkv", FILM, "-c:v ffv1")
    assert done.video().times == pytest.approx(np.arange(48) * 1001 / 24000, abs=0.003)
    pairs = zip(done.pixels(), ffmpeg.pixels(film, done.size), strict=True)
    assert min(ffmpeg.psnr(*pair) for pair in pairs) > 38
    assert done.lag(source) == pytest.approx(0, abs=0.002) and "DEINTERLACED" not in done.warnings


def test_restoring_film_keeps_every_bit(make, scale):
    film = make("film.mkv", FILM + ",format=yuv422p10le,geq=lum(X\\,Y)+mod(X\\,4):cb(X\\,Y)", "-c:v ffv1")
    done = scale(
        make("a.mkv", "-i", film, "-vf telecine -c:v ffv1"), "100%", interlace="telecine", **LOSSLESS
    )
    ours, theirs = (ffmpeg.ffmpeg("-i", each, "-f md5 -").stdout for each in (done.path, film))
    assert ours == theirs


def test_telecined_rgb_keeps_its_colors(make, scale):
    source = make("a.mkv", FILM, "-vf format=gbrp,telecine -c:v utvideo")
    done = scale(source, "100%", interlace="telecine", **LOSSLESS)
    assert done.output.frames == 48
    assert (
        ffmpeg.psnr(
            done.pixels("rgb24"),
            ffmpeg.pixels(make("rgb.mkv", FILM, "-vf format=gbrp -c:v utvideo"), done.size, "rgb24"),
        )
        > 38
    )


@pytest.mark.parametrize("rate", ["24000/1001", "25"])
def test_video_without_pulldown_loses_no_frame(make, scale, rate):
    source = make("a.mkv", f"-f lavfi -i testsrc2=s=192x128:r={rate}:d=1 -c:v ffv1")
    done = scale(source, "100%", interlace="telecine", **LOSSLESS)
    assert done.video().times == pytest.approx(ffmpeg.video(source).times, abs=0.001)


def test_video_that_is_no_film_is_deinterlaced_with_a_warning(make, scale):
    done = scale(interlaced(make), "100%", interlace="telecine", **LOSSLESS)
    assert (
        done.likeness(interlaced(make), "bwdif=send_frame", "gray") > 35
        and "no match" in done.warnings["DEINTERLACED"]
    )
