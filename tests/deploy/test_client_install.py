"""`pip install ./client`: the distribution without the engine, in an environment of its own."""

import ast
import json
import re
import shutil
import subprocess
import sys
import tomllib
import venv

import pytest

from tests.deploy.processes import ROOT, offline_environment
from tests.server.clips import clip, shape
from tests.server.running import PATIENCE, running_server

WHOLE, LIGHT = (tomllib.loads((path / "pyproject.toml").read_text()) for path in (ROOT, ROOT / "client"))
SOURCES = [ROOT / "client/framescale", ROOT / "proto/framescale"]
ADVICE = (
    "needs the full install, and this is the client alone; "
    "run `pip uninstall framescale-client`, then `pip install .` in framescale's folder.\n"
)


class Install:
    def __init__(self, folder):
        self.folder = folder
        venv.create(folder, symlinks=True)
        self._environment = offline_environment()
        self._environment.pop("PYTHONPATH", None)
        python = folder / "bin/python"
        if uv := shutil.which("uv"):
            command = [uv, "pip", "install", "--python", python]
        else:
            command = [sys.executable, "-m", "pip", "--python", python, "install", "--no-compile"]
        done = subprocess.run([*command, ROOT / "client"], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        (self.packages,) = folder.glob("lib/*/site-packages")

    def run(self, program, *words, status=0):
        done = subprocess.run(
            [self.folder / "bin" / program, *words],
            cwd=self.folder,
            env=self._environment,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout


@pytest.fixture(scope="module")
def light(tmp_path_factory):
    return Install(tmp_path_factory.mktemp("light"))


def files(folder):
    return {
        path.relative_to(folder)
        for path in folder.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


def test_the_version_and_the_pins_are_the_roots():
    whole, light = WHOLE["project"], LIGHT["project"]
    assert LIGHT["build-system"] == WHOLE["build-system"]
    for name in ("version", "requires-python", "license", "classifiers", "scripts"):
        assert light[name] == whole[name]
    assert set(light["dependencies"]) < set(whole["dependencies"])
    assert light["optional-dependencies"] == {"s3": whole["optional-dependencies"]["s3"]}


def test_it_holds_both_folders_and_no_codec_or_compiler(light):
    assert files(light.packages / "framescale") == set().union(*map(files, SOURCES))
    installed = {path.name.partition("-")[0] for path in light.packages.glob("*.dist-info")}
    assert "framescale_client" in installed
    assert installed.isdisjoint({"framescale", "av", "numba", "llvmlite", "pillow"})


def test_it_has_whatever_its_source_imports(light):
    """Also inside functions, which the other tests may never call."""
    modules = set()
    for path in (path for folder in SOURCES for path in folder.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {each.name for each in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    # fsspec is in the extra, and Pillow only in annotations of `kernels`.
    others = {"framescale", "fsspec", "PIL", *sys.stdlib_module_names}
    needed = sorted(name for name in modules if name.partition(".")[0] not in others)
    assert "grpc" in needed
    light.run("python", "-c", f"import {', '.join(needed)}")


def test_help_and_version(light):
    assert light.run("framescale", "--version") == f"framescale {WHOLE['project']['version']}\n"
    summaries = dict(re.findall(r"^    (\w+) +(.*)", light.run("framescale", "--help"), re.MULTILINE))
    absent = {name for name, summary in summaries.items() if summary == "(needs the full install)"}
    assert absent == {"serve", "worker", "migrate", "kernels"}
    assert summaries.keys() - absent >= {"scale", "probe", "health", "jobs"}


@pytest.mark.parametrize(
    ("words", "subject"),
    [
        ("scale in.mp4 out.mp4 --size 50%", "Work without --server"),
        ("probe in.mp4", "Work without --server"),
        ("scale in.mp4 out.mp4 --size 50% --cluster tcp://127.0.0.1:0", "--cluster"),
        ("serve --listen 127.0.0.1:0", "`framescale serve`"),
        ("worker", "`framescale worker`"),
        ("migrate --help", "`framescale migrate`"),
        ("kernels list", "`framescale kernels`"),
    ],
)
def test_a_command_that_needs_the_engine_says_what_to_install(light, words, subject):
    assert light.run("framescale", *words.split(), status=1) == f"framescale: {subject} {ADVICE}"


def test_so_does_the_local_client(light):
    errors = light.run("python", "-c", "from framescale.local import LocalClient", status=1)
    assert errors.endswith(f"\nModuleNotFoundError: framescale.local {ADVICE}")


LIBRARY = """if True:
    import asyncio, sys
    from framescale.client import AsyncClient, Client

    async def scale(address, video, out):
        async with AsyncClient(address) as client:
            await client.scale_video(video, out, size="50%")

    asyncio.run(scale(*sys.argv[1:]))
    with Client(sys.argv[1]) as client:
        print(client.read_batch(sys.argv[2], size="50%").array.shape)
"""


def test_the_command_and_the_library_use_a_server(light, tmp_path):
    (video := tmp_path / "in.mp4").write_bytes(clip("mp4"))
    outputs = [tmp_path / f"{name}.mp4" for name in ("scaled", "fetched", "awaited")]
    with running_server(tmp_path, workers=1) as server:

        def framescale(*words):
            return light.run("framescale", *words, "--server", server.address)

        assert framescale("health") == "SERVING\n"
        assert json.loads(framescale("probe", video, "--json"))["source"]["video"]["width"] == 160
        framescale("scale", video, outputs[0], "--size", "50%")
        job = framescale("jobs", "submit", video, "--size", "50%").strip()
        framescale("jobs", "fetch", job, outputs[1], "--wait")
        assert light.run("python", "-c", LIBRARY, server.address, video, outputs[2]) == "(25, 60, 80, 3)\n"
    assert [shape(path.read_bytes()) for path in outputs] == [("80x60", 25)] * 3
