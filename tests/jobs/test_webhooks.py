"""Webhooks, judged by the Standard Webhooks project's own verifier."""

from datetime import datetime

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from framescale.client import Client, Overloaded
from framescale.server.jobs import webhooks
from tests.jobs.website import HANG_UP
from tests.server.clips import clip
from tests.server.running import wait_until
from tests.server.stubs import QUICK, calling


@pytest.fixture(scope="module")
def folder(store, tmp_path_factory):
    return tmp_path_factory.mktemp("server")


def verified(request, secret):
    assert (request.method, request.headers["content-type"]) == ("POST", "application/json")
    return Webhook(secret).verify(request.body, request.headers)


def test_the_tries_span_a_day():
    delays = [webhooks.delay_after(tries) for tries in range(1, webhooks.TRIES + 1)]
    assert delays.pop() is None and delays[0] < 2
    assert 24 <= sum(delays) / 3600 < 30


class TestOneServer:
    @pytest.fixture(scope="class")
    @staticmethod
    def server(store, site, folder):
        with calling(folder, **store, allow_url=site.url, max_queued_jobs=3) as caller:
            yield caller.server
            assert not caller.server.strange_lines()

    @pytest.fixture
    def client(self, server):
        with Client(server.address, retry_seconds=0) as connected:
            yield connected

    def test_a_success_is_told_once_its_outputs_are_there(self, client, site):
        there = []
        site.faults["/done"] = lambda: there.extend(site.under("/out/"))
        arguments = {"output": f"{site.url}/out/{{size}}.mp4", "size": "60p,30p", "labels": {"order": "é 1"}}
        job = client.submit(clip(), notify=f"{site.url}/done", **arguments)
        (request,) = site.wait_for("/done")
        body, status = verified(request, client.webhook_secret()), job.status()
        assert abs(datetime.fromisoformat(body.pop("timestamp")) - status.end_time).total_seconds() < 0.001
        urls = [f"{site.url}/out/60p.mp4", f"{site.url}/out/30p.mp4"]
        data = {"id": job.id, "state": "succeeded", "labels": {"order": "é 1"}}
        assert body == {"type": "job.succeeded", "data": data | {"output_urls": urls, "warnings": []}}
        assert wait_until(lambda: there) == ["60p.mp4", "30p.mp4"]
        with pytest.raises(WebhookVerificationError):
            verified(request, webhooks.new_secret())

    def test_a_failure_and_a_cancellation_are_told(self, client, site):
        client.submit(b"words\n" * 999, notify=f"{site.url}/failed", **QUICK)
        body = verified(site.wait_for("/failed")[0], client.webhook_secret())
        assert (body["type"], body["data"]["error"]["reason"]) == ("job.failed", "NOT_A_VIDEO")
        site.faults["/away.mp4"] = HANG_UP
        job = client.submit(f"{site.url}/away.mp4", remote=True, notify=f"{site.url}/cancelled", **QUICK)
        job.cancel()
        job.cancel()
        body = verified(site.wait_for("/cancelled")[0], client.webhook_secret())
        assert (body["type"], body["data"]["id"]) == ("job.cancelled", job.id)

    def test_it_is_repeated_until_it_is_taken_or_unwanted(self, client, site, server):
        answers = iter([500, None])
        site.faults |= {"/flaky": lambda: next(answers), "/unwanted": 410}
        site.redirects["/moved"] = "/elsewhere"
        ids = [
            client.submit(b"x", notify=f"{site.url}/{e}", **QUICK).id for e in ("unwanted", "moved", "flaky")
        ]
        site.wait_for("/moved")
        wait_until(lambda: any(e["job_id"] == ids[1] for e in server.events("webhook failed")))
        del site.redirects["/moved"]
        first, second = site.wait_for("/flaky", 2)
        assert verified(first, client.webhook_secret()) == verified(second, client.webhook_secret())
        assert first.headers["webhook-id"] == second.headers["webhook-id"]
        wait_until(lambda: set(ids[1:]) <= {each["job_id"] for each in server.events("webhook sent")})
        assert [each["job_id"] for each in server.events("webhook given up")] == ids[:1]
        counts = {name: len(site.seen(f"/{name}")) for name in ("unwanted", "elsewhere", "cancelled", "done")}
        assert counts.pop("unwanted") == 1 and not counts.pop("elsewhere") and max(counts.values()) <= 1

    def test_those_that_have_yet_to_arrive_are_limited(self, client, site):
        site.faults["/deaf"] = 500
        for _ in range(3):
            list(client.submit(b"x", notify=f"{site.url}/deaf", **QUICK).watch())
        with pytest.raises(Overloaded, match="webhooks that have yet to arrive"):
            client.submit(b"x", notify=f"{site.url}/deaf", **QUICK)
        del site.faults["/deaf"]


def test_a_webhook_and_a_delivery_outlast_a_killed_server(store, site, folder):
    site.faults |= {"/later": 503, ("PUT", "/kept/a.m3u8"): 503}
    with calling(folder, **store, allow_url=site.url) as caller, Client(caller.server.address) as client:
        secret, ended = client.webhook_secret(), client.submit(b"x", notify=f"{site.url}/later", **QUICK)
        site.wait_for("/later")
        ended.delete()
        job = client.submit(clip(), output=f"{site.url}/kept/a.m3u8", notify=f"{site.url}/delivered", **QUICK)
        wait_until(lambda: job.status().waiting_for, "the delivery to wait")
    site.faults.clear()
    with calling(folder, **store, allow_url=site.url) as caller, Client(caller.server.address) as client:
        wait_until(lambda: ended.id in {each["job_id"] for each in caller.server.events("webhook sent")})
        assert verified(site.seen("/later")[-1], secret)["data"]["id"] == ended.id
        assert verified(site.wait_for("/delivered")[0], secret)["type"] == "job.succeeded"
        assert "/kept/a.m3u8" in site.files and client.job(job.id).status().attempts == 1
