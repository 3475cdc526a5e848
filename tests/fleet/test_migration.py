"""`framescale migrate`."""

import shutil
import subprocess
from pathlib import Path

from standardwebhooks import Webhook

from framescale.client import Client
from framescale.v1 import jobs_pb2, spec_pb2
from tests.jobs.website import running_website
from tests.server.clips import clip, shape
from tests.server.running import COMMAND, plain_environment
from tests.server.stubs import Caller, calling, refused, spec


def migrate(folder, shared):
    flags = [f"--{name}={value}" for name, value in (shared | {"data-dir": folder}).items()]
    return subprocess.run(
        [*COMMAND, "migrate", *flags], env=plain_environment(), capture_output=True, text=True
    )


def test_jobs_move_with_their_ids_results_keys_and_webhooks(fleet, shared, tmp_path):
    with running_website() as site:
        site.faults["/hook"], site.faults["/out.mp4"] = 503, 503
        with calling(tmp_path / "old", allow_url=site.url) as old, Client(old.server.address) as client:
            options = {"notify_url": f"{site.url}/hook", "labels": {"a": "b"}}
            done = old.wait(old.submit(clip(), spec(format=spec_pb2.FORMAT_HLS), options=options).id)
            failed = old.wait(old.submit(b"no video").id)
            undelivered = old.submit(clip(), options={"output_urls": [f"{site.url}/out.mp4"]})
            next(each for each in old.watch(undelivered.id) if each.waiting_for)
            parts = {each.name: old.fetch(done.id, part=each.name) for each in done.result.outputs[0].parts}
            old.occupy_worker()
            queued, damaged = old.submit(clip(), idempotency_key="k"), old.submit(clip())
            secret, folder = client.webhook_secret(), old.server.data_dir
            assert "in use" in migrate(folder, shared).stderr
        (folder / "inputs" / damaged.id.partition(".")[2]).write_bytes(b"cut short")
        shutil.copytree(folder, tmp_path / "before")

        run = migrate(folder, shared)
        assert (run.returncode, run.stdout) == (0, "Moved 5 jobs.\n")
        assert run.stderr.startswith(f"warning: The input of the job {damaged.id} is no longer whole")
        assert not list(folder.glob("*/*")) and migrate(folder, shared).stdout == "Moved 0 jobs.\n"
        assert migrate(tmp_path / "before", shared).returncode == 0, "as after a run that was cut short"

        site.faults.clear()
        tries = len(site.seen("/hook"))
        new = Caller(fleet.server(workers=1, allow_url=site.url))
        assert (new.get(done.id), new.get(failed.id)) == (done, failed)
        assert {name: new.fetch(done.id, part=name) for name in parts} == parts
        assert shape(new.result(queued.id)) == ("80x60", 25)
        assert new.submit(clip(), idempotency_key="k").id == queued.id
        assert new.wait(damaged.id).error.reason == "DATA_LOST"
        assert new.wait(undelivered.id).state == jobs_pb2.JOB_STATE_SUCCEEDED
        assert shape(site.files["/out.mp4"]) == ("80x60", 25)
        with refused("JOB_HAS_NO_RESULT"):
            new.fetch(undelivered.id)
        assert [each.id for each in new.page(labels=["a=b"]).jobs] == [done.id] and len(new.page().jobs) == 5
        (hook,) = site.wait_for("/hook", tries + 1)[tries:]
        assert Webhook(secret).verify(hook.body, hook.headers)["data"]["id"] == done.id


def test_the_folder_of_the_first_release_moves_whole(fleet, shared, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "compatibility/jobs-schema-1", tmp_path / "old")
    run = migrate(folder, shared)
    assert (run.stdout, run.stderr) == ("Moved 5 jobs.\n", "")
    new = Caller(fleet.server(workers=1))
    queued, cancelled, running, failed, succeeded = new.page().jobs
    assert [shape(new.result(each.id))[0] for each in (succeeded, running, queued)] == [
        "32x24",
        "16x12",
        "48x36",
    ]
    assert (failed.error.reason, cancelled.state) == ("NOT_A_VIDEO", jobs_pb2.JOB_STATE_CANCELLED)


def test_a_folder_without_records_is_left_alone(shared, tmp_path):
    run = migrate(tmp_path / "mistyped", shared)
    assert run.returncode == 2 and "holds no job records" in run.stderr
    assert not (tmp_path / "mistyped").exists()
