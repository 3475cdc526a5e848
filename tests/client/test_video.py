"""Videos on a real server and locally. A separate FFmpeg reads the results."""

import hashlib
import io
import os
import threading

import pytest

from framescale.client import BadInput, Cancelled, Client, InvalidOption, OutputError, TimedOut, Unavailable
from tests.client.relay import Relay
from tests.server.clips import X264, clip, shape
from tests.server.running import wait_until


def test_a_path_to_a_path(client, video, tmp_path):
    out, progress = tmp_path / "out.mp4", []

    def note(each):
        assert not out.exists()
        progress.append(each)

    result = client.scale_video(video, out, size=(80, 60), on_progress=note)
    saved, made = out.read_bytes(), result.output
    assert shape(saved) == ("80x60", 25)
    assert (made.width, made.height, made.frames, made.codec, made.path) == (80, 60, 25, "h264", out)
    assert (made.size_bytes, made.sha256) == (len(saved), hashlib.sha256(saved).hexdigest())
    assert saved.index(b"moov") < saved.index(b"mdat") and b"moof" not in saved
    assert (progress[-1].frames, progress[-1].fraction) == (25, 1)
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize("kind", [bytes, io.BytesIO, lambda data: (data[:7], b"", data[7:])])
def test_other_sources_to_a_file_object(client, kind):
    out = io.BytesIO()
    client.scale_video(kind(clip("mp4")), out, size="60p", format="mkv")
    assert out.getvalue().startswith(b"\x1a\x45\xdf\xa3")
    assert shape(out.getvalue()) == ("80x60", 25)


def test_warnings_come_as_they_arise_and_in_the_result(client, tmp_path):
    with_pcm, heard = clip("mov", options=("-f", "lavfi", "-i", "sine", *X264, "-c:a", "pcm_s16le")), []
    result = client.scale_video(with_pcm, tmp_path / "out.mp4", size="60p", on_warning=heard.append)
    assert "AUDIO_ENCODED" in [warning.code for warning in heard]
    assert tuple(heard) == result.warnings


def test_a_ladder_takes_settings_for_each_size(client, video, tmp_path):
    result = client.scale_video(video, tmp_path / "{size}/v.mkv", size=["90p", "60p"], codec=["ffv1", "h264"])
    assert [each.codec for each in result.outputs] == ["ffv1", "h264"]
    assert shape((tmp_path / "90p/v.mkv").read_bytes()) == ("120x90", 25)
    assert shape((tmp_path / "60p/v.mkv").read_bytes()) == ("80x60", 25)


def test_an_existing_output_is_kept_unless_overwritten(client, video, tmp_path):
    out = tmp_path / "out.mp4"
    out.write_text("precious")
    out.chmod(0o640)
    with pytest.raises(OutputError, match="exists already"):
        client.scale_video(video, out, size="60p")
    with pytest.raises(BadInput):
        client.scale_video(b"not a video", out, size="60p", overwrite=True)
    assert out.read_text() == "precious"
    client.scale_video(video, out, size="60p", overwrite=True)
    assert (shape(out.read_bytes()), out.stat().st_mode & 0o777) == (("80x60", 25), 0o640)


