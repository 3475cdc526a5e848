"""The fleet's profile in Compose, and its manifests."""

import shlex

import pytest

from framescale.server.health import LIVENESS
from framescale.server.settings import TOKENS_VARIABLE, Settings, variable
from tests.deploy.shipped import COMPOSE, container, instruction, loaded, resource, settings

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
    known = {TOKENS_VARIABLE, *map(variable, vars(Settings()))}
    assert {each for each in variables if each.startswith("FRAMESCALE_")} <= known
    found, serves = settings_of(words, variables), name == "fleet-server"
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
