"""IN and OUT in a real S3 server, judged through another client."""

import json
import random

import pytest

from framescale.errors import OutputError
from framescale.errors.phrases import named
from framescale.local import LocalClient
from framescale.storage import StoredObject
from framescale.storage.places import ConditionFailed
from framescale.storage.web_client import WebClient
from tests.cli.command import framescale, refusal
from tests.deploy.object_store import running_store
from tests.media import ffmpeg
from tests.outputs.test_live import untagged
from tests.server.clips import clip, decoded, shape
from tests.server.running import running_server

QUICK = ("--size", "80x60", "--preset", "ultrafast")


@pytest.fixture(scope="module")
def bucket(tmp_path_factory):
    with running_store(tmp_path_factory.mktemp("s3")) as bucket:
        bucket["in.mp4"] = clip("mp4")
        yield bucket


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
    names = {untagged(key.removeprefix("live/")): key for key in bucket.under("live/")}
    assert {"1.jpg", "2.jpg", "a.m3u8", "a_0_00015.ts"} <= set(names) and "a_0_00000.ts" not in names
    assert untagged(bucket[names["a_0.m3u8"]].decode()).endswith("a_0_00015.ts\n#EXT-X-ENDLIST\n")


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


def test_a_second_jobs_segments_do_not_replace_the_firsts(bucket, tmp_path):
    with running_server(tmp_path, workers=1) as server:
        run = {"environment": bucket.environment | {"FRAMESCALE_SERVER": server.address}}
        first, second = (
            framescale("jobs", "submit", "s3://videos/in.mp4", "--size", size, "--format", "hls", **run)[0]
            for size in ("80x60", "40x30")
        )
        framescale("jobs", "fetch", first.strip(), "s3://videos/both/a.m3u8", "--wait", **run)
        before = {key: bucket[key] for key in bucket.under("both/")}
        framescale("jobs", "fetch", second.strip(), "s3://videos/both/b.m3u8", "--wait", **run)
    after = {key: bucket[key] for key in bucket.under("both/")}
    assert before.items() < after.items() and len(after) == 2 * len(before)
    assert {key.rpartition(".")[2]: bucket.content_type(key) for key in before} == {
        "ts": "video/mp2t",
        "m3u8": "application/vnd.apple.mpegurl",
    }


@pytest.mark.parametrize("size", [4, 17 << 20])
@pytest.mark.parametrize("older", [None, b"older"])
def test_an_object_that_changes_after_the_last_look_is_kept(bucket, monkeypatch, tmp_path, size, older):
    for name, value in bucket.environment.items():
        monkeypatch.setenv(name, value)
    place, web = StoredObject(f"s3://videos/{(key := f'raced/{tmp_path.name}.mp4')}"), WebClient()
    (ours := tmp_path / "ours").write_bytes(bytes(size))
    if older:
        bucket[key] = older
    looked_at = place.version(web)
    bucket[key] = b"theirs"
    with pytest.raises(ConditionFailed):
        place.upload(ours, looked_at, web)
    assert bucket[key] == b"theirs" and not bucket.unfinished()
    place.upload(ours, place.version(web), web)
    assert bucket[key] == bytes(size)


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
    framescale(*words, "--overwrite", environment=bucket.environment)
    assert len(bucket.under("two/")) == 4 and bucket["two/index_0_00000.ts"] == b"precious"


def test_a_urls_secrets_stay_out_of_messages():
    assert named("https://me:secret@example.com/a.mp4?signature=secret") == "'https://example.com/a.mp4'"
