"""The calls about durable jobs."""

import hashlib
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from framescale.v1 import jobs_pb2, spec_pb2
from tests.jobs.files import kept
from tests.server.clips import clip, shape
from tests.server.running import wait_until
from tests.server.stubs import ENDLESS, Y4M, Caller, calling, refused, spec

WHOLE = spec("1280x960", preset="slow", crf=1, job={"low_latency": True})
"""As `ENDLESS`, and never cut into pieces."""


@pytest.fixture(scope="module")
def shared(store, tmp_path_factory):
    with calling(tmp_path_factory.mktemp("server"), **store) as caller:
        yield caller
        assert not caller.server.strange_lines()


@pytest.fixture
def caller(shared):
    """With no jobs."""
    shared.delete_all()
    shared.idle()
    return shared


def wait_for_files(caller, store, count):
    wait_until(lambda: len(kept(caller, store)) == count, f"all but {count} files to go")


def test_submit_disconnect_and_fetch(caller, store):
    with Caller(caller.server) as leaving:
        job = leaving.submit(clip("mp4"), chunk=5000)
    assert job.id.startswith("fleet." if store else "local.")
    assert (job.spec, job.input_size_bytes) == (spec(), len(clip("mp4")))
    assert shape(caller.result(job.id)) == ("80x60", 25)
    done = caller.get(job.id)
    assert (done.attempts, done.accepted.source.video.width, done.result.outputs[0].frames) == (1, 160, 25)
    times = [getattr(done, f"{name}_time").ToMilliseconds() for name in ("create", "start", "end", "expire")]
    assert times == sorted(times)
    assert times[3] - times[2] == pytest.approx(7 * 86_400_000, abs=1)
    wait_for_files(caller, store, 1)
    caller.delete(job.id)
    wait_for_files(caller, store, 0)
    with refused("JOB_NOT_FOUND"):
        caller.get(job.id)


def test_a_watcher_sees_the_queue_shorten(caller):
    busy = caller.occupy_worker()
    jobs = [caller.submit(clip()) for _ in range(3)]
    assert [job.queue_position for job in jobs] == [1, 2, 3]
    watching = caller.watch(jobs[2].id)
    assert next(watching).queue_position == 3
    with refused("JOB_NOT_FINISHED"):
        caller.fetch(jobs[2].id)
    assert caller.cancel(jobs[0].id).state == jobs_pb2.JOB_STATE_CANCELLED
    assert next(watching).queue_position == 2
    busy.call.cancel()
    assert list(watching)[-1].state == jobs_pb2.JOB_STATE_SUCCEEDED
    assert caller.get(jobs[1].id).end_time.ToNanoseconds() <= caller.get(jobs[2].id).end_time.ToNanoseconds()
    assert caller.get(jobs[0].id).attempts == 0
    with refused("JOB_HAS_NO_RESULT"):
        caller.fetch(jobs[0].id)


@pytest.mark.parametrize("withdraw", [Caller.cancel, Caller.delete])
def test_a_running_job_shows_progress_and_can_be_withdrawn(caller, store, withdraw):
    job = caller.submit(clip("mp4", 2500, "32x24"), ENDLESS)
    running = next(seen for seen in caller.watch(job.id) if seen.progress.HasField("remaining_seconds"))
    assert running.state == jobs_pb2.JOB_STATE_RUNNING
    assert 0 < running.progress.fraction < 1
    assert running.accepted.outputs[0].width == 1280
    withdraw(caller, job.id)
    assert shape(caller.scale(clip())) == ("80x60", 25)
    wait_for_files(caller, store, 0)


def test_cancelling_a_finished_job_keeps_its_result(caller):
    job = caller.submit(clip())
    result = caller.result(job.id)
    assert caller.cancel(job.id).state == jobs_pb2.JOB_STATE_SUCCEEDED
    assert caller.fetch(job.id) == result


def test_a_fetch_resumes_at_any_offset(caller):
    job = caller.submit(clip(), spec("320x240", Y4M))
    whole = caller.result(job.id)
    assert len(whole) > 2 << 20
    for offset in (1, 1 << 20, len(whole) - 1, len(whole)):
        assert caller.fetch(job.id, offset_bytes=offset) == whole[offset:]
    for offset in (-1, len(whole) + 1):
        with refused("OFFSET_OUT_OF_RANGE"):
            caller.fetch(job.id, offset_bytes=offset)
    for request in ({"output_index": 1}, {"output_index": -1}, {"part": "../../jobs.sqlite3"}):
        with refused("OUTPUT_NOT_FOUND"):
            caller.fetch(job.id, **request)


def test_a_download_outlasts_the_deletion_of_its_job(caller):
    job = caller.submit(clip(), spec("960x720", Y4M))
    made = caller.wait(job.id).result.outputs[0]
    download = caller.stub.FetchResult(jobs_pb2.FetchResultRequest(job_id=job.id))
    first = next(download)
    caller.delete(job.id)
    assert hashlib.sha256(b"".join(answer.chunk for answer in (first, *download))).hexdigest() == made.sha256


