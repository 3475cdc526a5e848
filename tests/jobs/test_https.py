"""A job's URLs over TLS, on a server that trusts one authority."""

import contextlib

import pytest
from standardwebhooks import Webhook

from framescale.client import BadInput, Client, OutputError
from tests.jobs.website import running_website
from tests.server.clips import clip, shape
from tests.server.running import PATIENCE, running_server, wait_until
from tests.server.stubs import QUICK
from tests.server.test_access import keys  # noqa: F401


@pytest.fixture(scope="module")
def sites(store, keys):  # noqa: F811
    """By certificate: a sound one, one for another host, and one from another authority."""
    with contextlib.ExitStack() as stack:
        names = ("server", "renewed", "stranger")
        running = {name: stack.enter_context(running_website(keys / f"{name}.pem")) for name in names}
        for site in running.values():
            site.files["/in.mp4"] = clip("mp4")
        yield running


@pytest.fixture(scope="module")
def server(store, sites, keys, tmp_path_factory):  # noqa: F811
    with running_server(
        tmp_path_factory.mktemp("server"),
        **store,
        workers=1,
        allow_url=" ".join(site.url for site in sites.values()),
        environment={"SSL_CERT_FILE": str(keys / "ours.pem")},
    ) as running:
        yield running
        assert not running.strange_lines()


@pytest.fixture
def client(server):
    with Client(server.address) as connected:
        yield connected


def test_a_job_reads_writes_and_notifies(client, sites):
    site = sites["server"]
    urls = {"output": f"{site.url}/out.mp4", "notify": f"{site.url}/hook"}
    job = client.submit(f"{site.url}/in.mp4", remote=True, **urls, **QUICK)
    (request,) = site.wait_for("/hook")
    event = Webhook(client.webhook_secret()).verify(request.body, request.headers)
    assert (event["type"], event["data"]["id"]) == ("job.succeeded", job.id)
    assert shape(site.files["/out.mp4"]) == ("80x60", 25)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("renewed", "IP address mismatch, certificate is not valid for '127.0.0.1'"),
        ("stranger", "unable to get local issuer certificate"),
    ],
    ids=["another host", "another authority"],
)
def test_a_wrong_certificate_fails_the_job_and_its_site_is_sent_nothing(client, server, sites, name, cause):
    site = sites[name]
    reading = client.submit(f"{site.url}/in.mp4", remote=True, notify=f"{site.url}/hook", **QUICK)
    writing = client.submit(clip("mp4"), output=f"{site.url}/out.mp4", **QUICK)
    for job, kind in ((reading, BadInput), (writing, OutputError)):
        with pytest.raises(kind) as raised:
            job.wait(timeout=PATIENCE)
        assert str(raised.value).endswith(f": {cause}.")
    failures = wait_until(
        lambda: [each for each in server.events("webhook failed") if each["job_id"] == reading.id], "a try"
    )
    assert failures[0]["problem"] == cause
    assert site.requests == []
