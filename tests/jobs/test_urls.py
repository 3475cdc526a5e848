"""A server that reads and writes URLs itself: those of a website, and of a real S3 server."""

import asyncio
import json
import os
import threading

import pytest

from framescale.client import (
    AsyncClient,
    BadInput,
    Client,
    InvalidOption,
    JobNotFound,
    JobNotReady,
    OutputError,
)
from framescale.v1 import jobs_pb2
from tests.cli.command import framescale, refusal
from tests.deploy.object_store import WEED, running_store
from tests.jobs.website import HANG_UP, running_website
from tests.server.clips import clip, decoded, shape
from tests.server.running import PATIENCE, wait_until
from tests.server.stubs import QUICK, Caller, calling, refused, spec

FLAGS = ("--size", "80x60", "--preset", "ultrafast")
needs_s3 = pytest.mark.skipif(not WEED, reason="SeaweedFS's `weed` is not installed")


@pytest.fixture(scope="module")
def site(store):
    with running_website() as site:
        site.files["/open/in.mp4"] = site.files["/closed/in.mp4"] = clip("mp4")
        site.open, site.video = f"{site.url}/open", f"{site.url}/open/in.mp4"
        yield site


@pytest.fixture(scope="module")
def bucket(tmp_path_factory):
    if not WEED:
        yield None
        return
    with running_store(tmp_path_factory.mktemp("s3")) as bucket:
        yield bucket


