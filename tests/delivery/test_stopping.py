"""A delivery of HLS, a video, stills and sprite sheets is stopped at each of its steps."""

import json
import os
import random
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.deploy.processes import ROOT, offline_environment
from tests.extent import WHOLE
from tests.server.clips import shape

_NAME = re.compile(r"[\w-]+(?:\.[0-9a-f]{16})?\.(?:m3u8|ts|jpg)")
_TAG = re.compile(r"\.[0-9a-f]{16}(?=\.)")
_MOST_STEPS = {"folder": 1000, "nginx": 1000, "s3": 1000 if WHOLE else 6}
"""Of one way of stopping. A process takes half a second to reach S3, so CI draws some of those by a seed."""


class Deliverer:
    def __init__(self, store, temporary):
        self.temporary = temporary
        self._process = subprocess.Popen(
            [sys.executable, "-m", "tests.delivery.stopping"],
            env=offline_environment() | store.environment | {"TMPDIR": str(temporary)},
            cwd=ROOT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def __call__(self, base, version, *, overwrite=True, way="", step=10**6, has_links=True):
        order = {"base": base, "version": version, "overwrite": overwrite, "way": way, "step": step}
        print(json.dumps(order | {"has_links": has_links}), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def close(self):
        self._process.communicate()


@pytest.fixture
def deliver(store, tmp_path):
    yield (deliverer := Deliverer(store, tmp_path))
    deliverer.close()


def seen(files):
    """By the names that a reader knows, the contents of each with all that it lists. Tags are left out."""

    def followed(name):
        if not name.endswith((".m3u8", ".vtt")):
            return files[name]
        text = files[name].decode()
        return _TAG.sub("", text), [followed(each) for each in _NAME.findall(text)]

    return {name: followed(name) for name in files if not re.match(r"index_|seek_", name)}


def names(files):
    return sorted(_TAG.sub("", name) for name in files)


@pytest.fixture
def results(store, deliver, tmp_path_factory):
    """The files of each version, delivered by itself."""
    found = {}
    for version, frames in (("old", 30), ("new", 20)):
        base, read = store.new()
        assert deliver(base, version, overwrite=False)["ending"] == "done"
        found[version] = files = read()
        played = tmp_path_factory.mktemp("played")
        for name in filter(lambda name: name.startswith("index"), files):
            (played / name).write_bytes(files[name])
        assert shape(played / "index.m3u8") == shape(files["clip.mp4"]) == ("32x24", frames)
    assert not set(found["old"].values()) & set(found["new"].values())
    return found


def sweep(store, deliver, results, way, has_older, most_steps=1000, **options):
    """Yields the step, how the delivery ended, where it went, and what reads that place."""

    def prepared():
        base, read = store.new()
        assert not has_older or deliver(base, "old", **options)["ending"] == "done"
        return base, read

    base, read = prepared()
    count = deliver(base, "new", overwrite=has_older, way=way, **options)["steps"]
    assert names(read()) == names(results["new"]) and count > 5
    for step in sorted(
        random.Random(f"{way} {has_older}").sample(range(1, count + 1), min(count, most_steps))
    ):
        base, read = prepared()
        ending = deliver(base, "new", overwrite=has_older, way=way, step=step, **options)["ending"]
        assert ending != "crashed", step
        yield step, ending, base, read


def hidden(base):
    return [each for each in Path(base).rglob("*") if each.name.startswith(".") or each.is_symlink()]


@pytest.mark.parametrize("has_older", [True, False], ids=["over an older result", "into nothing"])
@pytest.mark.parametrize("way", ["kill", "Ctrl-C", "Ctrl-C twice", "full disk", "refusal", "lost answer"])
def test_the_old_result_or_the_new_is_whole(request, store, deliver, results, way, has_older):
    if not store.is_remote and way in ("refusal", "lost answer"):
        pytest.skip("a folder gets no requests")
    old, new = results["old"] if has_older else {}, results["new"]
    most_steps, endings = _MOST_STEPS[request.node.callspec.params["store"]], set()
    for step, ending, base, read in sweep(store, deliver, results, way, has_older, most_steps):
        endings.add(ending)
        now = seen(files := read())
        if way == "kill" and store.is_remote:  # No store can change two names at once.
            assert all(
                now.get(name) in (seen(old).get(name), seen(new).get(name)) for name in now | seen(old)
            )
        else:
            assert now == seen(new) or (now == seen(old) and ending != "done"), step
        if way == "kill":
            assert deliver(base, "new")["ending"] == "done" and seen(files := read()) == seen(new), step
        if not store.is_remote or (way in ("Ctrl-C", "refusal") and now == seen(old)):
            assert names(files) == names(new if seen(files) == seen(new) else old), step
        if way != "full disk":
            assert not os.listdir(deliver.temporary) and (store.is_remote or not hidden(base)), step
    assert endings - {"done"}


@pytest.mark.parametrize("store", ["folder"], indirect=True)
@pytest.mark.parametrize("way", ["kill", "Ctrl-C", "full disk"])
def test_without_links_the_next_delivery_puts_the_old_result_back(store, deliver, results, way):
    """As on FAT or on Windows, where a kill can leave a mixture until then."""
    for step, _, base, read in sweep(store, deliver, results, way, True, has_links=False):
        if way == "kill":  # This delivery is refused, but first it settles what it finds.
            assert deliver(base, "new", overwrite=False, has_links=False)["ending"] == "OutputError", step
        assert names(files := read()) in map(names, results.values()), step
        assert seen(files) in map(seen, results.values()), step
