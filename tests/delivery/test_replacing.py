"""What a result replaces and removes of what was there before, and what it leaves alone."""

import io
import os
import shutil
import stat
import struct
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from PIL import Image

from framescale.client import OutputError
from framescale.local import LocalClient
from framescale.storage import Delivery, Segments, place_at
from tests.delivery.stores import files_in
from tests.jobs.website import running_website
from tests.server.clips import clip, shape
from tests.server.stubs import QUICK

LONG, SHORT = clip(frames=60), clip(frames=20)
scale = LocalClient().scale_video


def played(files, name, folder):
    for each, data in files.items():
        (folder / each).write_bytes(data)
    return shape(folder / name)


def saved_names(result):
    return {part or Path(output.path).name for output in result.outputs for part in output.parts}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.m3u8", {"size": "60p,30p", "keyframe_interval": 0.4}),
        ("a.m3u8", {"size": "60p", "keyframe_interval": 0.4, "live": True}),
        ("a_{n:02}.jpg", {"every": 0.4}),
        ("{n}.webp", {"every": 0.4}),
        ("{n}.png", {"every": 0.4}),
        ("a.vtt", {"every": 0.4, "tile": "1x1"}),
    ],
)
def test_a_shorter_result_leaves_nothing_of_a_longer_one(store, name, options):
    base, read = store.new()
    longer = saved_names(scale(LONG, f"{base}/{name}", **options))
    assert set(read()) == longer
    shorter = saved_names(scale(SHORT, f"{base}/{name}", overwrite=True, **options))
    assert set(read()) == shorter and len(shorter) < len(longer)


def test_pictures_that_only_have_a_stills_name_stay(tmp_path):
    scale(LONG, tmp_path / "{n}.jpg", count=4)
    Image.new("RGB", (8, 8)).save(tmp_path / "5.jpg")
    shutil.copy(tmp_path / "2.jpg", tmp_path / "6.jpg")
    with Image.open(tmp_path / "4.jpg") as still:
        assert b"framescale" in still.info["xmp"]
    scale(SHORT, tmp_path / "{n}.jpg", at=0, overwrite=True)
    assert sorted(os.listdir(tmp_path)) == ["1.jpg", "5.jpg", "6.jpg"]


def test_what_a_playlist_only_points_to_stays(tmp_path):
    scale(LONG, tmp_path / "a.m3u8", **QUICK)
    (tmp_path / "notes.txt").write_text("precious")
    others = files_in(tmp_path)
    (tmp_path / "b.m3u8").write_bytes(others["a.m3u8"] + b"notes.txt\n../outside.ts\n")
    scale(SHORT, tmp_path / "b.m3u8", overwrite=True, **QUICK)
    assert others.items() < files_in(tmp_path).items()


def test_files_without_tags_go_with_the_playlist_that_they_are_named_after(tmp_path):
    """Release 0.1.0 saved the names that a stream has."""
    for chunk in LocalClient().stream_video(LONG, format="hls", hls_name="a", keyframe_interval=0.4, **QUICK):
        with (tmp_path / (chunk.part or "a.m3u8")).open("ab") as file:
            file.write(chunk.data)
    result = scale(SHORT, tmp_path / "a.m3u8", overwrite=True, **QUICK)
    assert set(os.listdir(tmp_path)) == saved_names(result)


@pytest.mark.parametrize("names", [("clip", "clip_0"), ("clip_0", "clip")])
def test_two_results_whose_names_are_alike_share_no_file(store, names, tmp_path):
    base, read = store.new()
    for name, video in zip(names, (LONG, SHORT), strict=True):
        scale(video, f"{base}/{name}.m3u8", overwrite=True, **QUICK)
    assert [played(read(), f"{name}.m3u8", tmp_path)[1] for name in names] == [60, 20]


def test_the_sheets_of_another_result_are_not_replaced(tmp_path):
    scale(LONG, tmp_path / "a.vtt", sheet_name="tiles")
    before = files_in(tmp_path)
    with pytest.raises(OutputError, match=r"tiles_1\.jpg' exists already, and is not one of .*b\.vtt"):
        scale(SHORT, tmp_path / "b.vtt", sheet_name="tiles", overwrite=True)
    assert files_in(tmp_path) == before
    scale(SHORT, tmp_path / "a.vtt", sheet_name="tiles", overwrite=True)
    assert files_in(tmp_path)["tiles_1.jpg"] != before["tiles_1.jpg"]


