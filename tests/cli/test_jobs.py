import json
from pathlib import Path

import pytest

from tests.cli.command import framescale, refusal
from tests.server.clips import shape


@pytest.fixture
def jobs(server):
    def run(*words, expect=framescale, **options):
        return expect("jobs", *words, environment={"FRAMESCALE_SERVER": server.address}, **options)

    return run


def test_a_jobs_life(jobs, video):
    submit = ("submit", video, "--size", "60p", "--idempotency-key", "once")
    job = json.loads(jobs(*submit, "--json")[0])["id"]
    assert jobs(*submit)[0] == f"{job}\n"
    fetched = json.loads(jobs("fetch", job, "out.mp4", "--wait", "--json")[0])
    assert shape(Path("out.mp4").read_bytes()) == ("80x60", 25)
    status = json.loads(jobs("status", job, "--json")[0])
    assert status["state"] == "succeeded"
    assert status["result"]["outputs"][0]["sha256"] == fetched["outputs"][0]["sha256"]
    assert "output     80x60 h264 in mp4, 25 frames" in jobs("watch", job)[0]
    assert "state      succeeded" in jobs("cancel", job)[0]
    assert jobs("list", "--limit", "1")[0].splitlines()[1].split()[:2] == [job, "succeeded"]
    jobs("delete", job)
    assert "no such job" in jobs("status", job, expect=refusal)


def test_a_failed_job_fails_watch_and_fetch(jobs):
    Path("notes.txt").write_text("words, words\n" * 999)
    job = jobs("submit", "notes.txt", "--size", "60p")[0].strip()
    assert "not a video" in jobs("watch", job, "--quiet", expect=refusal)
    assert "not a video" in jobs("fetch", job, "out.mp4", expect=refusal)
    assert not Path("out.mp4").exists()
    assert json.loads(jobs("list", "--json")[0])["jobs"][0]["error"]["reason"] == "NOT_A_VIDEO"
