"""Range, matrix, chroma siting, alpha, and the options that reach the engine."""

import numpy as np
import pytest

from framescale.engine import Scaler
from tests.media import ffmpeg
from tests.media.jobs import H264, LOSSLESS, SHORT, from_array

# Where chroma sample 0 lies, in luma samples.
SITES = {"left": (0, 0.5), "center": (0.5, 0.5), "topleft": (0, 0), "top": (0.5, 0)}
ORANGE = "-f lavfi -i color=0xe07020:s={}:r=25:d=0.08,format=rgb24"


def blob(x, y):
    return np.exp(-((x - 90.3) ** 2 + (y - 61.7) ** 2) / 250)


def centroid(weights, site=(0, 0), step=1):
    y, x = np.mgrid[: weights.shape[0], : weights.shape[1]] * step
    return np.average(x, weights=weights) + site[0], np.average(y, weights=weights) + site[1]


@pytest.mark.parametrize(
    ("siting", "size", "options"),
    [
        *((siting, "96x", {}) for siting in SITES),
        ("topleft", "288x", {}),
        ("center", "96x", {"format": "webm", "codec": "vp9"}),
        *(("left", "96p", {"rotate": degrees}) for degrees in (90, 180, 270)),
    ],
)
def test_colour_stays_on_its_luma_and_the_tag_tells_the_truth(scale, tmp_path, siting, size, options):
    y, x = np.mgrid[:128, :192]
    chroma = 128 + 100 * blob(x[::2, ::2] + SITES[siting][0], y[::2, ::2] + SITES[siting][1])
    planes = [plane.round().astype(np.uint8) for plane in (16 + 200 * blob(x, y), chroma, chroma)]
    encoding = f"-vf setparams=chroma_location={siting} -c:v libx264 -qp 0"
    done = scale(
        from_array(tmp_path / "blob.mp4", planes, "yuv420p", (192, 128), encoding), size, crf=0, **options
    )
    assert done.accepted.source.video.siting == siting
    luma, blue, _ = ffmpeg.planes(done.path, done.size)
    assert centroid(blue - 128, SITES[done.video().siting], 2) == pytest.approx(centroid(luma - 16), abs=0.05)


def test_the_sources_siting_can_be_overridden(make, scale):
    assert scale(make("short.mp4", SHORT, H264), source_siting="top").accepted.source.video.siting == "top"


@pytest.mark.parametrize(("tag", "pix_fmt", "black"), [("pc", "yuvj420p", 0), ("tv", "yuv420p", 16)])
def test_values_and_range_stay_together_and_bars_are_that_ranges_black(scale, tmp_path, tag, pix_fmt, black):
    planes = [np.full((128, 192), 250, np.uint8), np.full((2, 64, 96), 128, np.uint8)]
    encoding = f"-vf setparams=range={tag}:colorspace=bt709 -c:v libx264 -qp 0"
    source = from_array(tmp_path / "flat.mp4", planes, pix_fmt, (192, 128), encoding)
    done = scale(source, "96x96", fit="pad", crf=0)
    luma, blue, _ = ffmpeg.planes(done.path, done.size, pix_fmt)
    assert done.video().color[0] == tag
    assert set(luma[16:80].flat) == {250} and set(luma[:16].flat) == {black} and set(blue.flat) == {128}


@pytest.mark.parametrize(
    ("before", "after", "matrix"),
    [("720x480", "720p", "smpte170m"), ("720x576", "720p", "bt470bg"), ("1280x720", "96p", "bt709")],
)
def test_untagged_colour_is_tagged_as_its_source_size_implied(make, scale, before, after, matrix):
    source = make("untagged.mp4", f"-f lavfi -i color=red:s={before}:d=0.08", H264)
    assert ffmpeg.video(source).color[1] == "unknown"
    done = scale(source, after)
    assert done.video().color[1] == matrix and "COLOR_ASSUMED" in done.warnings


@pytest.mark.parametrize(
    ("format", "codec"), [("mp4", "h264"), ("mkv", "vp9"), ("mp4", "av1"), ("mov", "prores")]
)
def test_colour_tags_are_carried(make, scale, format, codec):
    tags = "-vf setparams=range=tv:colorspace=smpte170m:color_primaries=bt470bg:color_trc=bt709"
    done = scale(make("tagged.mp4", SHORT, tags, H264), format=format, codec=codec)
    assert done.video().color == ("tv", "smpte170m", "bt470bg", "bt709")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("png.mov", "-c:v png"),
        ("deep.mov", "-c:v png -pix_fmt rgb48be"),
        ("planar.mp4", "-c:v libx264rgb -qp 0"),
        ("upside-down.avi", "-c:v rawvideo -pix_fmt bgr24"),
        ("palette.mov", "-vf split[a][b];[a]palettegen[p];[b][p]paletteuse -c:v png"),
    ],
)
def test_rgb_gets_a_tagged_matrix_and_keeps_its_colour(make, scale, name, encoding):
    done = scale(make(name, ORANGE.format("64x48"), encoding), "32x", crf=0)
    assert done.video().color[:2] == ("tv", "bt709")
    # BT.709 of (224, 112, 32), worked out by hand.
    assert [plane.mean() for plane in ffmpeg.planes(done.path, done.size)] == pytest.approx(
        [127.7, 81.6, 180.4], abs=0.8
    )


