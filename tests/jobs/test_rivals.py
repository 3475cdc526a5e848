"""Two jobs that deliver to the same URLs."""

import threading

import pytest

from framescale.client import Client, OutputError
from tests.jobs.test_urls import played
from tests.server.clips import clip
from tests.server.running import PATIENCE, running_server
from tests.server.stubs import QUICK

VIDEO = clip(frames=60)


@pytest.fixture(scope="module")
def client(store, site, tmp_path_factory):
    with (
        running_server(tmp_path_factory.mktemp("server"), **store, workers=2, allow_url=site.url) as server,
        Client(server.address) as client,
    ):
        yield client
        assert not server.strange_lines()


def hold_write(site, number):
    """Holds the answer to the PUT of that number. Returns events for when it has come, and to let it go."""
    has_come, may_go, count = threading.Event(), threading.Event(), iter(range(1, 1000))

    def hold(request):
        if request.method == "PUT" and next(count) == number:
            has_come.set()
            may_go.wait(PATIENCE)

    site.on_request = hold
    return has_come, may_go


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("held", [3, 7], ids=["at a segment", "at its playlist"])
def test_cancelling_the_slower_leaves_the_other_whole(client, site, tmp_path, overwrite, held):
    folder, (has_come, may_go) = f"/{tmp_path.name}/", hold_write(site, held)
    options = {"output": f"{site.url}{folder}a.m3u8", "keyframe_interval": 0.4, "overwrite": overwrite}
    slower = client.submit(VIDEO, **options, **QUICK)
    assert has_come.wait(PATIENCE)
    result = client.submit(VIDEO, **options, **QUICK).wait()
    slower.cancel()
    may_go.set()
    theirs = {part or "a.m3u8" for part in result.output.parts}
    site.wait_for_clean_up(folder, theirs)
    assert played(site.under(folder), "a.m3u8", tmp_path) == ("80x60", 60)


def test_the_slower_fails_and_takes_none_of_the_same_bytes_away(client, site, tmp_path):
    folder, (has_come, may_go) = f"/{tmp_path.name}/", hold_write(site, 3)
    options = {"output": site.url + folder, "outputs": [{"path": "a.jpg"}, {"path": "a.m3u8", **QUICK}]}
    slower = client.submit(VIDEO, **options)
    assert has_come.wait(PATIENCE) and site.requests[-1].path.endswith("a.jpg")
    theirs = {part or "a.m3u8" for part in client.submit(VIDEO, **options).wait().outputs[1].parts}
    may_go.set()
    with pytest.raises(OutputError, match="exists already"):
        slower.wait()
    site.wait_for_clean_up(folder, {"a.jpg", *theirs})


def test_a_job_that_cannot_replace_its_last_output_puts_the_others_back(client, site, tmp_path):
    folder, names = f"/{tmp_path.name}/", ("a.jpg", "b.jpg", "c.jpg")
    site.files |= {folder + name: b"old" for name in names}
    site.faults["PUT", f"{folder}c.jpg"] = 403
    job = client.submit(VIDEO, output=site.url + folder, outputs=[{"path": e} for e in names], overwrite=True)
    with pytest.raises(OutputError, match="403"):
        job.wait()
    assert site.seen(f"{folder}b.jpg", "PUT") and site.under(folder) == dict.fromkeys(names, b"old")