@pytest.fixture(scope="module")
def server(store, site, bucket, tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    (folder / "tokens").write_text("alice: first\nbob: second\n")
    with calling(
        folder,
        **store,
        allow_url=f"{site.open} http://127.1:{site.server_port} s3://videos/open s3://absent",
        token_file=folder / "tokens",
        environment=bucket and bucket.environment,
        max_outage_seconds=3,
        max_upload_bytes="1MB",
        log_level="debug",
    ) as caller:
        yield caller.server
        assert not caller.server.strange_lines()


@pytest.fixture
def here(bucket, tmp_path):
    """A folder of the test's own. A new S3 server is slow to take writes, so those tests come last."""
    bucket[f"open/{tmp_path.name}/in.mp4"] = clip("mp4")
    return f"open/{tmp_path.name}"


@pytest.fixture
def client(server):
    with Client(server.address, token="first") as connected:
        yield connected


@pytest.fixture
def jobs(server, bucket):
    def run(*words, expect=framescale, **options):
        own = {"FRAMESCALE_SERVER": server.address, "FRAMESCALE_TOKEN": "first"}
        return expect("jobs", *words, environment=own | (bucket.environment if bucket else {}), **options)

    return run


def failure(job, kind):
    with pytest.raises(kind) as raised:
        job.wait(timeout=PATIENCE)
    assert job.status().state == "failed"
    return raised.value


def played(files, playlist, folder):
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return shape(folder / playlist)


def test_a_remote_job_equals_an_uploaded_one(client, site, server):
    uploaded = b"".join(_done(client.submit(clip("mp4"), **QUICK)).download())
    kept = _done(client.submit(site.video, remote=True, **QUICK))
    assert decoded(b"".join(kept.download())) == decoded(uploaded)

    out = f"{site.open}/one/é 1.mp4"
    job = client.submit(site.video, remote=True, output=out, idempotency_key="one", **QUICK)
    assert job.wait().output.path == out
    assert site.under("/open/one/") == {"é 1.mp4": uploaded}
    assert site.seen("/open/one/é 1.mp4", "PUT")[0].headers["content-type"] == "video/mp4"
    status = job.status()
    assert (status.input_url, status.output_urls) == (site.video, (out,))
    assert status.input_size_bytes == len(clip("mp4"))
    with pytest.raises(JobNotReady, match=r"nothing to fetch.*one/é 1\.mp4"):
        job.fetch("never.mp4")
    with Caller(server, token="first") as caller, refused("JOB_HAS_NO_RESULT"):
        caller.fetch(job.id)
    assert client.submit(site.video, remote=True, output=out, idempotency_key="one", **QUICK).id == job.id
    with pytest.raises(InvalidOption, match="idempotency key"):
        client.submit(site.video, remote=True, output=out + ".mp4", idempotency_key="one", **QUICK)


def _done(job):
    job.wait(timeout=PATIENCE)
    return job


def test_sizes_by_a_field_a_list_and_an_automatic_ladder(client, site, server):
    async def submit():
        async with AsyncClient(server.address, token="first") as other:
            urls = [f"{site.open}/sizes/a.mkv", f"{site.open}/sizes/b.ts"]
            await (await other.submit(site.video, remote=True, output=urls, size="60p,30p")).wait()

    asyncio.run(submit())
    paths = [
        output.path.removeprefix(f"{site.open}/sizes/")
        for size in ("60p,30p", "auto")
        for output in client.submit(clip("mp4"), output=f"{site.open}/sizes/{{size}}.mp4", size=size)
        .wait()
        .outputs
    ]
    sizes = {name: shape(data)[0] for name, data in site.under("/open/sizes/").items()}
    assert paths == ["60p.mp4", "30p.mp4", "120p.mp4"]
    assert sizes == {"a.mkv": "80x60", "b.ts": "40x30"} | dict(
        zip(paths, ["80x60", "40x30", "160x120"], strict=True)
    )


def test_a_list_of_outputs_goes_into_a_folder_with_each_playlist_last(client, site, tmp_path):
    outputs = [
        {"path": "index.m3u8", "size": "60p,30p"},
        {"path": "poster.jpg"},
        {"path": "still_{n:02}.png", "count": 2},
        {"path": "seek.vtt"},
    ]
    result = client.submit(site.video, remote=True, output=f"{site.open}/site?key=1", outputs=outputs).wait()
    files = site.under("/open/site/")
    names = [each.path.removeprefix(f"{site.open}/site/") for each in result.outputs]
    assert names == ["index.m3u8", "index.m3u8", "poster.jpg", "still_01.png", "seek.vtt"]
    assert set(files) == {*names, *(part for each in result.outputs for part in each.parts if part)}
    assert played(files, "index.m3u8", tmp_path) == ("80x60", 25)
    order = list(files)
    for index, name in enumerate(order):
        if name.endswith((".m3u8", ".vtt")):
            assert not [later for later in order[index + 1 :] if later.encode() in files[name]]
    assert {each.query for each in site.requests if each.path.startswith("/open/site/")} == {"key=1"}


def test_only_a_remote_job_has_the_urls_of_its_outputs_written(client, site):
    outputs = [{"path": f"{site.open}/listed/poster.jpg"}]
    assert client.submit(clip("mp4"), outputs=outputs).wait().output.path is None
    assert not site.under("/open/listed/")
    client.submit(site.video, remote=True, outputs=outputs).wait()
    assert list(site.under("/open/listed/")) == ["poster.jpg"]


def test_what_is_refused_at_once(client, site):
    before, closed = len(site.requests), f"{site.url}/closed/in.mp4"
    for source, arguments, words in [
        (closed, {"remote": True}, "input URL.*under no --allow-url"),
        (f"{site.open}/../closed/in.mp4", {"remote": True}, "dot segments"),
        (b"x", {"output": closed}, "output URL.*under no --allow-url"),
        (b"x", {"notify": closed}, "notify.*under no --allow-url"),
        (b"x", {"notify": "s3://videos/open/hook"}, "must be http or https"),
        (site.video, {"remote": True, "output": site.video}, "the input itself"),
        (b"x", {"output": f"{site.open}/a.doc"}, "shows no format"),
        (b"x", {"output": f"{site.open}/a.mp4", "size": "60p,30p"}, "put {size}"),
        (b"x", {"output": f"{site.open}/{'a' * 8192}.mp4"}, "8,192 characters"),
        ("in.mp4", {"remote": True}, "must be an s3, http or https URL, not 'in.mp4'"),
        (b"x", {"output": "out.mp4"}, "must be an s3, http or https URL, not 'out.mp4'"),
        (b"x", {"overwrite": True}, "nothing to overwrite"),
        (b"x", {"output": site.open, "outputs": [{"path": "../a.mp4"}]}, "relative path"),
        (site.video, {"remote": True, "outputs": [{"path": closed}, {"path": "b.mp4"}]}, "not 'b.mp4'"),
    ]:
        with pytest.raises(InvalidOption, match=words):
            client.submit(source, **QUICK | arguments)
    assert len(site.requests) == before


def test_each_way_of_submitting_refuses_the_others_input(server, site):
    with Caller(server, token="first") as caller:
        with refused("INVALID_OPTION"):
            caller.submit(clip(), options={"input_url": site.video})
        with refused("INVALID_OPTION"):
            caller.stub.CreateJob(jobs_pb2.CreateJobRequest(spec=spec()), **caller.options)


def test_redirects_and_addresses_are_checked_too(client, site):
    site.redirects |= {
        "/open/moved": "/open/in.mp4",
        "/open/out": "/closed/in.mp4",
        "/open/put.mp4": "/open/b.mp4",
    }
    assert client.submit(f"{site.open}/moved", remote=True, **QUICK).wait().output.frames == 25
    error = failure(client.submit(f"{site.open}/out", remote=True, **QUICK), InvalidOption)
    assert error.reason == "URL_NOT_ALLOWED" and "redirect" in str(error)
    # To the allowlist 127.1 is a name, which the system resolves to this website's address.
    job = client.submit(f"http://127.1:{site.server_port}/closed/in.mp4", remote=True, **QUICK)
    assert "private address" in str(failure(job, InvalidOption))
    job = client.submit(clip(), output=f"{site.open}/put.mp4", **QUICK)
    assert "302" in str(failure(job, OutputError))
    assert not site.seen("/closed/in.mp4") and not site.seen("/open/b.mp4")


def test_inputs_that_cannot_be_used(client, site):
    site.files |= {"/open/empty": b"", "/open/words": b"words\n" * 999, "/open/long": bytes(1_000_001)}
    reasons = {
        "absent": "INPUT_MISSING",
        "empty": "INPUT_EMPTY",
        "words": "NOT_A_VIDEO",
        "long": "LIMIT_EXCEEDED",
    }
    for name, reason in reasons.items():
        *_, status = client.submit(f"{site.open}/{name}", remote=True, **QUICK).watch()
        assert (status.error.reason, status.attempts) == (reason, 1)


def test_an_existing_output_is_replaced_only_on_request(client, site):
    site.files["/open/taken/a.m3u8"] = b"theirs"
    arguments = {"output": f"{site.open}/taken/a.m3u8", **QUICK}
    assert failure(client.submit(clip(), **arguments), OutputError).reason == "OUTPUT_EXISTS"
    wait_until(lambda: site.under("/open/taken/") == {"a.m3u8": b"theirs"}, "the segments to be taken back")
    client.submit(clip(), overwrite=True, **arguments).wait()
    assert site.files["/open/taken/a.m3u8"].startswith(b"#EXTM3U")


@pytest.mark.parametrize("refused", ["/open/denied/a.m3u8", ("PUT", "/open/denied/a.m3u8")])
def test_a_delivery_that_is_refused_leaves_nothing(client, site, refused, monkeypatch):
    monkeypatch.setitem(site.faults, refused, 403)
    job = client.submit(clip(), output=f"{site.open}/denied/a.m3u8", **QUICK)
    assert "403" in str(failure(job, OutputError))
    wait_until(lambda: not site.under("/open/denied/"), "the segments to be taken back", 10)


def test_a_delivery_that_is_cancelled_leaves_nothing(client, site):
    cancelled = threading.Event()
    site.faults["PUT", "/open/stopped/a.m3u8"] = lambda: cancelled.wait(PATIENCE) and HANG_UP
    job = client.submit(clip(), output=f"{site.open}/stopped/a.m3u8", **QUICK)
    site.wait_for("/open/stopped/a.m3u8", method="PUT")
    assert site.under("/open/stopped/") and job.cancel().state == "cancelled"
    cancelled.set()
    wait_until(lambda: not site.under("/open/stopped/"), "the segments to be taken back", 10)


def test_urls_that_are_away_are_waited_for_but_not_for_ever(client, site):
    site.files["/open/away/in.mp4"] = clip("mp4")
    away = {("GET", "/open/away/in.mp4"): HANG_UP, ("PUT", "/open/away/a.m3u8"): 503}
    site.faults |= away | {"/open/gone.mp4": HANG_UP}
    hopeless = client.submit(f"{site.open}/gone.mp4", remote=True, **QUICK)
    job = client.submit(f"{site.open}/away/in.mp4", remote=True, output=f"{site.open}/away/a.m3u8", **QUICK)
    for name, words in zip(away, ("broke off", "503"), strict=True):
        wait_until(lambda words=words: words in job.status().waiting_for, f"the job to wait for {name}")
        del site.faults[name]
    reads = len(site.seen("/open/away/in.mp4"))
    assert set(job.wait().output.parts) - {""} < set(site.under("/open/away/"))
    assert len(site.seen("/open/away/in.mp4")) == reads
    assert "--max-outage-seconds" in str(failure(hopeless, BadInput))


def test_secrets_reach_their_own_server_and_nobody_else(client, site, server):
    def signed(name):
        return f"{site.open}/{name}?signature=hunter2".replace("://", "://me:hunter2@")

    site.faults |= {"/open/secret/no.mp4": 403, "/open/secret/deaf": 410}
    site.redirects["/open/secret/moved"] = "/closed/in.mp4?signature=hunter2"
    told = []
    for source, output, notify, state in [
        ("in.mp4", "secret/a.mp4", "secret/hook", "succeeded"),
        ("in.mp4", "secret/no.mp4", "secret/hook", "failed"),
        ("secret/no.mp4", "secret/b.mp4", "secret/hook", "failed"),
        ("secret/moved", "secret/b.mp4", "secret/deaf", "failed"),
    ]:
        job = client.submit(
            signed(source), remote=True, output=signed(output), notify=signed(notify), **QUICK
        )
        told += job.watch()
        assert told[-1].state == state
    for output in ("secret/a.doc", "../a.mp4", "secret/"):
        with pytest.raises(InvalidOption) as raised:
            client.submit(b"x", output=signed(output), **QUICK)
        told.append(raised.value)
    hooks = site.wait_for("/open/secret/hook", 3)
    server.wait_for("webhook given up")
    for request in (hooks[0], *site.seen("/open/secret/a.mp4"), site.seen("/open/in.mp4")[-1]):
        assert (request.query, request.headers["authorization"]) == (
            "signature=hunter2",
            "Basic bWU6aHVudGVyMg==",
        )
    with Caller(server, token="first") as caller:
        told += [caller.page(), server.log_path.read_text(), server.samples(), [each.body for each in hooks]]
    assert "secret/no.mp4" in repr(told) and "hunter2" not in repr(told)
    with Client(server.address, token="second") as other:
        assert not list(other.list_jobs()) and other.webhook_secret() != client.webhook_secret()
        with pytest.raises(JobNotFound):
            other.job(job.id).status()


def test_the_commands_flags(jobs, site, client):
    out = f"{site.open}/flags/{{name}}.mp4"
    filing = (
        "--label",
        "a=b=c",
        "--label",
        "team=",
        "--priority",
        "-5",
        "--notify",
        f"{site.open}/flags/hook",
    )
    site.files["/open/flags/in.mp4"] = b"theirs"
    job = jobs("submit", site.video, "--remote", "--output", out, "--overwrite", *filing, *FLAGS)[0].strip()
    lines = jobs("watch", job)[0].splitlines()
    assert lines[2].startswith(f"input      {site.video}, ")
    assert lines[3].startswith(f"output     {site.open}/flags/in.mp4: 80x60 h264")
    assert lines[4:7] == [f"notify     {site.open}/flags/hook", "labels     a=b=c team=", "priority   -5"]
    (row,) = jobs("list", "--label", "a=b=c", "--state", "failed", "--state", "succeeded")[0].splitlines()[1:]
    assert row.startswith(job) and row.endswith("a=b=c team=")
    assert jobs("webhook-secret")[0] == client.webhook_secret() + "\n"
    assert "KEY=VALUE" in jobs("list", "--label", "a", expect=refusal, status=2)


def test_a_folders_rerun_submits_only_what_changed_or_failed(jobs, site, client, tmp_path):
    names = ["a #1?{size}%.mp4", "deep/b.MP4", "words.mov"]
    (tmp_path / "deep").mkdir()
    for name in [*names, ".hidden.mp4", "notes.txt"]:
        (tmp_path / name).write_bytes(b"words\n" * 999 if "words" in name else clip("mp4"))
    (tmp_path / "broken.mp4").symlink_to("absent")

    def run():
        out = f"{site.open}/folder/{{name}}.mp4"
        printed, said = jobs("submit", tmp_path, "--output", out, "-y", *FLAGS, status=1)
        ids = dict(line.split("\t")[::-1] for line in printed.splitlines())
        assert [list(client.job(ids[name]).watch())[-1].state for name in names] == [
            *["succeeded"] * 2,
            "failed",
        ]
        return ids, said.splitlines()

    first, said = run()
    assert said[:2] == ["skipped .hidden.mp4: hidden", "skipped notes.txt: not a video"]
    assert said[2].startswith("failed broken.mp4: ")
    assert said[3:] == ["framescale: 1 of 4 videos could not be submitted."]
    assert set(site.under("/open/folder/")) == {"a #1?{size}%.mp4", "deep/b.mp4"}
    os.utime(tmp_path / "deep/b.MP4", (1, 1))
    second, said = run()
    assert [name for name in names if first[name] != second[name]] == names[1:]
    assert said[3].startswith("again words.mov") and "not a video" in said[3]
    with pytest.raises(JobNotFound):
        client.job(first["words.mov"]).status()

    (tmp_path / "words.avi").touch()
    out = f"{site.open}/{{name}}.mp4"
    said = jobs("submit", tmp_path / "w*", "--output", out, *FLAGS, expect=refusal, status=2)
    assert "Both 'words.avi' and 'words.mov'" in said


@needs_s3
def test_from_an_object_to_hls(client, bucket, here, tmp_path):
    arguments = {"remote": True, "output": f"s3://videos/{here}/show/index.m3u8", "size": "60p,30p"}
    client.submit(f"s3://videos/{here}/in.mp4", **arguments).wait()
    files = {key.removeprefix(f"{here}/show/"): bucket[key] for key in bucket.under(f"{here}/show/")}
    assert played(files, "index.m3u8", tmp_path) == ("80x60", 25) and b"40x30" in files["index.m3u8"]
    assert bucket.content_type(f"{here}/show/index.m3u8") == "application/vnd.apple.mpegurl"
    assert (
        failure(client.submit(f"s3://videos/{here}/in.mp4", **arguments), OutputError).reason
        == "OUTPUT_EXISTS"
    )
    result = client.submit(f"s3://videos/{here}/in.mp4", overwrite=True, **arguments).wait()
    names = {key.removeprefix(f"{here}/show/") for key in bucket.under(f"{here}/show/")}
    assert names == {part or "index.m3u8" for output in result.outputs for part in output.parts}
    assert names & set(files) == {"index.m3u8"} and len(names) == len(files)


@needs_s3
def test_objects_and_buckets_that_are_missing(client, here):
    job = client.submit(f"s3://videos/{here}/absent.mp4", remote=True, **QUICK)
    assert failure(job, BadInput).reason == "INPUT_MISSING"
    job = client.submit(clip(), output="s3://absent/a.mp4", **QUICK)
    assert "bucket does not exist" in str(failure(job, OutputError))


@needs_s3
def test_a_pattern_of_objects(jobs, client, bucket, here):
    for name in ("[1]*.mp4", "deep/b.mp4", "{n}.mp4", "c.ts"):
        bucket[f"{here}/many/{name}"] = clip("mp4")

    def run():
        words = (
            f"s3://videos/{here}/many/**/*.mp4",
            "--remote",
            "--output",
            f"s3://videos/{here}/all/{{name}}.mkv",
        )
        report = json.loads(jobs("submit", *words, "-y", *FLAGS, "--json", status=1)[0])
        assert [each["name"] for each in report["failed"]] == ["{n}.mp4"]
        return [_done(client.job(each["id"])).id for each in report["jobs"]]

    first = run()
    assert sorted(bucket.under(f"{here}/all/")) == [f"{here}/all/[1]*.mkv", f"{here}/all/deep/b.mkv"]
    bucket[f"{here}/many/deep/b.mp4"] = clip("mp4", frames=10)
    assert [ours == theirs for ours, theirs in zip(first, run(), strict=True)] == [True, False]
    assert shape(bucket[f"{here}/all/deep/b.mkv"]) == ("80x60", 10)
    literal = jobs("submit", f"s3://videos/{here}/many/[1]*.mp4", "--remote", *FLAGS)[0].strip()
    assert client.job(literal).wait().output.frames == 25
    words = (
        "submit",
        f"s3://videos/{here}/many/deep/",
        "--output",
        f"s3://videos/{here}/many/deep/{{name}}_2.mp4",
    )
    assert "input of the next run" in jobs(*words, *FLAGS, expect=refusal, status=2)
