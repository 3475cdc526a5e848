"""`read_frames` and `read_batch`, locally and through a real server."""

import asyncio
import itertools
import subprocess
import sys
import threading
import tracemalloc

import grpc
import numpy as np
import pytest

from framescale.client import AsyncClient, BadInput, InvalidOption, LimitExceeded
from framescale.v1.reading_pb2 import ReadFramesRequest
from framescale.v1.service_pb2_grpc import ScalerServiceStub
from tests.media import ffmpeg, standards
from tests.media.test_colorspace import video_of
from tests.server.clips import clip
from tests.server.running import PATIENCE, wait_until

EXACT = "zscale=f=lanczos:cin=left:min=170m:rin=tv,format=gbrp"
SPOT = 200.0, 40.0
"""The middle of a white square, in a picture that is displayed as 320x120."""


def times(frames):
    return [round(frame.time_seconds, 6) for frame in frames]


def test_every_frame_in_an_array_of_its_own(client, video):
    frames = list(client.read_frames(video))
    assert (
        ffmpeg.psnr(
            np.stack([each.array for each in frames]), ffmpeg.pixels(video, (160, 120), "rgb24", EXACT)
        )
        > 40
    )
    assert [(each.pts, each.pix_fmt) for each in frames] == [(n, "rgb24") for n in range(25)]
    assert times(frames) == [n / 25 for n in range(25)]
    for one, other in itertools.pairwise(frames):
        assert type(one.array) is np.ndarray and one.array.dtype == np.uint8
        assert one.array.flags.c_contiguous and one.array.flags.writeable and one.array.flags.aligned
        assert not np.shares_memory(one.array, other.array)


def test_planes_are_the_decoders(client, video):
    (frame,) = client.read_frames(video, pix_fmt="yuv420p", at=0)
    assert all(map(np.array_equal, frame.planes, ffmpeg.planes(video, (160, 120))))
    assert (frame.matrix, frame.full_range) == ("smpte170m", False)
    batch = client.read_batch(video, pix_fmt="yuv420p", count=2)
    assert [plane.shape for plane in batch.planes] == [(2, 120, 160), (2, 60, 80), (2, 60, 80)]
    with pytest.raises(ValueError, match="3 planes"):
        _ = batch.array


def test_gray_spans_the_whole_range(local, video):
    assert np.abs(local.read_batch(video, pix_fmt="gray").array - ffmpeg.pixels(video, (160, 120))).max() <= 1


def test_a_frame_of_several_messages(remote, local, video):
    ours, theirs = (next(each.read_frames(video, size="1080p", at=0.5)) for each in (remote, local))
    assert np.array_equal(ours.array, theirs.array) and ours.array.flags.writeable


def test_times_in_the_order_asked(client, video):
    everything, at = client.read_batch(video), [0.9, 0.05, "0:00.5", 0.05]
    frames, batch = list(client.read_frames(video, at=at)), client.read_batch(video, at=np.array(at[:2]))
    assert np.array_equal([frame.array for frame in frames], everything.array[[22, 1, 12, 1]])
    assert not np.shares_memory(frames[1].array, frames[3].array)
    assert np.array_equal(batch.array, everything.array[[22, 1]])
    assert batch.times_seconds == pytest.approx([0.88, 0.04]) and times(batch) == [0.88, 0.04]