def test_every_part_of_an_hls_ladder_can_be_fetched(caller):
    rungs = [{"size": size, "format": spec_pb2.FORMAT_HLS, "preset": "ultrafast"} for size in ("60p", "30p")]
    job = caller.submit(clip("ts", 75), spec_pb2.VideoSpec(outputs=rungs, keyframe_interval_seconds=1))
    outputs = caller.wait(job.id).result.outputs
    assert [len(output.parts) >= 4 for output in outputs] == [True, True]
    for index, output in enumerate(outputs):
        for part in output.parts:
            data = caller.fetch(job.id, output_index=index, part=part.name)
            assert hashlib.sha256(data).hexdigest() == part.sha256
    assert caller.fetch(job.id).count(b"#EXT-X-STREAM-INF") == 2


@pytest.mark.parametrize(("video", "reason"), [(b"Dear diary, " * 500, "NOT_A_VIDEO"), (b"", "INPUT_EMPTY")])
def test_a_bad_input_fails_its_job_once_as_a_call_would(caller, video, reason):
    job = caller.wait(caller.submit(video).id)
    with refused(reason) as direct:
        caller.scale(video)
    assert (job.state, job.attempts) == (jobs_pb2.JOB_STATE_FAILED, 1)
    code = grpc.StatusCode.INVALID_ARGUMENT.value[0]
    assert job.error == jobs_pb2.JobError(code=code, reason=reason, message=direct.message, kind="input")
    with refused("JOB_HAS_NO_RESULT") as refusal:
        caller.fetch(job.id)
    assert direct.message in refusal.message


def test_a_bad_spec_makes_no_job(caller):
    with refused("INVALID_SIZE"):
        caller.submit(clip(), spec("enormous"))
    assert not caller.page().jobs


def test_a_key_makes_one_job_however_often_and_at_once_it_is_sent(caller, store):
    with ThreadPoolExecutor(8) as pool:
        ids = set(pool.map(lambda _: caller.submit(clip(), idempotency_key="k\0é" + "k" * 253).id, range(8)))
    (job_id,) = ids
    caller.result(job_id)
    again = caller.submit(clip(), idempotency_key="k\0é" + "k" * 253, chunk=999)
    assert (again.id, again.state, again.attempts) == (job_id, jobs_pb2.JOB_STATE_SUCCEEDED, 1)
    for video, asked in ((clip("mkv"), spec()), (clip(), spec("40x30"))):
        with refused("IDEMPOTENCY_CONFLICT"):
            caller.submit(video, asked, idempotency_key="k\0é" + "k" * 253)
    with refused("INVALID_OPTION"):
        caller.submit(clip(), idempotency_key="k" * 257)
    assert [job.id for job in caller.page().jobs] == [job_id]
    wait_for_files(caller, store, 1)


def test_pages_hold_each_job_once_while_jobs_come_and_go(caller, store):
    busy = caller.occupy_worker()
    ids = [caller.submit(b"%d" % number).id for number in range(7)][::-1]
    first = caller.page(page_size=3)
    caller.submit(b"later")
    caller.delete(ids[2])
    second = caller.page(page_size=2, page_token=first.next_page_token)
    third = caller.page(page_size=2, page_token=second.next_page_token)
    assert [[job.id for job in page.jobs] for page in (first, second, third)] == [ids[:3], ids[3:5], ids[5:]]
    assert not third.next_page_token
    for request in ({"page_size": -1}, {"page_token": "1 OR 1"}):
        with refused("INVALID_OPTION"):
            caller.page(**request)
    if not store:
        with refused("WRONG_REPLICA"):
            caller.page(page_token=first.next_page_token.replace("local", "other"))
    busy.call.cancel()


@pytest.mark.parametrize("ask", [Caller.get, Caller.wait, Caller.fetch, Caller.cancel, Caller.delete])
def test_an_unknown_id_is_not_found(caller, store, ask):
    for job_id in ("", "../lock", "local." + "0" * 32, "é" * 9000):
        with refused("JOB_NOT_FOUND"):
            ask(caller, job_id)
    with refused("JOB_NOT_FOUND" if store else "WRONG_REPLICA") as refusal:
        ask(caller, "other." + "0" * 32)
    assert refusal.code == grpc.StatusCode.NOT_FOUND


def test_files_cut_short_behind_the_servers_back_are_reported_and_not_used(caller, store):
    finished = caller.submit(clip())
    caller.result(finished.id)
    busy = caller.occupy_worker()
    queued = caller.submit(clip())
    wait_for_files(caller, store, 2)
    for path in kept(caller, store):
        os.truncate(path, path.stat().st_size - 188)
    busy.call.cancel()
    assert caller.wait(queued.id).error.reason == "DATA_LOST"
    with refused("DATA_LOST"):
        caller.fetch(finished.id)


def test_a_job_that_keeps_killing_its_worker_fails_after_three_tries(caller):
    poison, next_job = caller.submit(clip("mp4", 2500, "32x24"), WHOLE), caller.submit(clip())
    for attempt in (1, 2, 3):
        wait_until(lambda attempt=attempt: caller.get(poison.id).attempts == attempt, "the next try")
        os.kill(*caller.server.workers(), signal.SIGKILL)
    failed = caller.wait(poison.id)
    assert (failed.state, failed.attempts) == (jobs_pb2.JOB_STATE_FAILED, 3)
    assert failed.error.reason == "WORKER_DIED"
    assert "3 tries" in failed.error.message
    assert shape(caller.result(next_job.id)) == ("80x60", 25)
