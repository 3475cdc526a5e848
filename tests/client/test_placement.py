"""How raw frames are turned upright, and the colour of their bars."""

import av
import numpy as np
import pytest

from framescale.client import Frame, InvalidOption
from tests.media import ffmpeg, standards

ORANGE = np.array([255, 128, 0])
BOXED = {"size": (64, 64), "fit": "pad"}


def test_a_pyav_frame_stands_as_ffmpeg_shows_it(client, video, tmp_path):
    frames, expected = [], []
    for degrees in (0, 90, 180, 270):
        for flip in ("", "-display_hflip"):
            path = tmp_path / f"{degrees}{flip}.mp4"
            ffmpeg.ffmpeg(f"-display_rotation {degrees} {flip} -i", video, "-c copy -frames:v 1", path)
            with av.open(path) as container:
                frames.append(next(container.decode(video=0)))
            expected.append(ffmpeg.planes(path, (120, 160) if degrees % 180 else (160, 120))[0])
    for answer, luma in zip(client.scale_frames(frames, size="100%"), expected, strict=True):
        assert np.array_equal(answer.planes[0], luma)
        assert (answer.rotation_degrees, answer.time_seconds, answer.duration_seconds) == (None, 0, 0.04)


def test_a_frame_may_state_its_orientation(client):
    image = np.random.default_rng(1).integers(0, 256, (20, 30, 3), np.uint8)
    (answer,) = client.scale_frames([Frame(image, rotation_degrees=90, mirrored=True)], size="100%")
    assert np.array_equal(answer.array, np.rot90(image[:, ::-1], -1))
    with pytest.raises(InvalidOption, match="0, 90, 180 or 270, not 45"):
        list(client.scale_frames([Frame(image, rotation_degrees=45)], size="100%"))


@pytest.mark.parametrize(
    ("color", "rgba"),
    [
        (None, (0, 0, 0, 0)),
        ("White", (255, 255, 255, 255)),
        ("#ff8000", (255, 128, 0, 255)),
        ("0xFF800040", (255, 128, 0, 64)),
        ("#f80", (255, 136, 0, 255)),
        ("1, 2, 3", (1, 2, 3, 255)),
        ((114, 115, 116), (114, 115, 116, 255)),
        (114, (114, 114, 114, 255)),
        (0, (0, 0, 0, 255)),
    ],
)
def test_the_ways_to_write_a_color(client, color, rgba):
    (frame,) = client.scale_frames([np.full((32, 64, 4), 200, np.uint8)], **BOXED, pad_color=color)
    assert (frame.array[:16] == rgba).all() and (frame.array[48:] == rgba).all()
    assert (frame.array[16:48] == 200).all()


@pytest.mark.parametrize("color", ["reddish", "#12345", "256,0,0", (1, 2), (0.5, 0.5, 0.5), -1])
def test_what_is_no_color(client, color):
    with pytest.raises(InvalidOption, match="pad color"):
        list(client.scale_frames([np.zeros((32, 64), np.uint8)], **BOXED, pad_color=color))


@pytest.mark.parametrize(("matrix", "full_range"), [("bt709", False), ("smpte170m", True)])
def test_bars_in_yuv(local, matrix, full_range):
    planes = [np.full((32, 64), 128, np.uint8)] * 3
    tags = {"pix_fmt": "yuv444p", "matrix": matrix, "full_range": full_range}
    (frame,) = local.scale_frames([planes], **BOXED, **tags, pad_color=ORANGE)
    expected = standards.to_yuv(ORANGE / 255, matrix, full_range)
    assert np.abs([plane[0, 0] for plane in frame.planes] - expected).max() <= 0.51


@pytest.mark.parametrize(("transfer", "signal"), [("smpte2084", 0.58), ("arib-std-b67", 0.75)])
def test_white_bars_in_hdr_are_the_reference_white_of_bt2408(local, transfer, signal):
    planes = [np.full((32, 64), 512, np.uint16)] * 3
    (frame,) = local.scale_frames(
        [planes], **BOXED, pix_fmt="yuv444p10", transfer=transfer, pad_color="white"
    )
    assert [plane[0, 0] for plane in frame.planes] == pytest.approx([64 + 876 * signal, 512, 512], abs=1.5)


@pytest.mark.parametrize(
    "options", [{}, {"rotate": 20}, {"rotate": 20, "pix_fmt": "yuva420p", "codec": "ffv1"}]
)
def test_bars_and_corners_of_a_video(local, video, tmp_path, options):
    local.scale_video(video, tmp_path / "out.mkv", **BOXED, pad_color="#ff8000", **options)
    corner = ffmpeg.pixels(tmp_path / "out.mkv", (64, 64), "rgba")[:, 0, 0]
    assert np.abs(corner - [*ORANGE, 255]).max() <= 8
