"""A long job over the deaths of its server."""

import contextlib
import os
import pickle
import sqlite3

import pytest

from framescale import media
from framescale.cluster import resumable
from framescale.server.jobs.setbacks import STARTS
from framescale.v1 import jobs_pb2, spec_pb2
from tests.deploy.comparing import contents, job
from tests.fleet.videos import grays, grays_in, video_of
from tests.server.clips import clip, with_audio
from tests.server.running import wait_until
from tests.server.stubs import ENDLESS, calling, spec

SOURCE = clip("mp4", 300, options=with_audio())


@pytest.fixture
def short_pieces(monkeypatch):
    """In this process, every job counts as heavy."""
    monkeypatch.setattr(resumable, "_DECODING", 1e9)


def run(source, folder, setbacks=0, stop_after=None, name="a job", **options):
    """The result and how many pieces were made, or only that count if it was stopped."""

    def kept():
        return {(path, path.stat().st_mtime_ns) for path in folder.glob("pieces/*") if path.name.isdigit()}

    before, chunks = kept(), []
    resumption = resumable.Resumption(name, folder / "pieces", setbacks)
    with contextlib.closing(resumable.run(job(**options), source, resumption, threads=1)) as events:
        for event in events:
            if len(kept() - before) == stop_after:
                return None, stop_after
            if isinstance(event, media.Chunk):
                chunks.append(event.data)
    (folder / "out").write_bytes(b"".join(chunks))
    return event, len(kept() - before)


@pytest.fixture
def source(tmp_path):
    (tmp_path / "in.mp4").write_bytes(SOURCE)
    return tmp_path / "in.mp4"


@pytest.fixture
def whole(source, tmp_path):
    list(media.run(job(), source, files={0: tmp_path / "whole.mkv"}))
    return contents(tmp_path / "whole.mkv")


def test_a_short_job_keeps_nothing(source, tmp_path, whole):
    assert run(source, tmp_path)[1] == 0 and not (tmp_path / "pieces").exists()
    assert contents(tmp_path / "out") == whole


def test_only_what_is_missing_or_damaged_is_made_again(short_pieces, source, tmp_path, whole):
    assert run(source, tmp_path, stop_after=4)[1] == 4
    os.truncate(tmp_path / "pieces/1.packets", 100)
    (tmp_path / "pieces/2").write_bytes(b"damaged")
    (moved := tmp_path / "moved").mkdir()
    (tmp_path / "pieces").rename(moved / "pieces")
    result, made = run(source, moved)
    assert made == 2 + 2 and not result.warnings and contents(moved / "out") == whole


