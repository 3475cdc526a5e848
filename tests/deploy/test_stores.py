"""IN and OUT in an S3-compatible server on loopback, judged through another client, boto3."""

import contextlib
import json
import random
import socket

import boto3
import pytest
from botocore.config import Config

from framescale.errors import OutputError
from framescale.errors.phrases import named
from framescale.local import LocalClient
from tests.cli.command import framescale, refusal
from tests.deploy.processes import OFFLINE, Background, free_port, program
from tests.media import ffmpeg
from tests.server.clips import clip, decoded, shape
from tests.server.running import running_server

QUICK = ("--size", "80x60", "--preset", "ultrafast")


class Bucket:
    def __init__(self, endpoint):
        addresses = {"AWS_ENDPOINT_URL": endpoint, "AWS_ENDPOINT_URL_S3": endpoint}
        self.environment = OFFLINE | addresses | {"FSSPEC_S3_ENDPOINT_URL": endpoint}
        self._s3 = boto3.client(
            "s3",
            endpoint_url=endpoint,
            region_name="us-east-1",
            aws_access_key_id="dummy",
            aws_secret_access_key="dummy",
            config=Config(proxies={}),
        )
        self._s3.create_bucket(Bucket="videos")

    def __setitem__(self, key, data):
        self._s3.put_object(Bucket="videos", Key=key, Body=data)

    def __getitem__(self, key):
        return self._s3.get_object(Bucket="videos", Key=key)["Body"].read()

    def under(self, prefix):
        return [
            each["Key"]
            for each in self._s3.list_objects_v2(Bucket="videos", Prefix=prefix).get("Contents", ())
        ]


@pytest.fixture(scope="module")
def bucket(tmp_path_factory):
    port = free_port()

    def answers():
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    log = tmp_path_factory.mktemp("s3") / "log"
    server = Background([program("moto_server"), "--host", "127.0.0.1", "--port", port], log)
    try:
        server.wait_until(answers, "the S3 server")
        with pytest.MonkeyPatch.context() as patch:
            for name, value in OFFLINE.items():
                patch.setenv(name, value)
            bucket = Bucket(f"http://127.0.0.1:{port}")
        bucket["in.mp4"] = clip("mp4")
        yield bucket
    finally:
        server.kill()


def test_a_round_trip_equals_a_local_run(bucket, tmp_path):
    """The index is past the first block that is fetched, and the keys look like fsspec's syntax."""
    video = clip("mp4")
    index = video.rindex(b"moov") - 4
    filler = (9 << 20).to_bytes(4) + b"free" + random.Random(0).randbytes((9 << 20) - 8)
    bucket["a b/[1]*::é.mp4"] = video[:index] + filler + video[index:]
    source, out = "s3://videos/a b/[1]*::é.mp4", "s3://videos/trip/[2]*::é.mp4"
    scratch = {"TMPDIR": str(tmp_path)}
    printed, _ = framescale("scale", source, out, *QUICK, "--json", environment=bucket.environment | scratch)
    assert json.loads(printed)["outputs"][0]["path"] == out
    assert bucket.under("trip") == ["trip/[2]*::é.mp4"] and not list(tmp_path.iterdir())
    (tmp_path / "in.mp4").write_bytes(video)
    framescale("scale", tmp_path / "in.mp4", tmp_path / "out.mp4", *QUICK)
    assert decoded(bucket["trip/[2]*::é.mp4"]) == decoded((tmp_path / "out.mp4").read_bytes())


def test_hls_arrives_whole(bucket, tmp_path):
    sizes = ("--size", "80x60,40x30")
    framescale(
        "scale", "s3://videos/in.mp4", "s3://videos/show/index.m3u8", *sizes, environment=bucket.environment
    )
    for key in bucket.under("show/"):
        (tmp_path / key.removeprefix("show/")).write_bytes(bucket[key])
    assert len(ffmpeg.video(tmp_path / "index.m3u8").times) == 25
    assert ffmpeg.streams(tmp_path / "index.m3u8") == ["h264", "h264"]