def test_a_change_of_matrix_and_range_midway_keeps_the_colour(make, scale, tmp_path):
    parts = [
        make(
            "part.ts",
            ORANGE.format("64x48"),
            f"-vf scale=out_color_matrix={matrix}:out_range={tag} -qp 0",
            H264,
        )
        for matrix, tag in (("bt709", "tv"), ("bt601", "pc"))
    ]
    (source := tmp_path / "joined.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    frames = scale(source, "32x", crf=0).pixels("rgb24", "scale=flags=accurate_rnd+full_chroma_int")
    assert len(frames) == 4 and np.abs(frames - [224, 112, 32]).max() <= 4


@pytest.mark.parametrize(
    "pix_fmt",
    [
        "yuyv422",
        "uyvy422",
        "nv12",
        "yuv410p",
        "yuv411p",
        "yuv440p",
        "yuv444p12le",
        "yuv422p10be",
        "gray16be",
        "monow",
        "ya8",
        "rgb565le",
        "rgb8",
        "bgr0",
        "argb",
        "gbrp10le",
        "gbrap",
        "rgba64be",
        "yuva422p",
    ],
)
def test_every_layout_becomes_8_bit_420_of_the_same_picture(make, scale, pix_fmt):
    source = make("raw.nut", "-f lavfi -i smptebars=s=192x128:d=0.04", f"-c:v rawvideo -pix_fmt {pix_fmt}")
    done = scale(source, crf=1, kernel="lanczos3")
    assert done.output.pix_fmt == "yuv420p"
    assert done.likeness(source, "format=gbrp") > 24


def test_a_palette_is_expanded_before_filtering(make, scale, tmp_path):
    checks = np.indices((64, 64)).sum(axis=0) % 2 * 200
    palette = np.full(256, 0xFFFF0000, np.uint32)  # Filtering the indices would land on red.
    palette[[0, 200]] = 0xFF000000, 0xFFFFFFFF
    source = from_array(
        tmp_path / "checks.mov", [checks.astype(np.uint8), palette], "pal8", (64, 64), "-c:v png"
    )
    assert np.abs(scale(source, "16x", crf=0).pixels("rgb24")[0, 3:-3, 3:-3] - 127.5).max() <= 3


@pytest.fixture
def sticker(tmp_path):
    """A white square on transparent black."""
    inside = np.zeros((64, 64), bool)
    inside[18:46, 18:46] = True
    planes = [np.where(inside, 235, 16), np.full((2, 32, 32), 128), inside * 255]
    planes = [plane.astype(np.uint8) for plane in planes]
    return from_array(tmp_path / "sticker.webm", planes, "yuva420p", (64, 64), "-c:v libvpx-vp9 -lossless 1")


@pytest.mark.parametrize(
    ("options", "decoder"),
    [
        ({"format": "webm", "crf": 0}, "libvpx-vp9"),
        (LOSSLESS, None),
        ({"format": "mov", "codec": "prores"}, None),
    ],
)
def test_alpha_is_kept_with_no_dark_fringe(scale, sticker, options, decoder):
    done = scale(sticker, "24x", **options)
    frame = done.pixels("rgba", decoder=decoder)[0]
    fringe = (frame[..., 3] > 40) & (frame[..., 3] < 215)
    assert frame[0, 0, 3] == 0 and frame[12, 12, 3] >= 253 and "ALPHA_FLATTENED" not in done.warnings
    assert fringe.sum() > 20 and frame[fringe][:, :3].min() >= 245


def test_alpha_is_flattened_onto_black_with_a_warning(scale, tmp_path):
    rgba = np.full((32, 32, 4), 255, np.uint8)
    rgba[:, :16, 3] = 64
    done = scale(from_array(tmp_path / "veil.mov", [rgba], "rgba", (32, 32), "-c:v png"), "16x", crf=0)
    assert "ALPHA_FLATTENED" in [warning.code for warning in done.accepted.warnings]
    assert done.pixels()[0, 8, [1, 14]] == pytest.approx([64, 255], abs=2)


def test_an_alpha_channel_warns_only_once_it_is_used(scale, tmp_path):
    frames = np.full((3, 32, 32, 4), 255, np.uint8)
    opaque = scale(from_array(tmp_path / "opaque.mov", [frames], "rgba", (32, 32), "-c:v png"))
    frames[2, ..., 3] = 0
    fading = scale(from_array(tmp_path / "fading.mov", [frames], "rgba", (32, 32), "-c:v png"))
    assert "ALPHA_FLATTENED" not in opaque.warnings and "ALPHA_FLATTENED" in fading.warnings


@pytest.mark.parametrize(
    "option",
    [
        {"kernel": "bilinear"},
        {"chroma_kernel": "nearest"},
        {"anti_ringing": True},
        {"linear_light": True},
        {"boundary": "edge"},
        {"grid": "top-left"},
    ],
    ids=lambda option: next(iter(option)),
)
def test_options_reach_the_engine(scale, tmp_path, option):
    random = np.random.default_rng(1)
    planes = [random.integers(16, 236, shape, np.uint8) for shape in ((64, 96), (32, 48), (32, 48))]
    done = scale(
        from_array(tmp_path / "noise.mkv", planes, "yuv420p", (96, 64)), "144x", **LOSSLESS, **option
    )
    ours = ffmpeg.planes(done.path, done.size)
    with_option, without = (Scaler((96, 64), (144, 96), **each).scale(planes) for each in (option, {}))
    assert all(map(np.array_equal, ours, with_option)) and not all(map(np.array_equal, ours, without))