def test_a_piece_whose_packets_have_one_wrong_bit_is_made_again(short_pieces, source, tmp_path, whole):
    run(source, tmp_path)
    packets = bytearray((path := tmp_path / "pieces/1.packets").read_bytes())
    packets[len(packets) // 2] ^= 1
    path.write_bytes(packets)
    assert run(source, tmp_path)[1] == 1 and contents(tmp_path / "out") == whole


@pytest.mark.parametrize("other", ["job", "input", "plan"])
def test_a_piece_of_anything_else_is_not_joined(short_pieces, tmp_path, other):
    """The two videos are cut alike, and are the same around each cut. Only the settings are the job's own."""
    values = grays(1, 60)
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    for folder, changed in ((ours, False), (theirs, other == "input")):
        folder.mkdir()
        shown = [16 if changed and number % 10 == 7 else each for number, each in enumerate(values)]
        (folder / "in.mp4").write_bytes(video_of(shown))
    options = {"size": "32x24"}
    count = run(ours / "in.mp4", ours, **options)[1]
    differences = {"job": {"name": "another"}, "plan": {"kernel": "nearest"}}.get(other, {})
    assert run(theirs / "in.mp4", theirs, **options, **differences)[1] == count > 1
    for path in theirs.glob("pieces/[0-9]*"):
        path.replace(ours / "pieces" / path.name)
    before = {path.stat().st_ino for path in ours.glob("pieces/[0-9]")}
    assert run(ours / "in.mp4", ours, **options)[1] == count == len(before)
    assert grays_in((ours / "out").read_bytes(), options) == values


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_among_the_pieces_is_unpickled(short_pieces, source, tmp_path, whole):
    count = run(source, tmp_path)[1]
    for path in (tmp_path / "pieces").iterdir():
        path.write_bytes(pickle.dumps(Trap(tmp_path / "sprung")))
    assert run(source, tmp_path)[1] == count and not (tmp_path / "sprung").exists()
    assert contents(tmp_path / "out") == whole


def test_pieces_shrink_after_setbacks_and_the_kept_ones_stay(short_pieces, source, tmp_path, whole):
    run(source, tmp_path, stop_after=2)
    assert run(source, tmp_path, setbacks=2)[1] == 10  # Of two groups of pictures, in place of five.
    assert contents(tmp_path / "out") == whole


def test_a_search_is_not_repeated(short_pieces, source, tmp_path, monkeypatch):
    options = {"codec": "h264", "preset": "ultrafast", "vmaf": 80, "size": "64x"}
    first, _ = run(source, tmp_path, **options)
    expected = contents(tmp_path / "out")
    (tmp_path / "pieces/5").unlink()
    monkeypatch.delattr(resumable.Search, "choose_crfs")
    again, made = run(source, tmp_path, **options)
    assert made == 1 and contents(tmp_path / "out") == expected
    assert (again.outputs[0].crf, again.outputs[0].vmaf) == (first.outputs[0].crf, first.outputs[0].vmaf)


def test_what_proves_unsplittable_runs_as_one_from_then_on(short_pieces, tmp_path):
    refresh = ("-c:v", "libx264", "-preset", "veryfast", "-x264-params", "keyint=16:intra-refresh=1")
    (source := tmp_path / "in.mkv").write_bytes(clip("mkv", 150, options=refresh))
    assert run(source, tmp_path)[0].outputs[0].frames == 150
    assert run(source, tmp_path)[1] == 0 and os.listdir(tmp_path / "pieces") == ["settings"]


def test_a_job_that_is_killed_after_each_piece_equals_an_unbroken_one(tmp_path):
    """Its preset is guessed to be slow, and so it is split, though black frames take no time."""
    asked = spec("640x480", spec_pb2.FORMAT_MKV, preset="placebo")
    source = clip("mp4", 400, "32x24", (*with_audio(), "-vf", "lutyuv=y=val/64+16:u=128:v=128"))
    with calling(tmp_path) as caller:
        (tmp_path / "unbroken").write_bytes(caller.result(caller.submit(source, asked).id))
        job_id = caller.submit(source, asked).id
        pieces = caller.server.data_dir / "pieces" / job_id.partition(".")[2]
        first = wait_until(lambda: (pieces / "0").exists() and (pieces / "0.packets").stat(), "a piece")
    with calling(tmp_path):
        wait_until((pieces / "1").exists, "another piece")
        assert (pieces / "0.packets").stat().st_mtime_ns == first.st_mtime_ns
    with calling(tmp_path) as caller:
        (tmp_path / "broken").write_bytes(caller.result(job_id))
        assert caller.get(job_id).attempts == 3 and not os.listdir(pieces.parent)
    assert contents(tmp_path / "broken") == contents(tmp_path / "unbroken")


def test_a_job_that_never_comes_further_fails_in_the_end(tmp_path):
    bare = clip("h264", 2500, "32x24")
    with calling(tmp_path) as caller:
        job_id = caller.submit(bare, ENDLESS).id
        wait_until(lambda: caller.get(job_id).attempts, "the job to start")
    with contextlib.closing(sqlite3.connect(tmp_path / "data/jobs.sqlite3")) as db, db:  # To save restarts.
        db.execute("UPDATE jobs SET fruitless_starts = fruitless_starts + ?", (STARTS - 2,))
    with calling(tmp_path) as caller:
        running = next(each for each in caller.watch(job_id) if each.progress.frames)
        assert running.state == jobs_pb2.JOB_STATE_RUNNING
    with calling(tmp_path) as caller:
        error = caller.wait(job_id).error
        assert error.reason == "INTERRUPTED" and f"stopped {STARTS} times" in error.message
