"""Compiled loops on disk, seen from new processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import framescale.engine

PROGRAM = """
import sys, numpy
from framescale.engine import resize
assert (resize(numpy.full((9, 99), 77, "uint8"), (66, 6)) == 77).all()
print("numba" in sys.modules)
"""


def compiles(cache, **variables):
    environment = {**os.environ, "FRAMESCALE_CACHE_DIR": str(cache), **variables}
    return subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment, text=True) == "True\n"


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    cache = tmp_path_factory.mktemp("loops")
    assert compiles(cache)
    return cache


@pytest.fixture
def cache(filled, tmp_path):
    return shutil.copytree(filled, tmp_path / "cache")


def test_a_warm_cache_needs_no_compiler(cache):
    assert not compiles(cache)


def test_a_damaged_entry_is_replaced(cache):
    entry = next((cache / "loops").iterdir())
    entry.write_bytes(entry.read_bytes()[:-40])
    assert compiles(cache)
    assert not compiles(cache)


@pytest.mark.skipif(len(framescale.engine.available_backends()) < 2, reason="this CPU has one back end")
def test_another_instruction_set_does_not_use_it(cache):
    assert compiles(cache, FRAMESCALE_BACKEND="portable")


def test_changed_code_does_not_use_it(cache, tmp_path):
    copy = shutil.copytree(Path(framescale.engine.__file__).parent, tmp_path / "framescale" / "engine")
    assert not compiles(cache, PYTHONPATH=str(tmp_path))
    with (copy / "loops" / "emit" / "sums.py").open("a") as source:
        source.write("\n")
    assert compiles(cache, PYTHONPATH=str(tmp_path))


def test_the_cache_is_closed_to_others_under_any_umask(tmp_path):
    subprocess.run(
        [sys.executable, "-c", PROGRAM],
        env={**os.environ, "FRAMESCALE_CACHE_DIR": str(tmp_path / "a" / "b")},
        umask=0,
        check=True,
        capture_output=True,
    )
    made = list(tmp_path.rglob("*"))
    assert len(made) > 3 and not [each for each in made if each.stat().st_mode & 0o022]


def test_an_entry_that_others_could_have_changed_is_not_run(cache):
    next((cache / "loops").iterdir()).chmod(0o664)
    assert compiles(cache)
    assert not compiles(cache)


WARP = """
import numpy
from framescale.engine import warp
from framescale.engine.warping import radial_loops
assert (warp(numpy.full((9, 9), 77, "uint8"), rotate=10, kernel="ewa-lanczos", threads=1)[4, 4] == 77)
print(bool(radial_loops.sample_rows.stats.cache_misses))
"""


def test_numbas_functions_are_compiled_again_after_damage_and_on_a_full_disk(tmp_path):
    def compiled(prelude=""):
        environment = {**os.environ, "FRAMESCALE_CACHE_DIR": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", prelude + WARP], env=environment) == b"True\n"

    assert compiled() and not compiled()
    for entry in filter(Path.is_file, list(tmp_path.rglob("*"))):
        entry.write_bytes(b"")
    assert compiled("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))")


def test_it_works_where_nothing_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert compiles(tmp_path / "file" / "cache")
