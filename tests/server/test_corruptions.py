"""Whatever bytes and words a caller sends, the answer is a result or a clean refusal."""

import collections
import random
import re

import grpc
import pytest

from framescale.engine import kernel_names
from framescale.v1 import probe_pb2
from tests.server.clips import X264, clip, with_audio
from tests.server.stubs import Y4M, Refused, output, spec, upload

SOURCES = [
    ("mp4", with_audio()),
    ("mp4", (*X264, "-movflags", "+faststart")),
    ("mov", ("-c:v", "libx265", "-x265-params", "log-level=none", "-movflags", "frag_keyframe+empty_moov")),
    ("mkv", with_audio()),
    ("webm", ("-c:v", "libvpx-vp9", "-deadline", "realtime")),
    ("ts", with_audio()),
    ("avi", ("-c:v", "mpeg4")),
    ("h264", X264),
    ("gif", ()),
    ("y4m", ("-pix_fmt", "yuv420p")),
]


def corrupted(video, chance):
    data = bytearray(video)
    # Headers and indexes lie at the two ends.
    near = chance.randrange(min(len(data), 1500))
    at, length = (
        chance.choice([near, len(data) - 1 - near, chance.randrange(len(data))]),
        chance.randint(1, 400),
    )
    match chance.randrange(7):
        case 0:
            for _ in range(chance.randint(1, 30)):
                data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
        case 1:
            data[at : at + length] = chance.randbytes(length)
        case 2:
            data[at : at + 4] = chance.choice([b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", bytes(4)])
        case 3:
            del data[at:]
        case 4:
            del data[at : at + length]
        case 5:
            data[at:at] = data[chance.randrange(len(data)) :][:length]
        case 6:
            data[at : at + length] = bytes(length)
    return bytes(data)


def verdict(caller, action, *arguments):
    """`result`, or the reason of a refusal that blames the request and gives nothing away."""
    try:
        action(*arguments)
    except grpc.RpcError as error:
        refusal = Refused().read(error)
        assert refusal.facts["kind"] in ("input", "usage", "limit"), (refusal, caller.server.events()[-3:])
        assert str(caller.server.data_dir) not in refusal.message
        assert not re.search(r"\n|Traceback|Errno", refusal.message), refusal.message
        return refusal.reason
    return "result"


@pytest.fixture(autouse=True)
def no_worker_is_lost(caller):
    workers = caller.server.workers()
    yield
    assert caller.server.workers() == workers
    assert caller.health() == "SERVING"


@pytest.mark.parametrize(
    ("extension", "options"), SOURCES, ids=[f"{n}-{s[0]}" for n, s in enumerate(SOURCES)]
)
def test_30_corruptions_of_each_kind_of_file(caller, extension, options):
    video, chance = clip(extension, 12, "96x64", options), random.Random(extension + str(len(options)))

    def scale(data, asked):
        assert output(caller.exchange(upload(data, asked)))

    verdicts = collections.Counter(
        verdict(caller, scale, corrupted(video, chance), spec("48x32", job={"salvage": number % 2}))
        for number in range(30)
    )
    assert 0 < verdicts["result"] < 30, verdicts


def plan(caller, asked, video=None):
    messages = upload(clip("y4m", 1, options=()) if video is None else video, asked, probe_pb2.ProbeRequest)
    return caller.stub.Probe(iter(messages), **caller.options)


def mangled(text, chance):
    pieces = ["0", "-1", "-2", "9" * 400, "1e999", "nan", "inf", "٣", "²", *"xXp×%:,=().- \n\0/_"]
    for _ in range(chance.randint(1, 2)):
        at = chance.randint(0, len(text))
        text = text[:at] + chance.choice(["", *pieces]) + text[at + chance.randint(0, 2) :]
    return text


def test_any_size_is_planned_within_bounds_or_refused(caller):
    chance = random.Random(4)

    def check(size):
        planned = plan(caller, spec(size)).outputs[0]
        assert 0 < planned.width <= 16384 and 0 < planned.height <= 16384, size
        assert planned.width % 2 == planned.height % 2 == 0, size

    sizes = ["1280x720", "640x", "x360", "720p", "50%", "1280:-2", "16384x16384"]
    verdicts = {verdict(caller, check, mangled(chance.choice(sizes), chance)) for _ in range(200)}
    assert {"result", "INVALID_SIZE"} <= verdicts <= {"result", "INVALID_SIZE", "LIMIT_EXCEEDED"}


def test_any_kernel_scales_or_is_refused(caller):
    chance, video = random.Random(5), clip("y4m", 1, options=())
    names = [*kernel_names(), *["mitchell:b=0,c=1/2", "said:chi=0.31,eta=0", "lanczos:n=12"] * 20]
    verdicts = {
        verdict(caller, caller.scale, video, spec(format=Y4M, kernel=mangled(chance.choice(names), chance)))
        for _ in range(200)
    }
    assert {"result", "INVALID_KERNEL"} <= verdicts <= {"result", "INVALID_KERNEL", "LIMIT_EXCEEDED"}


def test_any_beginning_of_a_container_with_any_rest_is_described_or_refused(caller):
    chance = random.Random(6)
    videos = [clip(extension, 12, "96x64", options) for extension, options in SOURCES]
    verdicts = set()
    for _ in range(150):
        head = chance.choice(videos)[: chance.choice([0, 1, 4, 8, 12, 32, 188, 1000, 5000])]
        rest = chance.choice(
            [b"", bytes(3000), b"\xff" * 3000, chance.randbytes(3000), chance.choice(videos)]
        )
        verdicts.add(verdict(caller, plan, caller, spec(), head + rest))
    assert {"result", "NOT_A_VIDEO"} <= verdicts
