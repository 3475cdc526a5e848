"""`--colorspace bt709`, against the standards' formulas."""

import numpy as np
import pytest

from framescale import media
from tests.media import ffmpeg, standards
from tests.media.jobs import H264, LOSSLESS, SHORT, from_array

SIZE = (64, 48)
WIDE = "-f lavfi -i color=gray:s=1296x864:r=25:d=2"
BT709 = ("tv", "bt709", "bt709", "bt709")
CONVERTED = {"colorspace": "bt709", "pix_fmt": "yuv444p", **LOSSLESS}


def tagging(range, matrix, primaries, transfer):
    return f"-vf setparams=range={range}:colorspace={matrix}:color_primaries={primaries}:color_trc={transfer}"


def video_of(folder, yuv, *tags):
    size, untouched = yuv.shape[1::-1], f"-color_range {tags[0]} -colorspace {tags[1]}"
    return from_array(
        folder / "in.mkv",
        standards.planes_of(yuv),
        "yuv444p",
        size,
        f"{tagging(*tags)} {untouched} -c:v ffv1",
        untouched,
    )


def yuv_of(done):
    data = ffmpeg.ffmpeg("-i", done.path, "-frames:v 1 -f rawvideo -").stdout
    return np.moveaxis(np.frombuffer(data, np.uint8).reshape(3, *done.size[::-1]), 0, -1).astype(float)


@pytest.mark.parametrize(
    "tags",
    [
        ("tv", "smpte170m", "bt709", "bt709"),
        ("pc", "bt709", "bt709", "bt709"),
        ("tv", "smpte170m", "smpte170m", "smpte170m"),
        ("pc", "bt470bg", "bt470bg", "smpte170m"),
        ("tv", "bt2020nc", "bt2020", "bt2020-10"),
        ("pc", "bt709", "smpte432", "iec61966-2-1"),
    ],
    ids=" ".join,
)
def test_range_matrix_primaries_and_transfer_are_converted_and_tagged(scale, tmp_path, tags):
    levels, matrix, primaries, transfer = tags
    yuv = standards.to_yuv(standards.muted(SIZE), matrix, levels == "pc").round()
    done = scale(video_of(tmp_path, yuv, *tags), "100%", **CONVERTED)
    rgb = standards.to_bt709(standards.to_rgb(yuv, matrix, levels == "pc"), primaries, transfer)
    assert np.abs(yuv_of(done) - standards.to_yuv(rgb, "bt709")).max() <= 1
    assert done.video().color == BT709
    assert list(done.warnings) == ["COLOR_CONVERTED"] * (primaries in ("bt2020", "smpte432"))
    assert "convert colours to BT.709" in done.accepted.outputs[0].steps


def test_bt709_is_left_as_it_is(scale, tmp_path):
    yuv = np.random.default_rng(0).integers(0, 256, (48, 64, 3))
    done = scale(video_of(tmp_path, yuv, *BT709), "100%", **CONVERTED)
    assert np.array_equal(yuv_of(done), yuv) and not done.warnings


@pytest.mark.parametrize(
    ("size", "stated", "matrix", "primaries"),
    [
        ((720, 480), "unknown", "smpte170m", "bt709"),
        ((1280, 720), "unknown", "bt709", "bt709"),
        (SIZE, "bt2020nc", "bt2020nc", "bt2020"),
    ],
)
def test_missing_tags_are_assumed_with_a_warning_if_that_changes_the_matrix(
    scale, tmp_path, size, stated, matrix, primaries
):
    yuv = standards.to_yuv(standards.muted(size), matrix).round()
    done = scale(video_of(tmp_path, yuv, "tv", stated, "unknown", "unknown"), "100%", **CONVERTED)
    rgb = standards.to_bt709(standards.to_rgb(yuv, matrix), primaries, "bt709")
    assert np.abs(yuv_of(done) - standards.to_yuv(rgb, "bt709")).max() <= 1
    assert done.video().color == BT709 and ("COLOR_ASSUMED" in done.warnings) == (matrix == "smpte170m")
    assert ("COLOR_CONVERTED" in done.warnings) == (primaries == "bt2020")


@pytest.mark.parametrize("options", [LOSSLESS, {"format": "y4m"}], ids=["mkv", "y4m"])
def test_untagged_rgb_gets_the_matrix_alone(scale, tmp_path, options):
    rgb = (255 * standards.muted(SIZE)).round().astype(np.uint8)
    source = from_array(tmp_path / "in.nut", [rgb], "rgb24", SIZE, "-c:v rawvideo")
    done = scale(source, "100%", colorspace="bt709", pix_fmt="yuv444p", **options)
    assert np.abs(yuv_of(done) - standards.to_yuv(rgb / 255, "bt709")).max() <= 1
    assert ("COLOR_TAGS_DROPPED" in done.warnings) == (options["format"] == "y4m")


@pytest.mark.parametrize("primaries", ["bt2020", "unknown"])
@pytest.mark.parametrize("transfer", ["smpte2084", "arib-std-b67"])
def test_hdr_is_tone_mapped_as_by_tonemap(make, scale, primaries, transfer):
    stated, source = (
        make("hdr.mkv", SHORT, tagging("tv", "bt2020nc", each, transfer), "-pix_fmt yuv420p10le -c:v ffv1")
        for each in ("bt2020", primaries)
    )
    done, mapped = scale(source, colorspace="bt709", crf=0), scale(stated, tonemap=True, crf=0)
    assert (done.output.codec, done.output.pix_fmt, done.video().color) == ("h264", "yuv420p", BT709)
    assert np.array_equal(done.pixels("rgb24"), mapped.pixels("rgb24")) and set(done.warnings) == {
        "NOT_FOR_BROWSERS",  # It is lossless.
        "TONE_MAPPED",
    }


def test_each_output_has_its_own_colours(make):
    hlg = tagging("tv", "bt2020nc", "bt2020", "arib-std-b67")
    source = make("hdr.mkv", SHORT, hlg, "-pix_fmt yuv420p10le -c:v ffv1")
    outputs = media.OutputSpec(size="64p"), media.OutputSpec(size="64p", colorspace="bt709")
    planned = media.probe(source, media.JobSpec(outputs=outputs)).outputs
    assert [(each.codec, each.color.transfer) for each in planned] == [
        ("hevc", "arib-std-b67"),
        ("h264", "bt709"),
    ]


def test_what_cannot_be_converted_is_refused_only_if_it_has_to_be(scale, refusal, tmp_path):
    source = video_of(tmp_path, np.full((48, 64, 3), 128), "tv", "smpte2085", "bt709", "bt709")
    error = refusal(source, colorspace="bt709")
    assert error.reason == "UNSUPPORTED_INPUT" and "smpte2085" in error.message
    assert scale(source).video().color[1] == "smpte2085"


def test_no_other_colorspace_is_taken():
    with pytest.raises(media.MediaError, match="The colorspace must be bt709, not 'bt2020'"):
        media.OutputSpec(size="720p", colorspace="bt2020")


def test_hdr_that_follows_untagged_video_is_tone_mapped(make, scale, tmp_path):
    hdr = make("hdr.ts", SHORT, tagging("tv", "bt2020nc", "bt2020", "smpte2084"), "-qp 0", H264)
    (source := tmp_path / "joined.ts").write_bytes(make("sdr.ts", WIDE, H264).read_bytes() + hdr.read_bytes())
    joined, alone = scale(source, **LOSSLESS), scale(hdr, tonemap=True, **LOSSLESS)
    assert np.array_equal(joined.pixels()[-2], alone.pixels()[-2])
