"""The calls about jobs as JSON over HTTP: curl, Envoy's transcoder, and two replicas that ask for a token."""

import contextlib
import functools
import json
import re
import subprocess
import sys
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from framescale.client import Client
from tests.deploy.processes import ROOT, offline_environment
from tests.deploy.proxy import NAMES, Replicas
from tests.server.clips import clip, shape
from tests.server.running import PATIENCE, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Envoy is installed on Linux")
TOKEN = "0123456789abcdef" * 2


class Site(SimpleHTTPRequestHandler):
    def do_PUT(self):
        with open(self.translate_path(self.path), "wb") as file:
            file.write(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_response(201)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (folder / "in.mov").write_bytes(clip("mov"))
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Site, directory=folder)) as server:
        server.url, server.folder = f"http://127.0.0.1:{server.server_port}/", folder
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def replicas(site, tmp_path_factory):
    variables = {"FRAMESCALE_TOKENS": TOKEN, "FRAMESCALE_ALLOW_URL": site.url, "no_proxy": "*"}
    with contextlib.ExitStack() as stack:
        yield Replicas(tmp_path_factory.mktemp("json"), stack, **variables)


@pytest.fixture
def curl(replicas):
    return lambda path, *options, **body: replicas.curl(path, "--oauth2-bearer", TOKEN, *options, **body)


@pytest.fixture
def submit(curl, site):
    def submit(key, *options, **more):
        spec = {"outputs": [{"size": "80x60", "preset": "ultrafast"}]}
        job = {"spec": spec, "options": {"input_url": site.url + "in.mov", **more}, "idempotency_key": key}
        status, answer = curl("/v1/jobs", *options, body=job)
        assert status == 200, answer
        return answer["job"]["id"]

    return submit


def refusal(status, answer):
    return status, answer["details"][0]["reason"]


def on(replica):
    return "--header", f"x-framescale-replica: {replica}"


def test_the_recipe_of_the_docs(replicas, site):
    (recipe,) = re.findall(r"```sh\n(curl .*?)```", (ROOT / "docs/deployment.md").read_text(), re.DOTALL)
    recipe = recipe.replace("http://127.0.0.1:8053", replicas.url).replace("s3://videos/", site.url)
    assert set(re.findall(r"\w+://[^/]+", recipe)) == {replicas.url, site.url[:-1]}

    def job(command):
        environment = offline_environment() | {"TOKEN": TOKEN}
        done = subprocess.run(["sh", "-c", command], env=environment, capture_output=True, timeout=PATIENCE)
        return json.loads(done.stdout)["job"]

    submitting, polling = re.split(r"\n(?=curl)", recipe)
    polling = polling.replace("JOB_ID", job(submitting)["id"])
    wait_until(lambda: "end_time" in job(polling), pause=0.1)
    assert job(polling)["state"] == "JOB_STATE_SUCCEEDED"
    assert shape(site.folder / "out.mp4") == ("960x720", 25)


@pytest.mark.parametrize("replica", NAMES)
def test_a_job_is_found_by_the_id_in_the_path(replicas, curl, submit, tmp_path, replica):
    job = submit("", *on(replica))
    assert job.startswith(replica + ".")
    with Client(replicas.address, token=TOKEN) as client:
        client.job(job).fetch(tmp_path / "out.mp4", wait=True)
    assert shape(tmp_path / "out.mp4") == ("80x60", 25)
    for options in ((), ("--http2-prior-knowledge",), *map(on, NAMES)):
        assert curl(f"/v1/jobs/{job}", *options)[1]["job"]["result"]["outputs"][0]["frames"] == "25"
        assert curl(f"/v1/jobs/{job}:cancel", "-X", "POST", *options)[1]["job"]["id"] == job
    assert curl(f"/v1/jobs/{job}", "-X", "DELETE") == (200, {})
    assert refusal(*curl(f"/v1/jobs/{job}")) == (404, "JOB_NOT_FOUND")


def test_a_repeat_goes_to_the_same_replica(submit):
    seen = set()
    for number in range(64):
        (job,) = {submit(f'é "{number}"\n') for _ in range(4)}
        seen.add(job.partition(".")[0])
        if len(seen) == 2 and number >= 2:
            break
    assert seen == set(NAMES)


