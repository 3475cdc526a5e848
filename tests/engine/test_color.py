"""Changes of colour, against the standards' formulas in float64."""

import numpy as np
import pytest

from framescale.engine import PIXEL_FORMATS, Scaler, UnsupportedColor, pixel_format
from tests.engine import reference, standards
from tests.engine.frames import backends_for, noise, random_case

SDR = ("bt709", "bt709")
HDR10, HLG = ("bt2020", "smpte2084"), ("bt2020", "arib-std-b67")


def tags(source, target):
    return dict(
        zip(("primaries", "transfer", "out_primaries", "out_transfer"), (*source, *target), strict=True)
    )


def scaled(planes, *arguments, **options):
    """Each component by its letter. Another back end must give the same."""
    first, *others = (
        Scaler(*arguments, dither=False, backend=name, **options)
        for name in backends_for(arguments[:3], options)
    )
    result = first.scale(planes)
    assert all(all(map(np.array_equal, other.scale(planes), result)) for other in others)
    return reference.components(result, pixel_format(first.out_pix_fmt))


def as_codes(values, letters, pix_fmt, full_range=False):
    pixels, codes = pixel_format(pix_fmt), {}
    for letter, each in zip(letters, values, strict=True):
        black, extent = reference.levels(pixels, letter, full_range)
        codes[letter] = each if pixels.is_float else np.clip(black + extent * each, 0, pixels.peak)
    return codes


def errors(made, expected):
    return np.concatenate([np.abs(made[name] - expected[name]).ravel() for name in expected if name in made])


def as_floats(planes, source, size, pix_fmt, *kernel, **options):
    """Red, green and blue, or luma and chroma, at full resolution and not clipped."""
    rgb = pixel_format(pix_fmt).family == "rgb"
    floats = "gbrpf32le" if rgb else "yuv444pf32le"
    exact = reference.scale(planes, source, size, pix_fmt, *kernel, out_pix_fmt=floats, **options)
    return np.array([exact[letter] for letter in ("rgb" if rgb else "yuv")])


@pytest.mark.parametrize(
    ("pix_fmt", "out_pix_fmt"),
    [
        ("yuv420p", "rgb24"),
        ("nv12", "bgra"),
        ("yuv422p10le", "gbrp10le"),
        ("p010le", "rgb48le"),
        ("yuv444p", "rgbf32le"),
        ("yuva420p", "bgr0"),
        ("gray", "rgb24"),
    ],
)
def test_yuv_to_rgb_at_any_size(pix_fmt, out_pix_fmt):
    rng = np.random.default_rng(list(pix_fmt.encode()))
    for n, matrix in enumerate([*standards.RED_AND_BLUE, "ycgco"]):
        source, size, kernel, options = random_case(rng)
        options["full_range"] = n % 3 == 1
        planes = noise(rng, source, pix_fmt, n % 2)
        exact = standards.to_rgb(as_floats(planes, source, size, pix_fmt, kernel, **options), matrix)
        made = scaled(
            planes, source, size, pix_fmt, kernel, out_pix_fmt=out_pix_fmt, matrix=matrix, **options
        )
        assert errors(made, as_codes(exact, "rgb", out_pix_fmt)).max() <= (
            2e-5 if "f32" in out_pix_fmt else 1
        )
        assert "a" not in made or (made["a"] == 255).all()


@pytest.mark.parametrize(
    ("pix_fmt", "out_pix_fmt"),
    [
        ("rgb24", "yuv420p"),
        ("gbrp", "nv12"),
        ("bgr0", "yuv444p"),
        ("rgb48le", "yuv422p10le"),
        ("gbrpf32le", "p016le"),
        ("rgb24", "gray"),
    ],
)
def test_rgb_to_yuv_at_any_size(pix_fmt, out_pix_fmt):
    rng = np.random.default_rng(list(out_pix_fmt.encode()))
    for n, matrix in enumerate([*standards.RED_AND_BLUE, "ycgco"]):
        source, size, kernel, options = random_case(rng)
        options |= {"full_range": n % 3 == 1, "out_pix_fmt": out_pix_fmt}
        planes = noise(rng, source, pix_fmt, n % 2)
        yuv = standards.to_yuv(as_floats(planes, source, source, pix_fmt), matrix)
        exact = reference.scale(yuv, source, size, "yuv444pf32le", kernel, **options)
        assert (
            errors(scaled(planes, source, size, pix_fmt, kernel, out_matrix=matrix, **options), exact).max()
            <= 1
        )


