"""Colour through a real server and locally, against the standards' formulas."""

import asyncio

import av
import numpy as np
import pytest

from framescale.client import AsyncClient, Frame, InvalidOption
from framescale.engine import Scaler
from tests.client.pictures import noise, same
from tests.media import ffmpeg, standards
from tests.media.test_colorspace import BT709, CONVERTED, video_of

RGB = standards.muted((64, 48))
TO_RGB = {"size": "100%", "pix_fmt": "yuv444p", "out_pix_fmt": "rgb24"}
H273 = {"bt709": 1, "smpte170m": 6, "bt2020nc": 9, "bt2020": 9, "unknown": 2, "ictcp": 14}


def tags(frame):
    return frame.matrix, frame.primaries, frame.transfer, frame.full_range


def pyav_frame(yuv, matrix, full_range=False, primaries="unknown", transfer="unknown"):
    frame = av.VideoFrame.from_ndarray(np.stack(standards.planes_of(yuv)), "yuv444p")
    frame.colorspace, frame.color_range = H273[matrix], 1 + full_range
    frame.color_primaries, frame.color_trc = H273[primaries], H273[transfer]
    return frame


def error(frame, expected):
    return np.abs((frame.array if frame.pix_fmt == "rgb24" else np.stack(frame.planes, -1)) - expected).max()


@pytest.mark.parametrize(
    ("lines", "options", "matrix"),
    [
        (576, {}, "smpte170m"),
        (578, {}, "bt709"),
        (48, {"matrix": "unknown"}, "smpte170m"),
        (48, {"matrix": "bt2020nc", "full_range": True}, "bt2020nc"),
    ],
)
def test_yuv_to_rgb(client, lines, options, matrix):
    full_range = options.get("full_range", False)
    yuv = standards.to_yuv(standards.muted((64, lines)), matrix, full_range).round()
    (frame,) = client.scale_frames([standards.planes_of(yuv)], **TO_RGB, **options)
    assert error(frame, 255 * standards.to_rgb(yuv, matrix, full_range)) <= 1
    assert tags(frame) == ("gbr", None, None, True)


@pytest.mark.parametrize(
    ("lines", "options", "matrix"),
    [
        (576, {}, "smpte170m"),
        (578, {}, "bt709"),
        (48, {"out_matrix": "bt709", "out_full_range": True}, "bt709"),
    ],
)
def test_rgb_to_yuv_goes_by_the_answers_size(client, lines, options, matrix):
    image, full_range = np.full((48, 64, 3), (224, 112, 32), np.uint8), "out_full_range" in options
    (frame,) = client.scale_frames([image], size=f"x{lines}", out_pix_fmt="yuv444p", **options)
    assert error(frame, standards.to_yuv(image[0, 0] / 255, matrix, full_range)) <= 1
    assert tags(frame) == (matrix, None, None, full_range)


def test_an_untagged_frame_keeps_its_matrix_at_any_size_and_its_answer_can_be_sent_again(client):
    yuv = standards.to_yuv(np.full((720, 64, 3), (0.8, 0.4, 0.1)), "bt709").round()
    (small,) = client.scale_frames([standards.planes_of(yuv)], size="50%", pix_fmt="yuv444p")
    assert error(small, yuv[0, 0]) == 0 and small.matrix == "bt709"
    (frame,) = client.scale_frames([small], **TO_RGB)
    assert error(frame, 255 * standards.to_rgb(yuv[0, 0], "bt709")) <= 1


def test_each_pyav_frame_is_read_by_its_own_tags(client):
    kinds = [("bt709", True), ("bt709", False), ("smpte170m", False), ("bt2020nc", True)]
    sent = [standards.to_yuv(RGB, *kind).round() for kind in kinds]
    with client.open_frames(**TO_RGB) as stream:
        for yuv, kind in zip(sent, kinds, strict=True):
            assert error(stream.scale(pyav_frame(yuv, *kind)), 255 * standards.to_rgb(yuv, *kind)) <= 1


def test_the_callers_word_beats_the_frames(client):
    yuv = standards.to_yuv(RGB, "bt709").round()
    mistagged = pyav_frame(yuv, "smpte170m", full_range=True)
    (frame,) = client.scale_frames([mistagged], **TO_RGB, matrix="bt709", full_range=False)
    assert error(frame, 255 * standards.to_rgb(yuv, "bt709")) <= 1


@pytest.mark.parametrize("matrix", ["bt2020nc", "ictcp"])
def test_tags_alone_change_nothing_and_come_back(client, matrix):
    yuv = np.random.default_rng(0).integers(0, 256, (48, 64, 3))
    (frame,) = client.scale_frames([pyav_frame(yuv, matrix, True, "bt2020", "bt709")], size="100%")
    assert error(frame, yuv) == 0 and tags(frame) == (matrix, "bt2020", "bt709", True)


