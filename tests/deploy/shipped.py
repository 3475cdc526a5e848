"""The deployment's files, as values."""

import json
import re

import yaml

from tests.deploy.processes import ROOT


def loaded(path):
    return yaml.safe_load((ROOT / path).read_text())


def manifests(folder):
    """The files of resources that `kubectl apply -k` takes from a folder."""
    for name in loaded(folder / "kustomization.yaml")["resources"]:
        path = (folder / name).resolve()
        yield from manifests(path) if path.is_dir() else [path]


COMPOSE = loaded("docker-compose.yml")["services"]
MANIFESTS = sorted({*manifests(ROOT / "deploy"), *manifests(ROOT / "deploy/fleet")})


def settings(service):
    """A compose service's variables, where the host sets none."""
    variables = COMPOSE[service].get("environment", {})
    return {name: re.sub(r"\$\{\w+:-(.*)\}", r"\1", value) for name, value in variables.items() if value}


def resource(kind, name):
    documents = (each for path in MANIFESTS for each in yaml.safe_load_all(path.read_text()))
    return next(each for each in documents if (each["kind"], each["metadata"]["name"]) == (kind, name))


def container(kind, name):
    return resource(kind, name)["spec"]["template"]["spec"]["containers"][0]


def instructions():
    """Those of the Dockerfile, each a word and the rest."""
    lines = (ROOT / "Dockerfile").read_text().replace("\\\n", "").splitlines()
    return [tuple(line.split(None, 1)) for line in lines if line and not line.startswith("#")]


def instruction(word):
    (rest,) = (rest for each, rest in instructions() if each == word)
    return rest


def exec_form(word):
    rest = instruction(word)
    return json.loads(rest[rest.index("[") :])