def test_every_layout_goes_to_rgb_and_yuv_and_back():
    """One of each arrangement of planes, with a flat colour that a swapped or shifted sample would spoil."""
    kinds = {
        (each.planes, each.dtype, each.shift): name for name, each in PIXEL_FORMATS.items() if "j" not in name
    }
    orange = np.full((4, 70, 3), (200, 120, 40), np.uint8)
    for name in kinds.values():
        if PIXEL_FORMATS[name].family != "gray":
            there = Scaler((70, 4), (70, 4), "rgb24", out_pix_fmt=name).scale(orange)
            made = reference.components(
                Scaler((70, 4), (70, 4), name, out_pix_fmt="yuv444p").scale(there), PIXEL_FORMATS["yuv444p"]
            )
            expected = as_codes(standards.to_yuv(orange[0, 0] / 255, "smpte170m"), "yuv", "yuv444p")
            assert errors(made, expected).max() <= 1, name


@pytest.mark.parametrize(("full_range", "out_full_range"), [(False, False), (False, True), (True, False)])
@pytest.mark.parametrize("out_matrix", ["smpte170m", "bt709"])
@pytest.mark.parametrize("size", [(300, 24), (200, 16), (333, 31)])
def test_matrix_and_range_of_subsampled_video(size, out_matrix, full_range, out_full_range):
    planes, ranges = noise(np.random.default_rng(0), (300, 24), "yuv420p"), {"full_range": full_range}
    whole = as_floats(planes, (300, 24), size, "yuv420p", **ranges)
    halves = reference.scale(planes, (300, 24), size, "yuv420p", out_pix_fmt="yuv420pf32le", **ranges)
    luma, chroma = (
        standards.to_yuv(standards.to_rgb(yuv, "smpte170m"), out_matrix)
        for yuv in (whole, (0 * halves["u"], halves["u"], halves["v"]))
    )
    made = scaled(planes, (300, 24), size, out_matrix=out_matrix, out_full_range=out_full_range, **ranges)
    assert errors(made, as_codes((luma[0], *chroma[1:]), "yuv", "yuv420p", out_full_range)).max() <= 1


@pytest.mark.parametrize(("lines", "matrix"), [(576, "smpte170m"), (578, "bt709")])
def test_yuv_with_no_matrix_goes_by_its_lines(lines, matrix):
    red = np.full((lines, 2, 3), (255, 0, 0), np.uint8)
    made = scaled(red, (2, lines), (2, lines), "rgb24", out_pix_fmt="yuv444p")
    assert errors(made, as_codes(standards.to_yuv((1, 0, 0), matrix), "yuv", "yuv444p")).max() <= 0.5
    planes = [made[letter].astype(np.uint8) for letter in "yuv"]
    assert (
        np.abs(
            Scaler((2, lines), (2, 2), "yuv444p", out_pix_fmt="rgb24").scale(planes)[0] - (255.0, 0, 0)
        ).max()
        <= 1
    )
    assert all(
        map(
            np.array_equal, Scaler((2, lines), (2, 2), "yuv444p").scale(planes), (each[:2] for each in planes)
        )
    )


@pytest.mark.parametrize(
    ("source", "target"),
    [
        (("smpte170m", "bt709"), SDR),
        (("bt470bg", "bt470bg"), SDR),
        (("bt709", "iec61966-2-1"), SDR),
        (("bt2020", "bt709"), ("bt709", "iec61966-2-1")),
        (("smpte432", "bt470m"), ("bt2020", "linear")),
        (("bt709", "linear"), SDR),
        (SDR, HDR10),
        (SDR, HLG),
        (HLG, HDR10),
        (HDR10, HLG),
        (HDR10, SDR),
        (HLG, SDR),
        (HDR10, ("bt2020", "bt709")),
        (("smpte432", "smpte2084"), ("bt709", "iec61966-2-1")),
    ],
)
def test_primaries_transfers_and_tone_mapping(source, target):
    """Every colour's error is bounded, the tables' included."""
    size = (512, 256)
    planes = noise(np.random.default_rng(0), size, "gbrp16le")
    exact = standards.convert(
        as_floats(planes, size, size, "gbrp16le"), source, target, 4000 if source[1] == HDR10[1] else 1000
    )
    options = {"peak_nits": 4000, **tags(source, target)}
    made = scaled(planes, size, size, "gbrp16le", out_pix_fmt="gbrp", **options)
    assert errors(made, as_codes(exact, "rgb", "gbrp")).max() <= 1
    # A curve's slope is infinite at black, where a colour leaves the gamut. Elsewhere, 12 bits hold too.
    made = scaled(planes, size, size, "gbrp16le", out_pix_fmt="gbrp12le", **options)
    assert errors(made, as_codes(exact, "rgb", "gbrp12le"))[exact.ravel() > 0.05].max() <= 1