def test_live_hls_with_a_window_beside_stills(bucket, tmp_path):
    bucket["long.ts"] = clip(frames=400)
    outputs = [
        {"path": "s3://videos/live/a.m3u8", "size": "40x"},
        {"path": "s3://videos/live/{n}.jpg", "every": 8},
    ]
    (job := tmp_path / "job.json").write_text(json.dumps({"outputs": outputs, "live_window": 3}))
    framescale(
        "scale",
        "s3://videos/long.ts",
        "--job",
        job,
        "--keyframe-interval",
        "1",
        environment=bucket.environment,
    )
    names = [key.removeprefix("live/") for key in bucket.under("live/")]
    assert {"1.jpg", "2.jpg", "a.m3u8", "a_0_00015.ts"} <= set(names) and "a_0_00000.ts" not in names
    assert bucket["live/a_0.m3u8"].endswith(b"a_0_00015.ts\n#EXT-X-ENDLIST\n")


def test_a_durable_job_from_a_store_to_a_ladder_in_it(bucket, tmp_path):
    with running_server(tmp_path, workers=1) as server:
        environment = bucket.environment | {"FRAMESCALE_SERVER": server.address}
        job, _ = framescale(
            "jobs", "submit", "s3://videos/in.mp4", "--size", "80x60,40x30", environment=environment
        )
        framescale(
            "jobs", "fetch", job.strip(), "s3://videos/job/{size}/out.mp4", "--wait", environment=environment
        )
    for size in ("80x60", "40x30"):
        assert shape(bucket[f"job/{size}/out.mp4"]) == (size, 25)


def test_an_object_is_replaced_only_when_asked(bucket):
    bucket["kept.mp4"] = b"precious"
    words = ("scale", "s3://videos/in.mp4", "s3://videos/kept.mp4", *QUICK)
    assert "exists already; add --overwrite" in refusal(*words, environment=bucket.environment)
    assert bucket["kept.mp4"] == b"precious"
    framescale(*words, "--overwrite", environment=bucket.environment)
    assert shape(bucket["kept.mp4"]) == ("80x60", 25)


@pytest.mark.parametrize(
    "source, out, status, words",
    [
        ("s3://videos/none.mp4", "s3://videos/no/out.mp4", 1, "'s3://videos/none.mp4' does not exist"),
        ("s3://videos/text.mp4", "s3://videos/no/out.mp4", 1, "'s3://videos/text.mp4' is not a video"),
        ("s3://videos/in.mp4", "s3://absent/out.mp4", 1, "its bucket does not exist"),
        ("s3://videos/in.mp4", "s3://videos/no/", 2, "names no file"),
        ("rtmp://127.0.0.1/live", "s3://videos/no/out.mp4", 2, "No store is known for rtmp://"),
    ],
)
def test_a_failure_is_one_sentence_and_leaves_nothing(bucket, source, out, status, words):
    bucket["text.mp4"] = b"words " * 100
    assert words in refusal("scale", source, out, *QUICK, status=status, environment=bucket.environment)
    assert not bucket.under("no")


def test_an_upload_that_breaks_off_takes_its_files_back(tmp_path):
    urls, seen = [f"file://{tmp_path}/first.mp4", f"file://{tmp_path}/no folder/second.mp4"], []
    with pytest.raises(OutputError, match=r"second\.mp4' cannot be written"):
        LocalClient().scale_video(clip("mp4"), urls, size="60p,30p", on_progress=seen.append)
    assert seen[-1].fraction == 1 and not list(tmp_path.iterdir())


def test_a_programs_urls_are_those_of_the_command(tmp_path):
    (tmp_path / "in.mp4").write_bytes(clip("mp4"))
    out = f"file://{tmp_path}/out.mp4"
    assert LocalClient().scale_video(f"file://{tmp_path}/in.mp4", out, size="60p").output.path == out
    assert shape((tmp_path / "out.mp4").read_bytes()) == ("80x60", 25)


def test_segments_of_another_playlist_are_not_replaced(bucket):
    bucket["two/index_0_00000.ts"] = b"precious"
    words = ("scale", "s3://videos/in.mp4", "s3://videos/two/index.m3u8", *QUICK)
    assert "index_0_00000.ts' exists already" in refusal(*words, environment=bucket.environment)
    assert bucket.under("two/") == ["two/index_0_00000.ts"] and bucket["two/index_0_00000.ts"] == b"precious"


def test_a_urls_secrets_stay_out_of_messages():
    assert named("https://me:secret@example.com/a.mp4?signature=secret") == "'https://me@example.com/a.mp4'"
