"""The fleet's profile in Compose, and its manifests."""

import contextlib
import shlex
import sys

import pytest

from framescale.client import Client
from framescale.server.health import LIVENESS
from framescale.server.settings import OF_WORKERS, TOKENS_VARIABLE, Settings, variable
from tests.deploy.processes import Background, free_port, program
from tests.deploy.proxy import Envoy
from tests.deploy.shipped import COMPOSE, container, instruction, loaded, resource, settings
from tests.deploy.test_json import site  # noqa: F401
from tests.fleet.database import PASSWORD, query
from tests.server.clips import clip, shape
from tests.server.running import wait_until

ROLES = ("fleet-server", "fleet-worker")
IMAGE = dict(word.split("=") for word in shlex.split(instruction("ENV")))


def from_compose(name):
    service = COMPOSE[name]
    return service["command"], settings(name), 60 * int(service["stop_grace_period"].removesuffix("m"))


def from_kubernetes(name):
    pod, maps = container("Deployment", name), loaded("deploy/fleet/kustomization.yaml")["configMapGenerator"]
    assert pod["envFrom"] == [{"configMapRef": {"name": maps[1]["name"]}}, {"secretRef": {"name": "fleet"}}]
    variables = dict(each.split("=") for each in maps[1]["literals"])
    variables |= {"FRAMESCALE_DATABASE": "postgresql://database/framescale"}
    variables |= {each["name"]: each["value"] for each in pod["env"]}
    spec = resource("Deployment", name)["spec"]["template"]["spec"]
    return pod["args"], variables, spec["terminationGracePeriodSeconds"]


def settings_of(words, variables):
    flags = {name[2:].replace("-", "_"): value for name, value in zip(words[1::2], words[2::2], strict=True)}
    assert set(flags) <= set(vars(Settings()))
    return Settings.load(flags, IMAGE | variables)


@pytest.mark.parametrize("source", [from_compose, from_kubernetes])
@pytest.mark.parametrize("name", ROLES)
def test_the_settings_are_real_and_a_drain_has_its_time(source, name):
    words, variables, grace = source(name)
    serves = name == "fleet-server"
    known = {TOKENS_VARIABLE, *map(variable, vars(Settings()))} if serves else set(map(variable, OF_WORKERS))
    assert {each for each in variables if each.startswith("FRAMESCALE_")} <= known
    found = settings_of(words, variables)
    assert words[0] == ("serve" if serves else "worker") and found.database and found.storage
    assert found.drain_delay_seconds + found.drain_timeout_seconds + 30 < grace
    assert (found.workers == 0) == (found.drain_delay_seconds >= 5) == serves


def test_composes_fleet_shares_its_storage_and_nothing_else():
    (mount,) = {each for name in ROLES for each in COMPOSE[name]["volumes"]}
    volume, folder = mount.split(":")
    assert all(settings(name)["FRAMESCALE_STORAGE"] == f"{folder}/videos" for name in ROLES)
    assert COMPOSE["fleet-storage"]["volumes"] == [f"{volume}:{instruction('VOLUME')}"]
    assert COMPOSE["fleet-storage"]["command"][-1] == f"{instruction('VOLUME')}/videos"
    for name, service in COMPOSE.items():
        assert (service.get("profiles") == ["fleet"]) == name.startswith("fleet-")
        assert name.startswith("fleet-") or "fleet" not in str(service.get("volumes", ""))
    assert COMPOSE["fleet-worker"]["healthcheck"] == {"disable": True}


def test_only_composes_servers_and_workers_reach_the_database():
    database = COMPOSE["fleet-database"]
    (network,) = database["networks"]
    assert loaded("docker-compose.yml")["networks"][network]["internal"] and "ports" not in database
    members = {name for name, service in COMPOSE.items() if network in service.get("networks", ())}
    assert members == {"fleet-database", *ROLES}
    user = database["environment"]["POSTGRES_USER"]
    for name in ROLES:
        assert settings(name)["FRAMESCALE_DATABASE"] == f"postgresql://{user}@fleet-database:5432/{user}"
        assert COMPOSE[name]["environment"]["PGPASSWORD"] == database["environment"]["POSTGRES_PASSWORD"]


