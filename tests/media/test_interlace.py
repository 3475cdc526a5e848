import numpy as np
import pytest

from tests.media import ffmpeg
from tests.media.jobs import LOSSLESS, from_array

MOVING = "-f lavfi -i testsrc2=s=192x128:r=50:d=1,scroll=h=0.02"


def interlaced(make, order="tff"):
    return make(
        "fields.ts", MOVING, f"-vf interlace=scan={order}:lowpass=0 -c:v mpeg2video -q:v 2 -flags +ildct+ilme"
    )


@pytest.mark.parametrize("order", ["tff", "bff"])
def test_flagged_video_is_deinterlaced_one_frame_per_frame(make, scale, order):
    source = interlaced(make, order)
    done = scale(source, "100%", **LOSSLESS)
    video = done.video()
    assert video.scan == "P" and "DEINTERLACED" in done.warnings
    assert video.times == pytest.approx(np.arange(25) / 25)
    assert done.likeness(source, "bwdif=send_frame", "gray") > 50 > 30 > done.likeness(source, pix_fmt="gray")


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
    assert done.video().times == pytest.approx(np.arange(50) / 25) and "DEINTERLACED" in done.warnings