def test_a_results_checksum_is_that_of_its_files(tmp_path):
    output = scale(LONG, tmp_path / "a.m3u8", **QUICK).output
    whole = b"".join((tmp_path / (part or "a.m3u8")).read_bytes() for part in output.parts)
    digest = subprocess.run(["sha256sum"], input=whole, capture_output=True).stdout.split()[0].decode()
    assert (output.size_bytes, output.sha256) == (len(whole), digest)


def test_a_store_that_ignores_conditions_keeps_its_file(nginx):
    base, read = nginx.new()
    scale(LONG, f"{base}/a.mp4", **QUICK)
    before = read()
    with pytest.raises(OutputError, match="exists already"):
        scale(SHORT, [f"{base}/a.mp4", f"{base}/forbidden.mp4"], size="60p,30p")
    with pytest.raises(OutputError, match="403"):
        scale(SHORT, [f"{base}/{e}.mp4" for e in ("a", "b", "forbidden")], size="60p,40p,30p", overwrite=True)
    assert read() == before


def test_a_file_that_appears_during_the_work_is_kept(store):
    base, read = store.new()

    def interfere(_progress):
        if not read():
            scale(LONG, f"{base}/b.mp4", **QUICK)

    with pytest.raises(OutputError, match="exists already"):
        scale(SHORT, [f"{base}/a.mp4", f"{base}/b.mp4"], size="60p,30p", on_progress=interfere)
    assert {name: shape(data)[1] for name, data in read().items()} == {"b.mp4": 60}


def test_a_url_that_may_only_be_written_is_written(tmp_path):
    with running_website() as site:
        site.faults["GET", "/a.mp4"] = 403
        scale(LONG, f"{site.url}/a.mp4?signature=1", **QUICK)
        with pytest.raises(OutputError, match="exists already"):
            scale(SHORT, f"{site.url}/a.mp4?signature=1", **QUICK)
        assert shape(site.files["/a.mp4"])[1] == 60
        scale(SHORT, f"{site.url}/a.mp4?signature=1", overwrite=True, **QUICK)
        assert shape(site.files["/a.mp4"])[1] == 20


def test_a_later_output_that_cannot_be_replaced_leaves_the_earlier_ones_old(tmp_path):
    paths = [tmp_path / "a.mp4", tmp_path / "b.mp4"]
    scale(LONG, paths, size="60p,30p")
    old = paths[0].read_bytes()

    def obstruct(_progress):
        if paths[1].is_file():
            paths[1].unlink()
            (paths[1] / "precious").mkdir(parents=True)

    with pytest.raises(OutputError, match=r"b\.mp4' cannot be written"):
        scale(SHORT, paths, size="60p,30p", overwrite=True, on_progress=obstruct)
    assert paths[0].read_bytes() == old and not paths[0].is_symlink() and (paths[1] / "precious").exists()
    assert sorted(os.listdir(tmp_path)) == ["a.mp4", "b.mp4"]


def test_a_file_on_a_disk_and_one_at_a_url_change_together(nginx, tmp_path):
    base, read = nginx.new()
    paths = [f"{base}/a.mp4", tmp_path / "b.mp4"]
    scale(LONG, paths, size="60p,30p")
    before = read()

    def obstruct(_progress):
        if paths[1].is_file():
            paths[1].unlink()
            paths[1].mkdir()

    with pytest.raises(OutputError):
        scale(SHORT, paths, size="60p,30p", overwrite=True, on_progress=obstruct)
    assert read() == before


def test_deliveries_to_the_same_names_at_once_do_not_mix(tmp_path):
    ready = threading.Barrier(4)

    def run(width):
        def wait(progress):
            return progress.fraction == 1 and ready.wait(60)

        scale(SHORT, tmp_path / "{n}.png", size=f"{width}x", count=width, overwrite=True, on_progress=wait)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, (40, 48, 56, 64)))
    widths = [Image.open(io.BytesIO(path.read_bytes())).width for path in tmp_path.iterdir()]
    assert widths == [len(widths)] * len(widths)


