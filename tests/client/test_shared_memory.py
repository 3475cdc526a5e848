"""What is particular to frames in shared memory. Those of test_frames.py run on it too."""

import asyncio
import contextlib
import fcntl
import itertools
import mmap
import os
import select
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import grpc
import numpy as np
import pytest

from framescale.client import (
    AccessDenied,
    AsyncClient,
    Cancelled,
    Client,
    Frame,
    InvalidOption,
    LimitExceeded,
    Overloaded,
    ServerError,
    TimedOut,
    Unavailable,
)
from framescale.engine import Scaler
from framescale.server.side_socket import MAX_WITHOUT_TICKET
from framescale.v1.frames_pb2 import ScaleFramesRequest, ScaleFramesResponse
from framescale.v1.service_pb2_grpc import ScalerServiceStub
from framescale.v1.slots import side_path
from tests.client.pictures import noise, same
from tests.server.running import PATIENCE, running_server, wait_until, with_mounts
from tests.server.stubs import OpenStream, refused

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Shared memory needs Linux.")

IMAGE = noise((64, 48), "gray")[0]
SMALL = {"width": 64, "height": 48}
ENDLESS_CLIENT = """if True:
    import itertools, sys, numpy
    from framescale.client import Client

    images = itertools.repeat(numpy.full((48, 64), 7, "u1"))
    for frame in Client(sys.argv[1], shared_memory=True).scale_frames(images, size="50%"):
        if frame.pts == 20:
            print(frame.array.max(), flush=True)
"""


def shared_by(pid):
    """The process's mappings and descriptors of shared frames."""
    links = []
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):  # It has been closed meanwhile.
            links.append(os.readlink(link))
    return [
        each for each in links + Path(f"/proc/{pid}/maps").read_text().split("\n") if "memfd:frames" in each
    ]


def files_beside(server):
    return os.listdir(Path(side_path(server.address)).parent)


def wait_until_clean(server):
    wait_until(lambda: server.metric("calls_open") == 0 and not shared_by(server.pid), "the memory to go", 20)
    assert files_beside(server) == ["socket"]
    assert not server.strange_lines()


def side_connection(server):
    side = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    side.connect(side_path(server.address))
    side.settimeout(PATIENCE)
    return side


class PlainCall:
    """A client written from frames.proto."""

    def __init__(self, server, stack):
        self._server, self._stack = server, stack
        stub = ScalerServiceStub(stack.enter_context(grpc.insecure_channel(server.address)))
        opening = ScaleFramesRequest(spec={"size": "50%", "pix_fmt": "gray"}, shared_memory=True)
        self.stream = OpenStream(stub.ScaleFrames, opening)
        self.ticket = next(self.stream.call).accepted.ticket

    def connect(self):
        self.side = self._stack.enter_context(side_connection(self._server))
        self.side.send(self.ticket)
        return self

    def send(self, **piece):
        self.side.send(ScaleFramesRequest(piece=SMALL | piece).SerializeToString())

    def announce(self, flags=mmap.MAP_POPULATE):
        self.send(more=True)
        packet, (self.file,), _, _ = socket.recv_fds(self.side, 4096, 1)
        self._stack.callback(os.close, self.file)
        self.slots = ScaleFramesResponse.FromString(packet).slots
        self.memory = self._stack.enter_context(mmap.mmap(self.file, 0, mmap.MAP_SHARED | flags))
        return self

    def scale(self, number):
        start = number % self.slots.count * self.slots.slot_bytes
        self.memory[start : start + IMAGE.size] = IMAGE.tobytes()
        self.send()
        piece = ScaleFramesResponse.FromString(self.side.recv(4096)).piece
        start += self.slots.answer_offset_bytes
        return self.memory[start : start + piece.width * piece.height]


@pytest.fixture
def plain(unix_server):
    with ExitStack() as stack:
        yield lambda: PlainCall(unix_server, stack)
    wait_until_clean(unix_server)


@pytest.fixture(scope="module")
def scaled():
    return Scaler((64, 48), (32, 24), "gray").scale(IMAGE)[0].tobytes()