def test_primaries_and_transfer(client):
    yuv = standards.to_yuv(RGB, "bt2020nc").round()
    wanted = {
        "out_matrix": "bt709",
        "out_primaries": "bt709",
        "out_transfer": "bt709",
        "out_full_range": True,
    }
    sent = pyav_frame(yuv, "bt2020nc", primaries="bt2020")
    (frame,) = client.scale_frames([sent], size="100%", transfer="iec61966-2-1", **wanted)
    rgb = standards.to_bt709(standards.to_rgb(yuv, "bt2020nc"), "bt2020", "iec61966-2-1")
    assert error(frame, standards.to_yuv(rgb, "bt709", full_range=True)) <= 1
    assert tags(frame) == ("bt709", "bt709", "bt709", True)


@pytest.mark.parametrize(
    ("pix_fmt", "options"),
    [
        (
            "yuv420p10le",
            {"matrix": "bt2020nc", "primaries": "bt2020", "transfer": "smpte2084"}
            | {"out_pix_fmt": "rgb24", "out_primaries": "bt709", "out_transfer": "bt709"},
        ),
        ("yuv420p10le", {"transfer": "arib-std-b67", "out_transfer": "bt709"}),
        ("nv12", {"out_pix_fmt": "bgra"}),
        ("yuv420p", {"out_full_range": True}),
        ("yuv420p", {"out_pix_fmt": "yuvj420p"}),
        ("yuvj420p", {"out_pix_fmt": "yuv420p"}),
        ("rgb24", {"out_pix_fmt": "yuv420p"}),
        ("rgb24", {"out_pix_fmt": "yuv420p", "full_range": True}),
        ("rgb24", {"out_pix_fmt": "yuvj420p"}),
        ("rgb24", {"out_pix_fmt": "gray"}),
        ("gray", {"out_pix_fmt": "rgb24"}),
    ],
)
def test_the_names_mean_what_they_do_to_a_scaler(client, pix_fmt, options):
    planes = noise((64, 48), pix_fmt)
    (frame,) = client.scale_frames([planes], size="50%", pix_fmt=pix_fmt, **options)
    assert same(frame.planes, Scaler((64, 48), (32, 24), pix_fmt, **options).scale(planes))


def test_with_asyncio(server):
    yuv = standards.to_yuv(RGB, "bt709").round()

    async def converted():
        async with AsyncClient(server.address) as client, client.open_frames(**TO_RGB) as stream:
            piped = [each async for each in client.scale_frames([pyav_frame(yuv, "bt709")], **TO_RGB)]
            return *piped, await stream.scale(Frame(standards.planes_of(yuv), matrix="bt709"))

    assert [error(each, 255 * standards.to_rgb(yuv, "bt709")) <= 1 for each in asyncio.run(converted())] == [
        True
    ] * 2


@pytest.mark.parametrize(
    ("own", "options", "words"),
    [
        ({}, {"matrix": "rec709"}, "The matrix must be gbr, bt709, .* not 'rec709'"),
        ({}, {"out_transfer": "pq"}, "The out transfer must be .*smpte2084.* not 'pq'"),
        ({}, {"primaries": 9}, "The primaries must be .*bt2020.* not '9'"),
        ({}, {"out_matrix": "gbr"}, "cannot be gbr, as yuv420p is not RGB"),
        ({}, {"out_full_range": "pc"}, "True or False"),
        ({}, {"matrix": "smpte2085", "out_pix_fmt": "rgb24"}, "smpte2085"),
        ({"primaries": "p3"}, {}, "Frame 0's primaries must be .* not 'p3'"),
        ({"matrix": 1}, {}, "must be names"),
    ],
)
def test_wrong_colours(client, own, options, words):
    with pytest.raises(InvalidOption, match=words):
        list(client.scale_frames([Frame(noise((64, 48)), **own)], size="50%", **options))


def test_a_videos_colorspace_is_the_same_here_on_a_server_and_as_a_job(local, remote, tmp_path):
    yuv = standards.to_yuv(RGB, "smpte170m", full_range=True)
    source = video_of(tmp_path, yuv, "pc", "smpte170m", "smpte170m", "smpte170m")
    paths = [tmp_path / f"{name}.mkv" for name in ("here", "served", "job")]
    local.scale_video(source, paths[0], size="50%", **CONVERTED)
    remote.scale_video(source, paths[1], size="50%", **CONVERTED)
    job = remote.submit(source, size="50%", **CONVERTED)
    job.fetch(paths[2], wait=True)
    job.delete()
    assert {ffmpeg.video(path).color for path in paths} == {BT709}
    assert len({ffmpeg.ffmpeg("-i", path, "-f md5 -").stdout for path in paths}) == 1