def test_a_name_that_is_taken_meanwhile_is_kept(client, video, tmp_path):
    out = tmp_path / "out.mp4"
    with pytest.raises(OutputError, match="exists already"):
        client.scale_video(video, out, size="60p", on_progress=lambda _: out.write_text("precious"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_the_input_is_never_replaced(client, video, tmp_path):
    (tmp_path / "link.mp4").symlink_to(video)
    with pytest.raises(InvalidOption, match="the input itself"):
        client.scale_video(video, tmp_path / "link.mp4", size="60p", overwrite=True)


def test_failures_are_typed_and_leave_nothing(client, video, tmp_path, dead_address):
    out = tmp_path / "out.mp4"
    with pytest.raises(BadInput) as raised:
        client.scale_video(b"words, words\n" * 999, out, size="60p")
    assert raised.value.reason == "NOT_A_VIDEO"
    assert bool(raised.value.request_id) == isinstance(client, Client)
    with pytest.raises(InvalidOption, match="'huge' is not a size"):
        client.scale_video(video, out, size="huge")
    with Client(dead_address) as lonely, pytest.raises(Unavailable, match="nothing is listening"):
        lonely.scale_video(video, out, size="60p")
    assert not list(tmp_path.iterdir())


def test_a_connection_that_breaks_midway_leaves_nothing(server, video, tmp_path):
    with (
        Relay(server.address, lambda _up, down, _data: down > 8 << 20) as relay,
        Client(relay.address) as unlucky,
        pytest.raises(Unavailable, match="broke off"),
    ):
        unlucky.scale_video(video, tmp_path / "out.y4m", size="480p")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", [ZeroDivisionError, ConnectionResetError, TimeoutError])
def test_the_callers_exceptions_come_back(client, video, tmp_path, kind):
    def fail(*_):
        raise kind

    class Failing(io.BytesIO):
        read = write = fail

    def source():
        yield clip()[:5000]
        fail()

    with pytest.raises(kind):
        client.scale_video(source(), tmp_path / "out.ts", size="60p")
    with pytest.raises(kind):
        client.scale_video(video, tmp_path / "out.ts", size="60p", on_progress=fail)
    with pytest.raises(kind):
        client.scale_video(Failing(clip()), tmp_path / "out.ts", size="60p")
    with pytest.raises(kind):
        client.scale_video(video, Failing(), size="60p")
    assert not list(tmp_path.iterdir())


@pytest.fixture
def live():
    """A pipe that holds a transport stream and stays open until the test sets `end`."""
    reading, writing = os.pipe()
    end = threading.Event()

    def feed():
        with open(writing, "wb") as pipe:
            pipe.write(clip(frames=20, size="64x48"))
            pipe.flush()
            end.wait()

    threading.Thread(target=feed, daemon=True).start()
    with open(reading, "rb") as pipe:
        yield pipe, end
        end.set()


def test_chunks_come_while_the_input_is_open(client, live):
    (pipe, end), results = live, []
    chunks = client.stream_video(pipe, size="24p", format="ts", low_latency=True, on_result=results.append)
    first = next(chunks)
    end.set()
    assert shape(first.data + b"".join(chunk.data for chunk in chunks)) == ("32x24", 20)
    assert results[0].output.frames == 20


def test_leaving_the_loop_frees_the_worker(remote, server, live):
    for _ in remote.stream_video(live[0], size="24p", format="ts", low_latency=True):
        assert server.metric("workers", state="idle") == 0
        break
    wait_until(lambda: server.metric("workers", state="idle") == 1)


def test_closing_cancels_a_call_that_waits_for_its_input(client, live, tmp_path):
    with pytest.raises(Cancelled):
        out = tmp_path / "out.ts"
        client.scale_video(live[0], out, size="24p", low_latency=True, on_progress=lambda _: client.close())
    with pytest.raises(Cancelled):
        client.capabilities()
    assert not list(tmp_path.iterdir())


def test_a_timeout(server, live, tmp_path):
    with Client(server.address, timeout=0.3) as hasty, pytest.raises(TimedOut):
        hasty.scale_video(live[0], tmp_path / "out.ts", size="24p")
    assert not list(tmp_path.iterdir())


def test_probe_and_capabilities(client, video):
    plain, planned = client.probe(video), client.probe(video, size="30p,60p", format="webm")
    assert (plain.source.video.width, plain.source.video.frames, len(plain.outputs)) == (160, 25, 0)
    assert [(plan.width, plan.height) for plan in planned.outputs] == [(40, 30), (80, 60)]
    assert "lanczos3" in client.capabilities().kernels