def test_answers_outlast_slots_sizes_the_call_and_the_client(unix_server, local):
    sizes = [(64, 48)] * 12 + [(640, 480), (600, 400), (64, 48), (64, 48), (1280, 720)] * 2
    frames = [
        Frame(noise(size, seed=n), n, rotation_degrees=90 * (n // 7), time_seconds=n / 25)
        for n, size in enumerate(sizes)
    ]
    options = {"size": "300x300", "fit": "pad", "pad_color": "#336699"}
    before = [unix_server.metric(name) for name in ("frames_total", "message_bytes_total")]
    with Client(unix_server.address, shared_memory=True) as client:
        answers = list(client.scale_frames(frames, **options))
        assert client.capabilities().kernels
    assert not shared_by(os.getpid())
    wait_until_clean(unix_server)
    for ours, theirs in zip(answers, local.scale_frames(frames, **options), strict=True):
        assert same(ours.planes, theirs.planes) and repr(ours) == repr(theirs)
    assert unix_server.metric("frames_total") == before[0] + len(frames)
    assert unix_server.metric("message_bytes_total") > before[1] + len(frames) * 300 * 300


def test_asyncio_and_the_other_methods(unix_server, local, video):
    async def main():
        async with AsyncClient(unix_server.address, shared_memory=True) as client:
            frames = client.read_frames(video, count=3)
            return [each async for each in client.scale_frames(frames, size="50%")]

    expected = local.scale_frames(local.read_frames(video, count=3), size="50%")
    for ours, theirs in zip(asyncio.run(main()), expected, strict=True):
        assert np.array_equal(ours.array, theirs.array) and ours.time_seconds == theirs.time_seconds
    with pytest.raises(InvalidOption, match="unix:PATH"):
        AsyncClient("127.0.0.1:1", shared_memory=True)


def test_the_file_cannot_be_resized_or_have_its_pages_freed(plain, scaled):
    call = plain().connect().announce()
    for size in (0, 1 << 30):
        with pytest.raises(PermissionError):
            os.ftruncate(call.file, size)
    assert call.scale(0) == scaled
    with pytest.raises(PermissionError):
        call.memory.madvise(mmap.MADV_REMOVE)
    assert [call.scale(number) for number in range(1, 12)] == [scaled] * 11


def test_the_server_allocates_no_page_that_a_client_could_keep(plain):
    call = plain().connect().announce(flags=0)
    call.send()
    with refused("MESSAGE_ORDER") as refusal:
        list(call.stream.call)
    assert "every page" in refusal.message
    assert os.fstat(call.file).st_blocks == 0


def test_a_file_that_the_client_has_barred_from_sealing_is_refused(plain):
    call = plain().connect().announce()
    fcntl.fcntl(call.file, fcntl.F_ADD_SEALS, fcntl.F_SEAL_SEAL)
    call.send()
    with refused("SHARED_MEMORY_UNAVAILABLE"):
        list(call.stream.call)


def test_writing_to_slots_in_use_spoils_nothing_else(plain, scaled):
    careless, other, chance = (
        plain().connect().announce(),
        plain().connect().announce(),
        np.random.default_rng(0),
    )
    for number in range(50):
        careless.send(pts=number)
        while not select.select([careless.side], [], [], 0)[0]:
            careless.memory[:] = chance.bytes(len(careless.memory))
        assert ScaleFramesResponse.FromString(careless.side.recv(4096)).piece.pts == number
        assert other.scale(number) == scaled
    assert careless.scale(50) == scaled


@pytest.mark.parametrize(
    ("wrong", "reason"),
    [
        ([{"data": b"x"}], "MESSAGE_ORDER"),
        ([{"more": True}], "MESSAGE_ORDER"),
        ([{"width": 640}], "MESSAGE_ORDER"),
        ([{"width": 640, "more": True}, {"width": 6400, "more": True}], "MESSAGE_ORDER"),
        ([{"width": -1, "more": True}], "FRAME_SIZE_MISMATCH"),
        ([{"matrix": "x" * 5000}], "MALFORMED_MESSAGE"),
    ],
)
def test_a_wrong_packet_is_refused_after_the_frames_before_it(plain, wrong, reason):
    call = plain().connect().announce()
    for piece in [{"pts": 5}, *wrong]:
        call.send(**piece)
    with refused(reason):
        list(call.stream.call)
    assert ScaleFramesResponse.FromString(call.side.recv(4096)).piece.pts == 5


def test_a_ticket_admits_one_connection_and_those_without_one_are_bounded(unix_server, plain, scaled):
    first, second = plain().connect().announce(), plain()
    for ticket in (first.ticket, second.ticket[:-1]):
        with side_connection(unix_server) as side:
            side.send(ticket)
            assert side.recv(1) == b""
    with ExitStack() as stack:
        silent = [stack.enter_context(side_connection(unix_server)) for _ in range(MAX_WITHOUT_TICKET + 3)]
        assert [side.recv(1) for side in silent[:3]] == [b""] * 3
        assert second.connect().announce().scale(0) == first.scale(0) == scaled
        assert {side.recv(1) for side in silent} == {b""}
    assert files_beside(unix_server) == ["socket"]


def test_a_call_that_never_connects_takes_the_side_socket_with_it(unix_server, plain):
    call = plain()
    assert sorted(files_beside(unix_server)) == ["socket", "socket.frames"]
    call.stream.call.cancel()
    wait_until_clean(unix_server)


@pytest.mark.parametrize("apart", [False, True], ids=["beside", "in other namespaces"])
def test_a_killed_client_leaves_nothing(unix_server, tmp_path, apart):
    address, prefix = unix_server.address, []
    if apart:
        mounts = with_mounts('mount --bind "$1" "$2"', Path(side_path(address)).parent, tmp_path)
        if not mounts:
            pytest.skip("Namespaces are barred here.")
        at = mounts.index("--mount")
        address, prefix = f"unix:{tmp_path}/socket", [*mounts[:at], "--net", "--ipc", *mounts[at:]]
    with subprocess.Popen(
        [*prefix, sys.executable, "-c", ENDLESS_CLIENT, address], stdout=subprocess.PIPE
    ) as client:
        try:
            assert client.stdout.readline() == b"7\n"
            assert shared_by(unix_server.pid)
        finally:
            client.kill()
    wait_until_clean(unix_server)


def test_closing_the_client_and_its_timeout_end_a_call_to_a_server_that_hangs(unix_server):
    clients = [Client(unix_server.address, shared_memory=True, timeout=timeout) for timeout in (None, 1.5)]
    calls = [client.scale_frames(itertools.repeat(IMAGE), size="50%") for client in clients]
    assert [next(call).pts for call in calls] == [0, 0]
    os.kill(unix_server.pid, signal.SIGSTOP)
    try:
        clients[0].close()
        with pytest.raises(Cancelled):
            next(calls[0])
        with clients[1], pytest.raises(TimedOut):
            list(calls[1])
    finally:
        os.kill(unix_server.pid, signal.SIGCONT)
    assert not shared_by(os.getpid())
    wait_until_clean(unix_server)


@contextmanager
def own_server(folder, **settings):
    (folder / "run").mkdir(exist_ok=True)
    with running_server(
        folder, warm=False, listen=f"unix:{folder}/run/socket", workers=1, **settings
    ) as server:
        yield server


def test_tokens_limits_and_a_drain_apply(tmp_path):
    settings = {"max_frame_streams": 2, "max_frame_memory_bytes": "15MB", "max_idle_seconds": 2}
    large = np.zeros((1000, 1000), np.uint8)
    with (
        own_server(tmp_path, environment={"FRAMESCALE_TOKENS": "t" * 32}, **settings) as server,
        Client(server.address, shared_memory=True) as stranger,
        Client(server.address, shared_memory=True, token="t" * 32, retry_seconds=0) as client,
    ):
        server.wait_for("ready")
        with pytest.raises(AccessDenied):
            next(stranger.scale_frames([IMAGE], size="50%"))
        with pytest.raises(LimitExceeded, match="--max-frame-memory-bytes"):
            next(client.scale_frames([large], size="200%"))
        idle, busy = (client.scale_frames(itertools.repeat(image), size="50%") for image in (large, IMAGE))
        next(idle)
        with pytest.raises(Overloaded, match="--max-frame-memory-bytes"):
            next(client.scale_frames([large], size="50%"))
        next(busy)
        with pytest.raises(Overloaded, match="--max-frame-streams"):
            next(client.scale_frames([IMAGE], size="50%"))
        wait_until(lambda: next(busy) and server.metric("failures_total", reason="IDLE_TIMEOUT"))
        with pytest.raises(TimedOut, match="--max-idle-seconds"):
            list(idle)
        assert next(client.scale_frames([large], size="50%")).width == 500
        server.process.terminate()
        wait_until(lambda: next(busy) and server.events("draining"))
        assert len(list(itertools.islice(busy, 50))) == 50
        busy.close()
        assert server.process.wait(PATIENCE) == 0
    assert files_beside(server) == []


def test_a_killed_server_leaves_nothing_and_an_open_stream_finds_the_next(tmp_path):
    with (
        Client(f"unix:{tmp_path}/run/socket", shared_memory=True) as client,
        client.open_frames(size="50%") as stream,
    ):
        with own_server(tmp_path) as server:
            kept = stream.scale(IMAGE)
            answers = client.scale_frames(itertools.repeat(IMAGE), size="50%")
            next(answers)
        with pytest.raises(Unavailable, match="broke off"):
            list(answers)
        assert files_beside(server) == ["socket"]
        with socket.socket(socket.AF_UNIX) as stale:  # As if a call had been waiting for its connection.
            stale.bind(side_path(server.address))
        with own_server(tmp_path):
            assert files_beside(server) == ["socket"]
            assert same(stream.scale(IMAGE).planes, kept.planes)
    assert not shared_by(os.getpid())


def test_tcp_is_refused_by_both_ends(server):
    with pytest.raises(InvalidOption, match="unix:PATH, not '127"):
        Client(server.address, shared_memory=True)
    with ExitStack() as stack, refused("SHARED_MEMORY_UNAVAILABLE") as refusal:
        PlainCall(server, stack)
    assert "listens on TCP" in refusal.message


def test_another_system_is_named(unix_server, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(InvalidOption, match=r"needs Linux.* darwin"):
        Client(unix_server.address, shared_memory=True)


def test_a_socket_that_is_shared_without_its_folder_is_named(unix_server, tmp_path):
    os.link(unix_server.address.removeprefix("unix:"), tmp_path / "alone")
    with (
        Client(f"unix:{tmp_path}/alone", shared_memory=True) as client,
        pytest.raises(Unavailable, match=r"alone\.frames.*no such file.*whole folder") as raised,
    ):
        next(client.scale_frames([IMAGE], size="50%"))
    assert raised.value.reason == "SHARED_MEMORY_UNAVAILABLE"
    wait_until_clean(unix_server)


def test_a_server_that_gives_no_ticket_is_too_old(tmp_path):
    def accept(requests, _context):
        yield ScaleFramesResponse(accepted={"output": {"pix_fmt": "gray"}}).SerializeToString()
        list(requests)

    methods = {"ScaleFrames": grpc.stream_stream_rpc_method_handler(accept)}
    with ThreadPoolExecutor(1) as thread, Client(f"unix:{tmp_path}/old", shared_memory=True) as client:
        old = grpc.server(
            thread, [grpc.method_handlers_generic_handler("framescale.v1.ScalerService", methods)]
        )
        old.add_insecure_port(f"unix:{tmp_path}/old")
        old.start()
        try:
            with pytest.raises(ServerError, match="too old to share memory"):
                next(client.scale_frames([IMAGE], size="50%"))
        finally:
            old.stop(None).wait()