@pytest.mark.parametrize(
    ("options", "numbers"),
    [
        ({"count": 5}, [2, 7, 12, 17, 22]),
        ({"count": 50}, sorted([*range(25)] * 2)),
        ({"count": 2, "start": 0.2, "duration": 0.4}, [7, 12]),
        ({"fps": 4}, [0, 6, 12, 18]),
        ({"fps": 10, "start": 0.4, "duration": 0.3}, [10, 12, 15]),
        ({"start": 0.81}, [21, 22, 23, 24]),
        ({"duration": 0.12}, [0, 1, 2]),
    ],
    ids=str,
)
def test_choices(client, options, numbers):
    for source in (clip("mp4"), iter([clip("ts")])):
        batch = client.read_batch(source, size=(32, 32), fit="cover", **options)
        assert times(batch) == [number / 25 for number in numbers]
        assert batch.array.shape == (len(numbers), 32, 32, 3) and batch.array.flags.c_contiguous


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"size": (90, 90), "fit": "pad"},
        {"size": (90, 60), "fit": "cover"},
        {"size": (90, 90), "fit": "stretch"},
        {"size": "200%", "crop": (150, 10, 100, 60)},
        {"size": (90, 90), "fit": "pad", "rotate": 90, "crop": (150, 10, 100, 60)},
        {"size": "50%", "rotate": -90},
        {"size": (200, 200), "fit": "pad", "rotate": 25},
    ],
    ids=str,
)
def test_a_point_maps_back_to_the_source_as_displayed(client, tmp_path_factory, options):
    if not (path := tmp_path_factory.getbasetemp() / "spot.mov").exists():
        picture = (
            "color=black:s=320x120,format=gbrp,drawbox=190:30:20:20:white:fill,scale=320:60,transpose=clock"
        )
        ffmpeg.ffmpeg(f"-f lavfi -i {picture} -frames:v 1 -c:v png", stored := path.with_stem("stored"))
        ffmpeg.ffmpeg("-display_rotation 90 -i", stored, "-c copy", path)
    batch = client.read_batch(path, pix_fmt="gray", kernel="bilinear", **options)
    weights = batch.array[0] / batch.array[0].sum()
    y, x = ((np.indices(weights.shape) + 0.5) * weights).sum(axis=(1, 2))
    assert batch[0].to_source(x, y) == pytest.approx(SPOT, abs=0.6)
    assert np.transpose(batch.to_source([x, x], [y, y])) == pytest.approx(np.array([SPOT] * 2), abs=0.6)


@pytest.mark.parametrize(("matrix", "levels"), [("bt709", "tv"), ("smpte170m", "pc"), ("bt2020nc", "tv")])
def test_matrix_and_range(local, tmp_path, matrix, levels):
    yuv = standards.to_yuv(standards.muted((64, 48)), matrix, levels == "pc").round()
    path = video_of(tmp_path, yuv, levels, matrix, "bt709", "bt709")
    (frame,) = local.read_frames(path)
    assert np.abs(frame.array - 255 * standards.to_rgb(yuv, matrix, levels == "pc")).max() <= 1


def test_hdr_is_tone_mapped_for_eight_bits_as_a_video_would_be(client, tmp_path):
    yuv = standards.to_yuv(0.7 * standards.muted((64, 48)), "bt2020nc").round()
    path = video_of(tmp_path, yuv, "tv", "bt2020nc", "bt2020", "smpte2084")
    client.scale_video(path, tmp_path / "sdr.mkv", size="100%", codec="ffv1", pix_fmt="bgr0", tonemap=True)
    batch = client.read_batch(path)
    assert np.abs(batch.array - ffmpeg.pixels(tmp_path / "sdr.mkv", (64, 48), "rgb24")).max() <= 1
    assert (batch[0].transfer, [each.code for each in batch.warnings]) == ("bt709", ["TONE_MAPPED"])
    (kept,) = client.read_frames(path, pix_fmt="rgbf32le")
    assert kept.transfer == "smpte2084"
    assert kept.array == pytest.approx(standards.to_rgb(yuv, "bt2020nc"), abs=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"at": [1], "fps": 2}, "Both at and fps"),
        ({"count": 1, "fps": 2}, "Both count and fps"),
        ({"at": [1], "start": 2}, "Both at and start"),
        ({"at": []}, "one or more times"),
        ({"at": [-1]}, "time of a frame must be from 0"),
        ({"at": [float("nan")]}, "time of a frame must be from 0"),
        ({"at": [2]}, "past the end of the video, which lasts 1.000 seconds"),
        ({"count": 0}, "count must be from 1"),
        ({"count": 2.5}, "a whole number"),
        ({"fps": 0}, "fps must be from"),
        ({"pix_fmt": "rgb"}, "no pixel format 'rgb'"),
        ({"interlace": "fields"}, "deinterlace, ignore, force or telecine"),
        ({"size": "240p,120p"}, "one size"),
    ],
    ids=str,
)
def test_refusals(client, video, options, words):
    with pytest.raises(InvalidOption, match=words):
        client.read_batch(video, **options)


