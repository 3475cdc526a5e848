"""The limits on jobs, and how owners share them."""

import grpc
import pytest

from framescale.v1 import jobs_pb2
from tests.server.clips import clip, shape
from tests.server.running import wait_until
from tests.server.stubs import Y4M, Caller, neighbours, refused, spec

Submit = jobs_pb2.SubmitJobRequest
UPLOAD_BYTES, QUOTA = 400_000, 1_000_000
LIMITS = {"max_kept_jobs": 6, "max_queued_jobs": 4, "max_stored_bytes": QUOTA, "max_input_pixels": 160 * 120}


@pytest.fixture(scope="module")
def shared(store, tmp_path_factory):
    with neighbours(tmp_path_factory.mktemp("strict"), **store, **LIMITS, max_extra_workers=0) as both:
        yield both


@pytest.fixture
def both(shared):
    for caller in shared:
        while caller.opened:
            caller.opened.pop().call.cancel()
        for job in caller.page().jobs:
            caller.delete(job.id)
    shared[0].idle()
    return shared


@pytest.fixture
def strict(both):
    return both[0]


def test_kept_jobs(strict):
    jobs = [strict.wait(strict.submit(b"no video").id) for _ in range(6)]
    with refused("OVERLOADED", "max_kept_jobs"):
        strict.submit(b"no video")
    strict.delete(jobs[0].id)
    strict.submit(b"no video")


def test_queued_jobs(strict):
    busy = strict.occupy_worker()
    jobs = [strict.submit(clip(), idempotency_key=str(number)) for number in range(4)]
    with refused("OVERLOADED", "max_queued_jobs") as refusal:
        strict.submit(clip())
    assert refusal.code == grpc.StatusCode.RESOURCE_EXHAUSTED and 0 < refusal.retry_seconds < 5
    assert strict.submit(clip(), idempotency_key="3").id == jobs[3].id, "a repeat needs no place"
    strict.cancel(jobs[0].id)
    assert strict.submit(clip()).queue_position == 4
    busy.call.cancel()


def test_stored_bytes(strict):
    busy = strict.occupy_worker()
    jobs = [strict.submit(bytes(size)) for size in (UPLOAD_BYTES, UPLOAD_BYTES)]
    rest = QUOTA - 2 * UPLOAD_BYTES
    with refused("QUOTA_EXCEEDED", "max_stored_bytes"):
        strict.submit(bytes(rest + 1), chunk=50_000)
    with refused("QUOTA_EXCEEDED", "max_stored_bytes"):
        strict.open(
            strict.stub.SubmitJob.future, Submit(spec=spec(), expected_size_bytes=rest + 1)
        ).call.result()
    strict.submit(bytes(rest))
    assert strict.server.metric("stored_bytes") == QUOTA
    strict.delete(jobs[0].id)
    strict.submit(bytes(UPLOAD_BYTES))
    busy.call.cancel()


def test_a_limit_fails_a_durable_job_by_name(strict):
    error = strict.wait(strict.submit(clip(size="162x120")).id).error
    assert (error.reason, error.kind) == ("LIMIT_EXCEEDED", "limit")
    assert "--max-input-pixels" in error.message


def test_a_result_waits_for_room_in_the_quota(strict):
    assert 3 < QUOTA / (40 * 80 * 60 * 3 // 2) < 4
    jobs = [strict.wait(strict.submit(clip("ts", 40), spec(format=Y4M)).id) for _ in range(3)]
    stored = sum(job.result.outputs[0].size_bytes for job in jobs)
    wait_until(lambda: strict.server.metric("stored_bytes") == stored, "the results to be counted")
    last = strict.submit(clip("ts", 40), spec(format=Y4M))
    assert "quota" in next(each.waiting_for for each in strict.watch(last.id) if each.waiting_for)
    assert shape(strict.result(strict.submit(clip()).id)) == ("80x60", 25), "a smaller one goes ahead"
    strict.delete(jobs[0].id)
    assert shape(strict.result(last.id)) == ("80x60", 40) and strict.get(last.id).attempts == 1


def test_results_that_outgrow_a_quota_full_of_inputs_do_not_wait_for_each_other(strict):
    busy = strict.occupy_worker()
    source = clip("mp4")
    padded = source + (spare := QUOTA // 4 - len(source)).to_bytes(4) + b"free" + bytes(spare - 8)
    jobs = [strict.submit(padded, spec("120x90", Y4M)) for _ in range(4)]
    busy.call.cancel()
    for job in jobs:
        assert shape(strict.result(job.id)) == ("120x90", 25)
        strict.delete(job.id)


def test_results_that_wait_for_the_quota_get_it_oldest_first(strict):
    """Or a caller who fetches and deletes in order would wait for a job that waits for that caller."""
    asked = spec("160x120", Y4M)  # Only one such result fits.
    stored = strict.wait(strict.submit(clip(), asked).id)
    jobs = [strict.submit(clip(), asked) for _ in range(2)]
    wait_until(lambda: all(strict.get(each.id).waiting_for for each in jobs), "the results to wait")
    for job in jobs:
        strict.delete(stored.id)
        (stored,) = wait_until(lambda: [each for each in strict.page().jobs if each.HasField("end_time")])
        assert (stored.id, stored.state) == (job.id, jobs_pb2.JOB_STATE_SUCCEEDED)


def test_a_newcomer_gets_into_a_full_queue_and_owners_take_turns(both):
    alice, bob = both
    busy = bob.occupy_worker()
    jobs = [(bob, bob.submit(clip()).id) for _ in range(4)]
    with refused("OVERLOADED", "max_queued_jobs"):
        bob.submit(clip())
    jobs += [(alice, alice.submit(clip()).id) for _ in range(2)]
    with refused("JOB_NOT_FOUND"):
        alice.get(jobs[0][1])
    busy.call.cancel()
    started = sorted(jobs, key=lambda each: each[0].wait(each[1]).start_time.ToNanoseconds())
    order = "".join("a" if caller is alice else "b" for caller, _ in started)
    assert "aa" not in order and order.index("a") <= 2 and order.endswith("b")


def test_a_named_owner_inherits_the_jobs_of_its_token(both):
    alice, _ = both
    tokens = alice.server.data_dir.with_name("tokens")

    def write(text):
        before = len(alice.server.events("access reloaded"))
        tokens.write_text(f"alice: first\nbob: second\n{text}\n")
        wait_until(lambda: len(alice.server.events("access reloaded")) > before, "the file to be read")

    write("third")
    busy = alice.occupy_worker()
    with Caller(alice.server, token="third") as carol:
        job = carol.submit(clip(), idempotency_key="k", options={"labels": {"a": "b"}})
        write("carol: third")
        busy.call.cancel()
        assert shape(carol.result(job.id)) == ("80x60", 25)
        assert carol.submit(clip(), idempotency_key="k").id == job.id
        assert [each.id for each in carol.page(labels=["a=b"]).jobs] == [job.id]
        carol.delete(job.id)
