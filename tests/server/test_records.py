"""Records and messages stay small, and listing cheap, however large the jobs and however many."""

import contextlib
import os
import sqlite3
import subprocess

from framescale.client import Client
from framescale.server.jobs.folder import new_key
from framescale.v1 import spec_pb2
from tests.server.clips import FFMPEG, clip, shape
from tests.server.stubs import calling, refused, spec, upload
from tests.server.test_store import accept, opened, succeed


def test_800_kb_of_tags_reach_the_output_and_not_the_record(caller, tmp_path):
    tags = "".join(f"tag{number}={'x' * 4000}\n" for number in range(200))
    (tmp_path / "tags").write_text(f";FFMETADATA1\ntitle=Holiday\n{tags}")
    (tmp_path / "in.mkv").write_bytes(clip("mkv"))
    command = [
        FFMPEG,
        "-v",
        "error",
        "-i",
        "in.mkv",
        "-i",
        "tags",
        "-map_metadata",
        "1",
        "-c",
        "copy",
        "out.mkv",
    ]
    subprocess.run(command, cwd=tmp_path, check=True)
    job = caller.wait(caller.submit((tmp_path / "out.mkv").read_bytes(), spec(format=spec_pb2.FORMAT_MKV)).id)
    assert job.ByteSize() < 20_000 and job.accepted.source.tags["title"] == "Holiday"
    result = caller.fetch(job.id)
    assert result.count(b"x" * 4000) == 200
    assert 8000 < caller.server.metric("stored_bytes") - len(result) < 20_000


def test_a_page_loads_no_more_records_than_it_can_hold(tmp_path):
    with opened(tmp_path) as store:
        for _ in range(20):
            store.describe(accept(store, tmp_path, f"local.{new_key()}").id, bytes(800_000))
        assert len(store.page("me", 99, 1000, most_bytes=3 << 20)) == 4
        assert store.counts().stored_bytes == 20 * (5 + len(b"spec") + 800_000 - 4096)


def test_a_page_of_queued_jobs_costs_by_its_size_and_not_by_the_queues(tmp_path):
    def steps(size):
        """Of SQLite's virtual machine, in hundreds."""
        counted = []
        store._db.set_progress_handler(lambda: counted.append(1), 100)
        positions = [each.queue_position for each in store.page("me", 1 << 62, size)]
        assert positions == list(range(10_000, 10_000 - size, -1))
        return len(counted)

    with opened(tmp_path) as store:
        store._db.execute(
            """WITH RECURSIVE numbers(n) AS (VALUES (1) UNION ALL SELECT n + 1 FROM numbers WHERE n < 10000)
               INSERT INTO jobs (id, owner, spec, input_bytes, input_sha256, state, stored_bytes, created)
               SELECT n, 'me', x'', 0, '', 'queued', 0, 0 FROM numbers"""
        )
    with opened(tmp_path) as store:
        assert steps(1) < 10_000 / 100 and steps(1000) < 12 * steps(100)


def test_the_counts_follow_every_change_and_a_change_of_owner(tmp_path):
    with opened(tmp_path) as store:
        ids = [
            accept(store, tmp_path, f"local.{new_key()}", key, owner).id
            for owner, key in ("ak", "ax", "bk", "by")
        ]
        store.start_next("a")
        succeed(store, tmp_path, ids[0])
        store.delete(ids[3])
        store.bequeath({"a": "b"})
        assert [each.id for each in store.page("b", 99, 9)] == ids[2::-1]
        assert [store.find("b", key).id for key in "kx"] == [ids[2], ids[1]]
        counts = store.counts()
    with opened(tmp_path) as store:
        assert store.counts() == counts and counts.stored_bytes == 7 + 5 + 5


def test_the_record_of_a_nine_hour_ladder_can_be_read_listed_and_fetched(tmp_path):
    """A real job's record is given the parts that it would have. Callers keep gRPC's limit of 4 MiB."""
    with calling(tmp_path) as caller:
        job = caller.wait(caller.submit(clip(), spec("auto", spec_pb2.FORMAT_HLS)).id)
        real = job.result.outputs[0].parts[0]
        expected = caller.fetch(job.id, part=real.name)
    for number in range(6 * 9 * 3600 // 4):
        job.result.outputs[0].parts.add(name=f"index_{number:07}.ts", size_bytes=3 << 20, sha256="0" * 64)
    assert job.ByteSize() > 4 << 20
    with contextlib.closing(sqlite3.connect(tmp_path / "data/jobs.sqlite3")) as db, db:
        db.execute("UPDATE jobs SET outcome = ?", (job.result.SerializeToString(),))
    with calling(tmp_path) as caller, Client(caller.server.address) as client:
        assert caller.get(job.id).parts_omitted and [each.id for each in caller.page().jobs] == [job.id]
        assert client.job(job.id).wait().output.parts == tuple(
            each.name for each in job.result.outputs[0].parts
        )
        assert [caller.fetch(job.id, part=real.name) for _ in range(2)] == [expected] * 2
        caller.delete(job.id)
        with refused("JOB_NOT_FOUND"):
            caller.fetch(job.id, part=real.name)


def test_parts_that_travel_apart_from_their_result_are_all_saved(tmp_path):
    """The server takes a far lower limit for a message's."""
    (tmp_path / "sitecustomize.py").write_text(
        "from framescale.v1 import part_lists as p; p.LARGEST_MESSAGE_BYTES, p._PARTS_A_LIST = 2000, 7"
    )
    options = {"size": "64x48,32x24", "preset": "ultrafast", "keyframe_interval": 0.04}
    with (
        calling(tmp_path, environment={"PYTHONPATH": str(tmp_path)}) as caller,
        Client(caller.server.address) as client,
    ):
        events = caller.exchange(
            upload(clip(), spec(format=spec_pb2.FORMAT_HLS, job={"keyframe_interval_seconds": 0.04}))
        )
        assert not events[-1].result.outputs[0].parts and events[-2].parts.parts
        streamed = client.scale_video(clip(), tmp_path / "call/index.m3u8", **options)
        job = client.submit(clip(), format="hls", **options)
        fetched = job.fetch(tmp_path / "job/index.m3u8", wait=True)
        assert caller.get(job.id).parts_omitted
    for result, folder in ((streamed, tmp_path / "call"), (fetched, tmp_path / "job")):
        assert sum(len(each.parts) for each in result.outputs) == len(os.listdir(folder)) == 2 * 26 + 1
        assert shape(folder / "index.m3u8")[1] == 25