def test_the_frames_before_damage_come_and_then_it_raises(client, caplog):
    cut, frames = clip("mkv")[:-8000], []
    with pytest.raises(BadInput, match="cut short"):
        frames.extend(client.read_frames(cut))
    kept = list(client.read_frames(cut, salvage=True))
    assert 10 < len(kept) - 3 <= len(frames) <= len(kept) < 25
    assert [(each.levelname, "cut short" in each.message) for each in caplog.records] == [("WARNING", True)]


def test_too_large_a_batch_is_refused_before_it_is_allocated(client, video):
    tracemalloc.start()
    try:
        with pytest.raises(LimitExceeded, match="over the limit of 2,147,483,648") as caught:
            client.read_batch(video, size="1080p", count=500)
        assert tracemalloc.get_traced_memory()[1] < 100e6 and caught.value.limit == "max_bytes"
    finally:
        tracemalloc.stop()


def test_a_batch_of_unknown_length_grows_up_to_its_limit(client):
    size = 25 * 160 * 120 * 3
    batch = client.read_batch(iter([clip("h264")]), max_bytes=size)
    assert np.array_equal(batch.array, [frame.array for frame in client.read_frames(clip("h264"))])
    with pytest.raises(LimitExceeded, match="25 frames of 160x120"):
        client.read_batch(iter([clip("h264")]), max_bytes=size - 1)


def test_only_frames_that_wait_for_their_turn_count_against_the_limit(local, video):
    limit, at = 3 * 160 * 120 * 3, [n / 25 for n in range(25)]
    assert len(list(local.read_frames(video, at=[at[3], *at[:3], *at[4:]], max_bytes=limit))) == 25
    with pytest.raises(LimitExceeded, match="out of order that 24 frames"):
        next(local.read_frames(video, at=at[::-1], max_bytes=limit))


def test_leaving_the_loop_stops_the_reading_of_an_endless_input(client, server):
    for frame in client.read_frames(itertools.repeat(clip("ts")), fps=5):
        if frame.time_seconds > 3:
            break
    wait_until(lambda: not any(each.name.startswith("framescale-") for each in threading.enumerate()))
    wait_until(lambda: server.metric("workers", state="busy") == 0)


def test_two_readings_feed_a_writing_on_a_server_with_one_worker(remote, server, video, tmp_path):
    one, other = (remote.read_frames(video, size="720p", rotate=turn) for turn in (0, 180))
    blends = (np.maximum(each.array, turned.array) for each, turned in zip(one, other, strict=True))
    assert remote.write_video(blends, tmp_path / "out.mp4", fps=25, size="120p").output.frames == 25
    wait_until(lambda: len(server.workers()) == 1)
    assert not server.events("worker lost")


def test_a_program_can_end_in_the_middle_of_a_reading(tmp_path):
    (tmp_path / "in.ts").write_bytes(clip("ts") * 100)
    program = (
        "import sys, framescale.local as l; frames = l.LocalClient().read_frames(sys.argv[1]); next(frames)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, tmp_path / "in.ts"], capture_output=True, timeout=PATIENCE
    )
    assert (done.returncode, done.stderr) == (0, b"")


def test_asyncio(server, local, video):
    async def chunks():
        yield video.read_bytes()

    async def main():
        async with AsyncClient(server.address) as client:
            frames = [frame.array async for frame in client.read_frames(chunks(), fps=4)]
            return frames, (await client.read_batch(video, fps=4)).array

    for arrays in asyncio.run(main()):
        assert np.array_equal(arrays, local.read_batch(video, fps=4).array)


def test_the_generated_stub(server, video):
    data, spec = video.read_bytes(), {"at_seconds": [0.5, 0], "pix_fmt": "yuv420p"}
    requests = [{"spec": spec}, {"chunk": data}, {"end": {"size_bytes": len(data)}}]
    with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as channel:
        events = list(ScalerServiceStub(channel).ReadFrames(ReadFramesRequest(**each) for each in requests))
    first, second = (event.piece for event in events if event.HasField("piece"))
    assert (events[0].accepted.frames, first.pts, second.pts, events[-1].result.frames) == (2, 1, 0, 2)
    assert first.data == ffmpeg.ffmpeg("-i", video, "-frames:v 1 -f rawvideo -").stdout
