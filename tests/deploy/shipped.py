"""The deployment's files, as values."""

import json
import re

import yaml

from tests.deploy.processes import ROOT

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
MANIFESTS = sorted((ROOT / "deploy/kubernetes").glob("*.yaml"))


def settings(service):
    """A compose service's variables, where the host sets none."""
    variables = COMPOSE[service].get("environment", {})
    return {name: re.sub(r"\$\{\w+:-(.*)\}", r"\1", value) for name, value in variables.items()}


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
