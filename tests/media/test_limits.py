"""Each limit at its edge, a full disk, and cancellation."""

import contextlib
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from framescale import media
from framescale.media import Limits, Reason
from tests.media.jobs import H264, PLAIN, Pipe

SPEC = media.JobSpec(outputs=(media.OutputSpec(size="96x", preset="ultrafast"),))


@pytest.mark.parametrize(
    ("limit", "enough", "too_little"),
    [
        ("max_input_pixels", 192 * 128, 192 * 128 - 1),
        ("max_output_pixels", 96 * 64, 96 * 64 - 1),
        ("max_duration_seconds", 2, 1.9),
        ("max_streams", 2, 1),
        ("max_outputs", 1, 0),
        ("max_taps", 14, 10),
    ],
)
def test_a_limit_refuses_before_any_work(make, scale, limit, enough, too_little):
    source = make("plain.mp4", PLAIN)
    assert scale(source, limits=Limits(**{limit: enough})).output.frames == 50
    with pytest.raises(media.MediaError) as caught:
        next(media.run(SPEC, source, limits=Limits(**{limit: too_little})))
    assert (caught.value.reason, caught.value.limit) == (Reason.LIMIT_EXCEEDED, limit)


@pytest.mark.parametrize("format", ["mp4", "ts"])
def test_the_size_of_the_output_is_limited(make, scale, refusal, format):
    source = make("plain.mp4", PLAIN)
    size = scale(source, format=format).output.bytes
    assert scale(source, format=format, limits=Limits(max_output_bytes=size)).output.bytes == size
    assert (
        refusal(source, format=format, limits=Limits(max_output_bytes=size - 1)).limit == "max_output_bytes"
    )


@pytest.mark.parametrize("size", ["400x300", "2560x2560"])
@pytest.mark.parametrize("first", [False, True])
def test_pixels_are_checked_on_every_frame(make, refusal, tmp_path, size, first):
    big = make("big.ts", f"-f lavfi -i color=s={size}:d=0.2", H264, "-preset ultrafast").read_bytes()
    (source := tmp_path / "growing.ts").write_bytes(
        big if first else make("plain.ts", PLAIN).read_bytes() * 4 + big
    )
    assert refusal(source, limits=Limits(max_input_pixels=100_000), salvage=True).limit == "max_input_pixels"


def test_duration_is_checked_as_a_stream_goes_by_and_counts_only_the_cut(make, scale, refusal):
    source, limits = make("plain.ts", PLAIN), Limits(max_duration_seconds=1)
    assert refusal(source, piped=True, limits=limits).limit == "max_duration_seconds"
    assert scale(source, piped=True, start=0.5, duration=1, limits=limits).output.frames == 25


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_a_device_that_is_full_fails_the_job_clearly(make):
    with pytest.raises(media.MediaError, match="the disk is full") as caught:
        list(media.run(SPEC, make("plain.mp4", PLAIN), files={0: "/dev/full"}))
    assert caught.value.reason == Reason.DISK_FULL


NO_ROOM = """
import resource, sys
from framescale import media
from tests.media.jobs import Pipe

source, folder = sys.argv[1:]
spec = media.JobSpec(outputs=(media.OutputSpec(size="96x"),))
size = list(media.run(spec, source))[-1].outputs[0].bytes
for room in (100, size // 2, size - 100):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    for input, files in ((source, {0: folder + "/out"}), (source, {}), (Pipe(open(source, "rb").read()), {})):
        try:
            list(media.run(spec, input, scratch=folder, files=files))
        except media.MediaError as error:
            print(error.reason)
"""


def test_running_out_of_room_in_the_output_the_scratch_file_or_the_spool_leaves_nothing(make, tmp_path):
    command = [sys.executable, "-c", NO_ROOM, make("plain.mp4", PLAIN), tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert (done.stdout.split(), done.stderr) == (["DISK_FULL"] * 9, "")
    assert not any(tmp_path.iterdir())


def test_an_output_in_a_missing_folder_is_refused(make, tmp_path):
    with pytest.raises(media.MediaError) as caught:
        next(media.run(SPEC, make("plain.mp4", PLAIN), files={0: tmp_path / "missing" / "out.mp4"}))
    assert caught.value.reason == Reason.OUTPUT_UNWRITABLE


def stages():
    return [thread for thread in threading.enumerate() if thread.name.startswith("framescale-")]


@pytest.mark.parametrize("share", [0, 0.9])
def test_a_job_can_be_cancelled_while_its_pipe_is_silent(make, tmp_path, share):
    data = make("long.y4m", "-f lavfi -i testsrc2=s=32x32:d=1 -pix_fmt yuv420p").read_bytes()
    before, cancel = stages(), threading.Event()
    reading, writing = os.pipe()
    with open(reading, "rb") as pipe, open(writing, "wb", buffering=0) as sender:
        sender.write(data[: int(len(data) * share)])
        threading.Timer(0.3, cancel.set).start()
        with pytest.raises(media.MediaError) as caught:
            list(media.run(SPEC, pipe, cancel=cancel, files={0: tmp_path / "out.mp4"}))
        for thread in set(stages()) - set(before):
            thread.join(30)
        assert caught.value.reason == Reason.CANCELLED and stages() == before and not any(tmp_path.iterdir())


def test_a_reader_that_stalls_holds_back_the_input_and_closing_frees_everything(make, tmp_path):
    header, _, frames = make("one.y4m", "-f lavfi -i color=s=640x360:d=0.04").read_bytes().partition(b"\n")
    pipe = Pipe(header + b"\n" + frames * 300, most=1 << 20)
    before = stages()
    events = media.run(
        media.JobSpec(outputs=(media.OutputSpec(size="100%", format="y4m"),)), pipe, scratch=tmp_path
    )
    next(events)
    position = -1
    while position != pipe.position:
        position = pipe.position
        threading.Event().wait(0.3)
    events.close()
    assert position < 40 << 20 < len(frames) * 300 // 2
    assert [thread for thread in stages() if thread.name != "framescale-input"] == [
        t for t in before if t.name != "framescale-input"
    ]


def test_long_cues_that_every_segment_repeats_stay_within_the_limit(make, tmp_path):
    cues = (f"{n}\n00:00:00,000 --> 00:00:20,000\n{'word ' * 400}{n}\n" for n in range(1, 31))
    (subtitles := tmp_path / "long.srt").write_text("\n".join(cues))
    source = make("cues.mkv", "-f lavfi -i color=s=32x24:r=5:d=20", f"-i {subtitles}", H264)
    spec = media.JobSpec(outputs=(media.OutputSpec(size="100%", format="hls"),), keyframe_interval=1)

    def written(limit):
        total = 0
        with contextlib.suppress(media.MediaError):
            for event in media.run(spec, source, limits=Limits(max_output_bytes=limit)):
                total += len(event.data) if isinstance(event, media.Chunk) else 0
        return total

    assert written(None) > 1_200_000 and written(200_000) <= 200_000
    with pytest.raises(media.MediaError, match="too large"):
        list(media.run(spec, source, limits=Limits(max_output_bytes=written(None) - 1)))
