import os

import pytest

from framescale.storage.listing import Selection

FILES = "a.mov b[1].mov b1.mov c.SRT .d.mov .git/e.mov f/g.mov f/h/i.mov j[1]/k.mov"


@pytest.fixture(autouse=True)
def among_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in (tmp_path / name for name in FILES.split()):
        path.parent.mkdir(exist_ok=True)
        path.touch()
    os.symlink("..", "f/loop")
    os.mkfifo("f/pipe.mov")


@pytest.mark.parametrize(
    ("name", "taken", "skipped"),
    [
        (".", "a.mov b1.mov b[1].mov f/g.mov f/h/i.mov j[1]/k.mov", ".d.mov .git/ c.SRT f/loop/ f/pipe.mov"),
        ("*.mov", "a.mov b1.mov b[1].mov", ".d.mov"),
        ("f/**/[gi].mov", "g.mov h/i.mov", "loop/"),
        ("?/*/*", "f/h/i.mov", "f/loop/"),
        ("j[1]", "k.mov", ""),
        ("j[1]/*.mov", "k.mov", ""),
        ("absent/*.mov", "", ""),
    ],
)
def test_what_a_name_selects(name, taken, skipped):
    files = Selection.of(name).files()
    assert [each.name for each in files if not each.skipped] == taken.split()
    assert [each.name for each in files if each.skipped] == skipped.split()
    assert all(os.path.exists(each.place) for each in files)


@pytest.mark.parametrize("name", ["b[1].mov", "absent.mov", "-", "s3://in/a.mov", "https://a.test/*/?a=[1]/"])
def test_what_names_one_file(name):
    assert Selection.of(name) is None


def test_a_version_does_not_depend_on_how_the_file_was_found():
    (one,), (other,) = (Selection.of(name).files() for name in ("f/h", os.path.abspath("f/h*/i.mov")))
    assert one.name != other.name and one.version == other.version


def test_sidecars_raw_pictures_and_the_folders_of_a_nas_are_skipped(tmp_path):
    names = "IMG_1.MOV IMG_1.AAE IMG_1.CR3 B.LRF @eaDir/B/C.mp4 a/#recycle/b.mp4 a/$RECYCLE.BIN/c.mp4"
    for path in (tmp_path / "phone" / name for name in names.split()):
        path.parent.mkdir(exist_ok=True, parents=True)
        path.touch()
    for pattern in ("phone", "phone/**/*.*"):
        assert [each.name for each in Selection.of(pattern).files() if not each.skipped] == ["IMG_1.MOV"]
    assert not Selection.of("s3://bucket/").would_take("s3://bucket/a/@eaDir/b/c.mp4")