@pytest.mark.parametrize("replica", NAMES)
def test_a_listing_stays_on_its_replica(curl, submit, replica):
    jobs = [submit("", *on(replica), labels={"of": replica}) for _ in range(3)]
    query = f"/v1/jobs?page_size=1&labels=of%3D{replica}"
    pages = [curl(query, *on(replica))[1]]
    for spelling in ("page_token", "pageToken"):
        pages.append(curl(f"{query}&{spelling}={pages[-1]['next_page_token']}")[1])
    assert [job["id"] for page in pages for job in page["jobs"]] == jobs[::-1]
    assert "jobs" not in curl(f"{query}&states=JOB_STATE_FAILED&states=JOB_STATE_CANCELLED", *on(replica))[1]


def test_the_calls_that_name_no_job(curl):
    assert "lanczos3" in str(curl("/v1/capabilities")[1]["kernels"])
    first, again = (curl("/v1/webhook-secret", *on(NAMES[0]))[1]["secret"] for _ in range(2))
    assert first == again and first.startswith("whsec_")


def test_the_servers_refusals_keep_their_reasons(replicas, curl):
    assert refusal(*replicas.curl("/v1/jobs")) == (401, "UNAUTHENTICATED")
    assert refusal(*replicas.curl("/v1/jobs", "--oauth2-bearer", TOKEN[::-1])) == (401, "UNAUTHENTICATED")
    job = {"spec": {"outputs": [{"size": "60p"}]}, "options": {"inputUrl": replicas.url + "/in.mov"}}
    assert refusal(*curl("/v1/jobs", body=job)) == (400, "URL_NOT_ALLOWED")
    assert refusal(*curl("/v1/jobs", body={})) == (400, "INVALID_OPTION")


@pytest.mark.parametrize(
    "body, words",
    [
        ({"spek": {}}, "no field 'spek' in CreateJobRequest"),
        ({"options": {"labels": {"any": "}"}, "output_url": "a"}}, "no field 'output_url' in JobOptions"),
        ({"spec": {"outputs": [{}, {"crop": {"wide": 1}}]}}, "no field 'wide' in Crop"),
        ({"spec": {"outputs": [{"codec": "hevc"}]}}, "no value 'hevc' in Codec"),
        ({"options": {"priority": "high"}}, "high"),
        ({"options": {"labels": {"a": {}}}}, "not the JSON of a job"),
        ("{spek: 1}", "at byte 2"),
        ('{"idempotency_key": "\\', "not the JSON of a job"),
        ('{"spec": ' + "[" * 100_000, "not the JSON of a job"),
        ("{} {}", "at byte 3"),
        ("[]", "at byte 1"),
        ("", "at byte 1"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_wrong_body_is_refused(curl, body, words):
    status, answer = curl("/v1/jobs", body=body)
    assert refusal(status, answer) == (400, "INVALID_OPTION") and words in answer["message"]


def test_envoys_own_refusals_are_json_too(curl):
    assert refusal(*curl("/v1/jobs?page_sighs=1")) == (400, "INVALID_OPTION")
    assert refusal(*curl("/v1/jobs", "--data", "{}")) == (415, "INVALID_OPTION")
    assert curl("/v1/jobs", body={"idempotency_key": "x" * (1 << 20)})[0] == 413
    assert curl("/v1/videos")[0] == curl("/framescale.v1.ScalerService/ScaleVideo", body=[])[0] == 404
    assert refusal(*curl("/v1/jobs/framescale-7." + "0" * 32)) == (503, "SERVER_UNREACHABLE")


@pytest.mark.parametrize(
    "path", ["/v1/jobs/", "/v1/jobs?", "/v1/jobs:x", "//v1/jobs", "/v1//jobs", "/v1/%6aobs"]
)
def test_no_other_spelling_of_the_path_skips_the_check(curl, site, path):
    job = {"spec": {"outputs": [{"size": "60p"}]}, "options": {"input_url": site.url + "in.mov"}, "spek": 1}
    assert curl(path, "--path-as-is", body=job)[0] in (400, 404)