@pytest.mark.parametrize("name", ["a.mp4", "a.m3u8", "{n}.png"])
def test_every_file_is_on_disk_before_any_gets_its_name(tmp_path, monkeypatch, name):
    options = {"count": 20, "size": "16x"} if "png" in name else QUICK
    scale(LONG, tmp_path / name, **options)
    synced, early, fsync, replace = set(), [], os.fsync, os.replace

    def noted_fsync(descriptor):
        fsync(descriptor)
        synced.add(os.fstat(descriptor).st_ino)

    def noted_replace(source, target):
        if Path(target).parent == tmp_path:
            synced.discard(tmp_path.stat().st_ino)
            early.extend([target] * (not os.path.islink(source) and os.stat(source).st_ino not in synced))
        replace(source, target)

    monkeypatch.setattr(os, "fsync", noted_fsync)
    monkeypatch.setattr(os, "replace", noted_replace)
    scale(SHORT, tmp_path / name, overwrite=True, **options)
    assert not early and {each.stat().st_ino for each in (tmp_path, *tmp_path.iterdir())} <= synced


@pytest.mark.parametrize("name", ["a.mp4", "a.m3u8"])
def test_a_replacement_is_never_open_to_more_people(tmp_path, name):
    group = 12345 if os.geteuid() == 0 else max(os.getgroups(), default=os.getgid())
    scale(LONG, tmp_path / name, **QUICK)
    os.chown(tmp_path / name, -1, group)
    (tmp_path / name).chmod(0o640)
    staged = []

    def look(_progress):
        staged.extend(each.stat() for each in tmp_path.glob(".*"))

    scale(SHORT, tmp_path / name, overwrite=True, on_progress=look, **QUICK)
    assert staged and not any(each.st_mode & 0o077 for each in staged)
    assert {(stat.S_IMODE(e.stat().st_mode), e.stat().st_gid) for e in tmp_path.iterdir()} == {(0o640, group)}


def test_a_group_that_cannot_be_kept_passes_its_rights_to_no_other(tmp_path, monkeypatch):
    if os.geteuid():
        pytest.skip("only root can make a file of a group that is not its own")
    (path := tmp_path / "a.mp4").touch()
    os.chown(path, -1, 12345)
    path.chmod(0o664)

    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "chown", refuse)
    scale(SHORT, path, overwrite=True, **QUICK)
    assert stat.S_IMODE(path.stat().st_mode) == 0o644


def test_a_delivery_that_is_repeated_unawares_takes_no_published_file_back():
    """A job whose records were restored has the tags of its first delivery, and does not know of that."""
    contents = {"a_0_00000.ts": b"segment", "a_0.m3u8": b"a_0_00000.ts\n", "": b"a_0.m3u8\n"}

    def deliver(url):
        place = place_at(url)
        with Delivery([place], overwrite=True, parts={0: Segments(place, "a")}, run="job") as delivery:
            for part, data in contents.items():
                delivery.write(0, part, data)
            delivery.commit()

    with running_website() as site:
        deliver(f"{site.url}/a.m3u8")
        published = dict(site.files)
        site.faults["PUT", "/a.m3u8"] = 403
        with pytest.raises(OutputError, match="403"):
            deliver(f"{site.url}/a.m3u8")
        assert site.files == published and len(published) == 3


def test_a_write_that_arrives_twice_is_not_taken_for_anothers():
    with running_website() as site:

        def arrive_early(request):
            if request.method == "PUT":
                site.files[request.path] = request.body

        site.on_request = arrive_early
        result = scale(SHORT, f"{site.url}/a.m3u8", **QUICK)
        assert set(site.under("/")) == saved_names(result)


@pytest.mark.skipif(not hasattr(os, "setxattr"), reason="access lists are set as on Linux")
def test_an_access_list_is_kept(tmp_path):
    """One other user may read, and the group may not, though the mode alone would say that it may."""
    entries = [(0x01, 6, -1), (0x02, 4, 12345), (0x04, 0, -1), (0x10, 4, -1), (0x20, 0, -1)]
    access = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *each) for each in entries)
    (path := tmp_path / "a.mp4").touch()
    try:
        os.setxattr(path, "system.posix_acl_access", access)
    except OSError:
        pytest.skip("this file system has no access lists")
    scale(SHORT, path, overwrite=True, **QUICK)
    assert os.getxattr(path, "system.posix_acl_access") == access and shape(path)[1] == 20