def test_envoy_finds_every_server_in_both_deployments():
    for cluster in loaded("deploy/fleet/envoy.yaml")["static_resources"]["clusters"]:
        (endpoint,) = cluster["load_assignment"]["endpoints"][0]["lb_endpoints"]
        name = endpoint["endpoint"]["address"]["socket_address"]["address"]
        assert cluster["type"] == "STRICT_DNS" and cluster["health_checks"]
        assert set(COMPOSE[name]["networks"]) & set(COMPOSE["fleet-envoy"]["networks"])
        service, pods = resource("Service", name)["spec"], resource("Deployment", name)["spec"]["template"]
        assert (service["clusterIP"], service["selector"]) == ("None", pods["metadata"]["labels"])
    pod = container("Deployment", name)
    assert {pod[probe]["grpc"]["service"] for probe in ("startupProbe", "livenessProbe")} == {LIVENESS}


def test_keda_counts_in_what_a_pod_does_at_once():
    scaled = resource("ScaledObject", "fleet-worker")["spec"]
    name, (trigger,) = scaled["scaleTargetRef"]["name"], scaled["triggers"]
    assert "replicas" not in resource("Deployment", name)["spec"]
    words, variables, _ = from_kubernetes(name)
    found = settings_of(words, variables)
    assert trigger["metadata"]["targetQueryValue"] == str(found.workers)
    assert container("Deployment", name)["ports"] == [
        {"name": "metrics", "containerPort": found.metrics_listen.port}
    ]
    secret = resource("TriggerAuthentication", trigger["authenticationRef"]["name"])["spec"]
    assert secret["secretTargetRef"] == [
        {"parameter": "connection", "name": "fleet", "key": variable("database")}
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="Envoy is installed on Linux")
def test_composes_commands_run_a_job_behind_the_fleets_envoy(postgres, site, tmp_path):  # noqa: F811
    database, ports = postgres.new_database(), [free_port(), free_port()]
    here = {
        "FRAMESCALE_DATABASE": database.replace(f":{PASSWORD}", ""),
        "PGPASSWORD": PASSWORD,
        "FRAMESCALE_STORAGE": str(tmp_path / "videos"),
        "FRAMESCALE_ALLOW_URL": site.url,
    }
    (tmp_path / "videos").mkdir()

    def start(name, port):
        own = {"FRAMESCALE_LISTEN": f"127.0.0.1:{port}", "FRAMESCALE_DATA_DIR": str(tmp_path / str(port))}
        assert set(here) <= set(settings(name))
        command = [program("framescale"), *COMPOSE[name]["command"]]
        process = Background(command, tmp_path / f"{port}.log", settings(name) | here | own)
        stack.callback(process.kill)
        return process

    def depth():
        (trigger,) = resource("ScaledObject", "fleet-worker")["spec"]["triggers"]
        return query(database, trigger["metadata"]["query"])

    def state():
        return envoy.curl(f"/v1/jobs/{job}")[1]["job"]["state"]

    with contextlib.ExitStack() as stack:
        for port in ports:
            start("fleet-server", port)
        envoy = Envoy("deploy/fleet/envoy.yaml", {"fleet-server": ports}, tmp_path, stack)
        body = {"spec": {"outputs": [{"size": "60p"}]}, "options": {"input_url": site.url + "in.mov"}}
        (job,) = {
            envoy.curl("/v1/jobs", body=body | {"idempotency_key": "a"})[1]["job"]["id"] for _ in range(8)
        }
        assert job.startswith("fleet.") and state() == "JOB_STATE_QUEUED" and depth() == [{"steps": 1}]

        worker = start("fleet-worker", free_port())
        wait_until(lambda: state() not in ("JOB_STATE_QUEUED", "JOB_STATE_RUNNING"), pause=0.1)
        with Client(envoy.address) as client:
            client.job(job).fetch(tmp_path / "remote.mp4")
            client.submit(clip(), size="60p").fetch(tmp_path / "uploaded.mp4", wait=True)
        assert shape(tmp_path / "remote.mp4") == shape(tmp_path / "uploaded.mp4") == ("80x60", 25)
        assert depth() == [{"steps": 0}] and not worker.listening()
