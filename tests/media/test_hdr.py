import re

import numpy as np
import pytest

from framescale.media import Reason
from tests.media import ffmpeg
from tests.media.jobs import LOSSLESS, SHORT, from_array

TAGS = "-vf setparams=range=tv:colorspace=bt2020nc:color_primaries=bt2020:color_trc={}"
X265 = "-c:v libx265 -preset ultrafast -x265-params log-level=none"
LEVELS = (
    ":max-cll=3210,321:master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(40000000,50)"
)


@pytest.fixture
def hdr10(make):
    return make("hdr10.mp4", SHORT, TAGS.format("smpte2084"), "-pix_fmt yuv420p10le", X265 + LEVELS)


@pytest.mark.parametrize(
    ("format", "options", "codec"),
    [
        ("mp4", {}, "hevc"),
        ("ts", {}, "hevc"),
        ("webm", {}, "av1"),
        ("mkv", {"codec": "ffv1"}, "ffv1"),
        ("mp4", {"codec": "av1"}, "av1"),
        ("mkv", {"codec": "h264"}, "h264"),
        ("mp4", {"streamed": True}, "hevc"),
    ],
)
def test_hdr10_keeps_its_depth_tags_and_light_levels(scale, hdr10, format, options, codec):
    done = scale(hdr10, format=format, **options)
    video = done.video()
    assert ffmpeg.streams(done.path) == [codec] and video.pix_fmt == "yuv420p10le"
    assert video.color == ("tv", "bt2020nc", "bt2020", "smpte2084")
    assert "MaxCLL=3210, MaxFALL=321" in video.log
    display = re.search(
        r"r\((.*?),(.*?)\) g\((.*?),(.*?)\) .* min_luminance=(.*?), max_luminance=(\S+)", video.log
    )
    assert list(map(float, display.groups())) == pytest.approx(
        [0.68, 0.32, 0.265, 0.69, 0.005, 4000], abs=2e-4
    )


@pytest.mark.parametrize("format", ["mp4", "mov"])
def test_hevc_is_tagged_for_apples_players(scale, hdr10, format):
    assert "(hvc1 /" in ffmpeg.header(scale(hdr10, format=format).path)


def test_eight_bits_are_refused_unless_tone_mapped(scale, refusal, hdr10):
    assert refusal(hdr10, pix_fmt="yuv420p").reason == Reason.HDR_NEEDS_TONEMAP
    done = scale(hdr10, tonemap=True)
    video = done.video()
    assert (done.output.codec, video.pix_fmt, video.color) == ("h264", "yuv420p", ("tv", *["bt709"] * 3))
    assert "TONE_MAPPED" in done.warnings and "MaxCLL" not in video.log


def test_tone_mapping_leaves_sdr_alone(make, scale):
    source = make("sdr.mkv", SHORT, "-c:v ffv1")
    assert np.array_equal(
        scale(source, tonemap=True, **LOSSLESS).pixels(), scale(source, **LOSSLESS).pixels()
    )


@pytest.mark.parametrize(
    ("transfer", "signals"),
    # Black, 18% grey (26 cd/m²), reference white (203) and 1,000 cd/m², as ITU-R BT.2408 gives them.
    [("smpte2084", [0, 0.38, 0.58, 0.752]), ("arib-std-b67", [0, 0.38, 0.75, 1])],
)
def test_tone_mapping_keeps_mid_tones_and_rolls_off_highlights(scale, tmp_path, transfer, signals):
    luma = np.tile(np.repeat(64 + 876 * np.array(signals), 16), (16, 1)).round().astype(np.uint16)
    planes = [luma, np.full((2, 8, 32), 512, np.uint16)]
    source = from_array(
        tmp_path / "steps.mkv", planes, "yuv420p10le", (64, 16), TAGS.format(transfer) + " -c:v ffv1"
    )
    done = scale(source, "100%", tonemap=True, crf=0)
    luma, blue, red = ffmpeg.planes(done.path, done.size)
    black, grey, white, peak = (luma[8, 8::16] - 16) / 219
    assert (black, grey, peak) == pytest.approx([0, (26 / 203) ** (1 / 2.4), 1], abs=0.01)
    assert 0.85 < white < 0.95 and np.abs(np.array([blue, red]) - 128).max() <= 1


def test_tone_mapping_undoes_zimgs_conversion_of_dim_colours(make, scale):
    bars = "-f lavfi -i smptehdbars=s=192x128:d=0.04 -vf format=gbrp,colorlevels=romax=.6:gomax=.6:bomax=.6"
    sdr = make("sdr.mkv", bars + ",setparams=color_primaries=bt709:color_trc=bt709 -c:v ffv1")
    to_pq = "zscale=p=bt2020:t=smpte2084:m=bt2020nc:r=tv:npl=203,format=yuv444p10le"
    done = scale(
        make("pq.mkv", "-i", sdr, f"-vf {to_pq} -c:v ffv1"),
        "100%",
        tonemap=True,
        pix_fmt="gbrp10le",
        **LOSSLESS,
    )
    assert done.likeness(sdr) > 33


def with_dolby_vision(source, path, profile, compatibility):
    """The configuration record, which is what players go by, after the `hvcC` box."""
    data = source.read_bytes()
    at = data.index(b"hvcC") - 4
    end = at + int.from_bytes(data[at : at + 4])
    record = bytes([1, 0, profile << 1, 4 << 3 | 0b101, compatibility << 4]).ljust(24, b"\0")
    box = b"\0\0\0\x20" + (b"dvvC" if profile > 7 else b"dvcC") + record
    edited = bytearray(data[:end] + box + data[end:])
    for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"hev1"):
        at = edited.index(name, data.rindex(b"moov") - 1) - 4
        edited[at : at + 4] = (int.from_bytes(edited[at : at + 4]) + len(box)).to_bytes(4)
    path.write_bytes(edited)
    assert f"profile: {profile}" in ffmpeg.header(path)
    return path


def test_a_claim_of_dolby_vision_that_no_frame_bears_out_is_not_passed_on(scale, hdr10, tmp_path):
    done = scale(with_dolby_vision(hdr10, tmp_path / "8.mp4", 8, 1))
    assert done.accepted.source.video.dolby_vision_profile == 8
    assert done.video().color[3] == "smpte2084" and "DOVI" not in ffmpeg.header(done.path)


def test_dolby_vision_5_is_refused(refusal, hdr10, tmp_path):
    error = refusal(with_dolby_vision(hdr10, tmp_path / "5.mp4", 5, 0))
    assert error.reason == Reason.UNSUPPORTED_INPUT and "profile 5" in error.message
