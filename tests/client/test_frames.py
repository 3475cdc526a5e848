"""Raw frames through a real server, and locally. The engine, called directly, is the reference."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import av
import numpy as np
import pytest

from framescale.client import BadInput, Client, Frame, InvalidOption, LimitExceeded, Overloaded
from framescale.engine import Scaler
from tests.client.pictures import noise, same
from tests.client.relay import Relay
from tests.server.running import wait_until


@pytest.fixture(params=["remote", "shared", "local"])
def client(request):
    return request.getfixturevalue(request.param)


def open_streams(server):
    return server.metric("calls_open", method="ScaleFrames")


def test_eight_streams_at_once_each_equal_the_engine(client):
    kernels = ["nearest", "bilinear", "bicubic", "lanczos3", "mitchell", "spline36", "bspline3", "quasi3"]
    together = threading.Barrier(len(kernels))

    def stream(number, kernel):
        source, size = (96 + 10 * number, 64 + 6 * number), (150 - 14 * number, 40 + 9 * number)
        frames = [noise(source, seed=10 * number + n) for n in range(10)]
        answers = client.scale_frames(frames, size=size, fit="stretch", kernel=kernel)
        first = next(answers)
        together.wait(60)
        scaler = Scaler(source, size, kernel=kernel)
        return [
            same(got.planes, scaler.scale(sent)) for got, sent in zip([first, *answers], frames, strict=True)
        ]

    with ThreadPoolExecutor(len(kernels)) as threads:
        assert list(threads.map(stream, itertools.count(), kernels)) == [[True] * 10] * 8


@pytest.mark.parametrize(
    ("pix_fmt", "options"),
    [
        ("nv12", {"siting": "topleft"}),
        ("p010le", {"out_pix_fmt": "yuv420p", "full_range": True}),
        ("yuv422p10le", {"interlaced": True, "chroma_kernel": "bilinear"}),
        ("yuva420p", {"boundary": "edge", "grid": "top-left"}),
        ("bgra", {"anti_ringing": True}),
        ("rgb24", {"out_pix_fmt": "gbrpf32le", "linear_light": True}),
        ("grayf32le", {"crop": (1.5, 2, 40, 30)}),
    ],
)
def test_formats_and_options_reach_the_engine(client, pix_fmt, options):
    planes = noise((63, 48), pix_fmt)
    (frame,) = client.scale_frames([planes], size=(32, 20), fit="stretch", pix_fmt=pix_fmt, **options)
    assert frame.pix_fmt == options.get("out_pix_fmt", pix_fmt)
    assert same(frame.planes, Scaler((63, 48), (32, 20), pix_fmt, **options).scale(planes))


@pytest.mark.parametrize(
    ("shape", "dtype", "pix_fmt"),
    [((48, 64), "u1", "gray"), ((48, 64, 3), "u1", "rgb24"), ((48, 64, 4), "u2", "rgba64le")],
)
def test_a_lone_array_shows_its_format(client, shape, dtype, pix_fmt):
    image = np.random.default_rng(0).integers(0, 256, shape).astype(dtype)[:, ::-1]
    (frame,) = client.scale_frames([image], size="50%")
    assert (frame.pix_fmt, frame.width, frame.height) == (pix_fmt, 32, 24)
    assert same([frame.array], Scaler((64, 48), (32, 24), pix_fmt).scale(image))


def test_pyav_frames_and_their_stacked_arrays(client):
    planes = noise((50, 36))
    stacked = np.concatenate([plane.ravel() for plane in planes]).reshape(54, 50)
    padded = av.VideoFrame.from_ndarray(stacked, "yuv420p")
    padded.pts = 9000
    first, second = client.scale_frames([padded, stacked], size="x18")
    expected = Scaler((50, 36), (26, 18)).scale(planes)
    assert (first.pts, second.pts) == (9000, 1)
    assert same(first.planes, expected) and same(second.planes, expected)


def test_a_flipped_pyav_frame(client):
    image = noise((50, 36), "gray")[0]
    graph = av.filter.Graph()
    frame = av.VideoFrame.from_ndarray(image, "gray")
    source = graph.add_buffer(width=50, height=36, format="gray", time_base=1)
    graph.link_nodes(source, graph.add("vflip"), graph.add("buffersink")).configure()
    graph.push(frame)
    flipped = graph.pull()
    assert flipped.planes[0].line_size < 0
    (answer,) = client.scale_frames([flipped], size="100%")
    assert np.array_equal(answer.array, image[::-1])


def test_times_come_back_and_the_size_may_change(client):
    sent = [((64, 48), -7), ((64, 48), None), ((48, 96), 2**62), ((64, 48), 0)]
    answers = client.scale_frames([Frame(noise(size), pts) for size, pts in sent], size="24p")
    assert [(each.width, each.height, each.pts) for each in answers] == [
        (32, 24, -7),
        (32, 24, None),
        (24, 48, 2**62),
        (32, 24, 0),
    ]


def test_8k_travels_in_pieces_both_ways(client):
    planes = noise((7680, 4320))
    (frame,) = client.scale_frames([planes], size="2160p", kernel="bilinear")
    assert same(frame.planes, Scaler((7680, 4320), (3840, 2160), kernel="bilinear").scale(planes))


@pytest.mark.parametrize(
    ("pix_fmt", "full_range", "black"),
    [
        ("yuv420p", False, [16, 128, 128]),
        ("yuv420p", True, [0, 128, 128]),
        ("p010le", False, [64 << 6, [512 << 6] * 2]),
        ("argb", False, [[0, 0, 0, 0]]),
    ],
)
def test_bars_are_black_and_the_picture_is_between_them(client, pix_fmt, full_range, black):
    planes = noise((64, 32), pix_fmt)
    (frame,) = client.scale_frames([planes], size="32x32", fit="pad", pix_fmt=pix_fmt, full_range=full_range)
    picture = Scaler((64, 32), (32, 16), pix_fmt).scale(planes)
    for plane, inner, value in zip(frame.planes, picture, black, strict=True):
        top, middle, bottom = np.split(plane, [len(plane) // 4, 3 * len(plane) // 4])
        assert (top == value).all() and (bottom == value).all()
        assert np.array_equal(middle, inner)


@pytest.mark.parametrize("fit", ["stretch", "pad", "cover"])
def test_an_odd_size_that_is_asked_for_is_given(client, fit):
    (frame,) = client.scale_frames([noise((64, 30))], size=(33, 31), fit=fit)
    assert [plane.shape for plane in frame.planes] == [(31, 33), (16, 17), (16, 17)]


def test_one_frame_at_a_time(client, server):
    scaler = Scaler((64, 48), (32, 24))
    with client.open_frames(size="50%") as stream:
        for seed in range(3):
            planes = noise((64, 48), seed=seed)
            assert same(stream.scale(planes).planes, scaler.scale(planes))
    wait_until(lambda: open_streams(server) == 0)
    with pytest.raises(ValueError, match="closed"):
        stream.scale(planes)


def test_an_open_stream_outlasts_a_wrong_frame_and_a_lost_connection(server):
    image = noise((640, 480), "gray")[0]
    with (
        Relay(server.address, lambda up, _down, _data: up > 2.5 * image.nbytes) as relay,
        Client(relay.address) as client,
        client.open_frames(size="50%") as stream,
    ):
        assert [stream.scale(image).pts for _ in range(4)] == [0, 1, 2, 3]
        assert not relay.cuts
        with pytest.raises(BadInput, match="Frame 4"):
            stream.scale("a picture")
        assert stream.scale(image).pts == 4


def test_a_busy_server_is_asked_again(server, remote, caplog):
    frames = [noise((64, 48))]
    with (
        ExitStack() as streams,
        ThreadPoolExecutor(1) as thread,
        Client(server.address, retry_seconds=0) as hasty,
    ):
        for _ in range(8):
            streams.enter_context(last := remote.open_frames(size="50%")).scale(frames[0])
        with pytest.raises(Overloaded, match="--max-frame-streams") as raised:
            list(hasty.scale_frames(frames, size="50%"))
        assert raised.value.retry_after > 0
        caplog.set_level("INFO", "framescale.client")
        patient = thread.submit(list, remote.scale_frames(frames, size="50%"))
        wait_until(lambda: "Trying again" in caplog.text)
        last.close()
        assert len(patient.result()) == 1


def test_a_buffer_that_the_caller_reuses_is_sent_as_it_was(client):
    def frames():
        buffer = np.empty((48, 64), np.uint8)
        for value in range(50):
            buffer[:] = value
            yield buffer

    assert [frame.array[0, 0] for frame in client.scale_frames(frames(), size="50%")] == list(range(50))


def test_answers_are_read_only_and_the_callers_to_keep(client):
    first, second = client.scale_frames([np.full((48, 64), shade, np.uint8) for shade in (1, 2)], size="100%")
    assert (first.array == 1).all() and (second.array == 2).all() and not first.array.flags.writeable


def test_no_frames_give_no_answers(client):
    assert list(client.scale_frames([], size="50%")) == []


def test_the_callers_exception_comes_back_after_the_frames_before_it(client):
    failure = KeyError("camera")

    def frames():
        yield from [noise((64, 48))] * 5
        raise failure

    answered = []
    with pytest.raises(KeyError) as raised:
        answered.extend(frame.pts for frame in client.scale_frames(frames(), size="50%"))
    assert raised.value is failure
    assert answered == [0, 1, 2, 3, 4]


def test_leaving_the_loop_cancels_the_call(remote, server):
    for frame in remote.scale_frames(itertools.repeat(noise((64, 48))), size="50%"):
        if frame.pts == 3:
            wait_until(lambda: open_streams(server) == 1)
            break
    wait_until(lambda: open_streams(server) == 0)


def test_abandoned_calls_leave_no_thread_in_the_client(client):
    before = set(threading.enumerate())
    for count in range(20):
        frames = client.scale_frames(itertools.repeat(noise((64, 48))), size="50%")
        assert len(list(itertools.islice(frames, count))) == count
    del frames
    wait_until(lambda: set(threading.enumerate()) <= before, "the threads to end")


def test_a_reader_that_stalls_holds_the_sender_back(client):
    planes, drawn = noise((1280, 720)), []

    def frames():
        for number in range(500):
            drawn.append(number)
            yield planes

    def settled():
        before = len(drawn)
        threading.Event().wait(0.3)
        return len(drawn) == before

    answers = client.scale_frames(frames(), size="100%")
    next(answers)
    wait_until(settled)
    assert len(drawn) < 60
    assert [frame.pts for frame in itertools.islice(answers, 70)] == list(range(1, 71))


def test_a_wrong_frame_is_named_with_the_bytes_expected(client):
    y, u, v = noise((64, 48))
    with pytest.raises(BadInput, match=r"Frame 1 has 4576 bytes .* yuv420p at 64x48 takes 4608 bytes"):
        list(client.scale_frames([(y, u, v), (y, u, v[1:])], size="50%"))


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"size": "big"}, InvalidOption, "'big' is not a size"),
        ({"size": "720p,360p"}, InvalidOption, "one size"),
        ({"size": "50%", "kernel": "lancos3"}, InvalidOption, "lanczos3"),
        ({"size": "50%", "pix_fmt": "yuv420"}, InvalidOption, "did you mean yuv420p"),
        ({"size": "50%", "crop": "0,0,65,48"}, InvalidOption, "outside the picture"),
        ({"size": "16384x16384", "fit": "stretch"}, LimitExceeded, "over the limit of 140,000,000 pixels"),
        ({"size": "50%", "kernal": "bicubic"}, TypeError, "did you mean kernel"),
    ],
)
def test_wrong_options(client, options, kind, words):
    with pytest.raises(kind, match=words) as raised:
        list(client.scale_frames([noise((64, 48))], **options))
    if kind is LimitExceeded:
        assert raised.value.limit == "max_output_pixels"
        assert ("--max-output-pixels" in str(raised.value)) == isinstance(client, Client)