@pytest.mark.parametrize("source", [HDR10, HLG, ("smpte170m", "bt709")])
@pytest.mark.parametrize("size", [(400, 40), (531, 47), (900, 90)])
def test_curves_come_at_the_smaller_size_and_chroma_is_subsampled_after_them(source, size):
    whole, rng = (600, 60), np.random.default_rng(1)
    smooth = reference.scale(noise(rng, (40, 4), "gbrpf32le"), (40, 4), whole, "gbrpf32le", "bilinear")
    yuv = standards.to_yuv([smooth[letter] for letter in "rgb"], "bt2020nc")
    codes = reference.scale(yuv, whole, whole, "yuv444pf32le", out_pix_fmt="yuv420p10le")
    planes = [np.rint(codes[letter]).astype(np.uint16) for letter in "yuv"]
    small = min(whole, size)
    rgb = standards.to_rgb(as_floats(planes, whole, small, "yuv420p10le"), "bt2020nc")
    converted = standards.to_yuv(standards.convert(rgb, source, SDR), "bt709")
    exact = reference.scale(converted, small, size, "yuv444pf32le", out_pix_fmt="yuv420p")
    options = {"out_pix_fmt": "yuv420p", "matrix": "bt2020nc", "out_matrix": "bt709", **tags(source, SDR)}
    missed = errors(scaled(planes, whole, size, "yuv420p10le", **options), exact)
    # HDR is filtered in integers, whose rounding shows where a colour leaves the gamut.
    assert missed.max() <= (4 if source[1] in standards.HDR else 1)
    assert (missed > 1).mean() < 0.001


def test_tone_mapping_keeps_black_and_midtones_and_brings_the_peak_to_white():
    nits = np.array([0, 1, 20, 50, 600, 1000, 4000])
    grey = np.tile(standards.pq_signal(nits).astype(np.float32)[None, :, None], 3)
    (made,) = Scaler((7, 1), (7, 1), "rgbf32le", **tags(HDR10, SDR)).scale(grey)
    assert np.ptp(made, axis=2).max() < 1e-5
    assert made[0, :4, 0] == pytest.approx((nits[:4] / 203) ** (1 / 2.4), abs=1e-4)
    assert made[0, 4, 0] < 0.999 and made[0, 5:, 0] == pytest.approx(1, abs=1e-4)


def test_linear_floats_hold_hdr_as_it_is():
    grey = np.full((1, 1, 3), standards.pq_signal(2030), np.float32)
    (made,) = Scaler((1, 1), (1, 1), "rgbf32le", transfer="smpte2084", out_transfer="linear").scale(grey)
    assert made == pytest.approx(10, rel=1e-4)


@pytest.mark.parametrize(("pix_fmt", "out_pix_fmt"), [("yuva420p", "rgba"), ("yuva444p10le", "gbrap")])
def test_alpha_weighs_colours_on_their_way_to_rgb(pix_fmt, out_pix_fmt):
    planes = noise(np.random.default_rng(2), (300, 24), pix_fmt)
    exact = reference.scale(planes, (300, 24), (200, 16), pix_fmt, out_pix_fmt="yuva444pf32le")
    values = [*standards.to_rgb([exact[letter] for letter in "yuv"], "smpte170m"), exact["a"]]
    made = scaled(planes, (300, 24), (200, 16), pix_fmt, out_pix_fmt=out_pix_fmt)
    assert np.nanmax(errors(made, as_codes(values, "rgba", out_pix_fmt))) <= 1


def test_tags_that_mean_the_same_change_nothing():
    planes = noise(np.random.default_rng(3), (70, 6), "yuv420p")
    same = {
        "matrix": "bt470bg",
        "out_matrix": "smpte170m",
        **tags(("smpte240m", "bt2020-10"), ("smpte170m", "bt709")),
    }
    for options in (
        same,
        {"transfer": "smpte2084"},
        {"out_primaries": "bt709", "out_transfer": "bt709"},
        {"matrix": "ictcp"},
    ):
        assert all(map(np.array_equal, Scaler((70, 6), (70, 6), **options).scale(planes), planes))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"matrix": "rec709"}, "no matrix 'rec709'; choose from bt709"),
        ({"out_primaries": "p3"}, "no primaries 'p3'"),
        ({"transfer": "pq"}, "smpte2084"),
        ({"matrix": "bt2020c", "out_pix_fmt": "rgb24"}, "matrix bt2020c cannot be converted"),
        ({"matrix": "gbr", "out_pix_fmt": "rgb24"}, "matrix gbr cannot be converted"),
        ({"out_matrix": "ictcp"}, "matrix ictcp cannot be converted"),
        ({"peak_nits": float("nan"), **tags(HDR10, SDR)}, "positive"),
    ],
)
def test_an_impossible_pair_is_refused(options, message):
    with pytest.raises(UnsupportedColor, match=message):
        Scaler((8, 8), (4, 4), **options)
