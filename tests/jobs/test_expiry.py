import time

from tests.jobs.files import kept
from tests.server.clips import clip
from tests.server.running import wait_until
from tests.server.stubs import calling, refused


def test_a_job_goes_at_its_stated_time_and_frees_its_key(store, tmp_path):
    with calling(tmp_path, **store, result_ttl_seconds=2) as caller:
        job = caller.wait(caller.submit(clip(), idempotency_key="k").id)
        assert kept(caller, store)
        wait_until(lambda: not kept(caller, store), "the result to be removed")
        assert time.time() >= job.expire_time.ToMilliseconds() / 1000 >= job.end_time.ToSeconds() + 2
        with refused("JOB_NOT_FOUND"):
            caller.fetch(job.id)
        assert caller.submit(clip(), idempotency_key="k").id != job.id
