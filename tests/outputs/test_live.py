"""Live HLS, as a viewer finds it on disk."""

import re
import threading
from itertools import pairwise
from pathlib import Path

import pytest

from framescale.client import BadInput, InvalidOption
from framescale.local import LocalClient
from framescale.storage import switch
from tests.matrix import rfc8216
from tests.media import ffmpeg
from tests.media.jobs import H264
from tests.server.running import PATIENCE

PICTURE = "-f lavfi -i testsrc2=s=192x128:r=10:d=20 -f lavfi -i sine=d=20"


@pytest.fixture(params=["embedded", "served"])
def client(request):
    return LocalClient() if request.param == "embedded" else request.getfixturevalue("remote")


@pytest.fixture
def versions(monkeypatch):
    """The texts that each playlist has had. As each appears, all that it names must be there."""
    seen, move = {}, switch.move

    def noted(place, overwrite):
        move(place, overwrite)
        if place.path.suffix == ".m3u8":
            text = place.path.read_text()
            names = re.findall(r'^[^#].*|(?<=URI=")[^"]+', text, re.M)
            sizes = {name: place.path.with_name(name).stat().st_size for name in names if name}
            seen.setdefault(untagged(place.path.name), []).append((text, sizes))

    monkeypatch.setattr(switch, "move", noted)
    return seen


def untagged(name):
    return re.sub(r"\.[0-9a-f]{16}\.", ".", name)


def saved(path):
    """The one file that has this name but for its tag."""
    (found,) = Path(path).parent.glob(Path(path).name.replace(".", ".*."))
    return found


def held_back(data, until, then=None):
    """Half of the bytes, and the rest only once a file exists."""
    yield data[: len(data) // 2]
    for _ in range(PATIENCE * 50):
        if until.exists():
            break
        threading.Event().wait(0.02)
    assert until.exists()
    if then:
        raise then
    yield data[len(data) // 2 :]


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_playlists_grow_while_the_input_arrives(client, make, versions, codec, tmp_path_factory):
    (cues := tmp_path_factory.getbasetemp() / "live.srt").write_text(
        "1\n00:00:03,000 --> 00:00:04,000\nHello\n"
    )
    source = make("a.mkv", PICTURE, "-i", cues, "-map 0 -map 1 -map 1 -map 2", H264, "-c:a aac -live 1")
    master = Path("live/index.m3u8").absolute()
    client.scale_video(held_back(source.read_bytes(), master), master, size="64p,32p", codec=codec, live=True)
    assert [each["playlist"].lengths for each in rfc8216.check(master)] == [
        pytest.approx([2] * 10, abs=0.1)
    ] * 2
    assert len(versions) == 6 and "Hello" in saved("live/index_0_subtitles0_00001.vtt").read_text()
    for name, seen in versions.items():
        texts = [text for text, _ in seen]
        if name != "index.m3u8":
            assert all(later.startswith(text) for text, later in pairwise(texts))
            assert ["ENDLIST" in text for text in texts] == [False] * 10 + [True] and "TYPE:EVENT" in texts[0]
            # No segment grew after it was named.
            assert all(
                Path("live", part).stat().st_size == size for _, sizes in seen for part, size in sizes.items()
            )
    assert not list(Path("live").glob(".*"))


def test_a_window_bounds_the_playlist_and_the_folder(client, make, versions):
    source = make("a.ts", PICTURE, H264, "-c:a aac")
    result = client.scale_video(source, "a.m3u8", size="64p", live_window="4s", keyframe_interval=1)
    for number, (text, sizes) in enumerate(versions["a_0.m3u8"][:-1]):
        first = max(number - 3, 0)
        assert (
            list(map(untagged, sizes))[-4:] == [f"a_0_{each:05}.ts" for each in range(first, number + 1)]
            and len(sizes) <= 5
        )
        assert f"SEQUENCE:{int(next(iter(sizes))[4:9])}\n" in text and "PLAYLIST-TYPE" not in text
    kept = sorted(each.name for each in Path().glob("*.ts"))
    # RFC 8216 keeps a segment for as long again as a playlist lasts, and its own length.
    assert 4 + 5 <= len(kept) <= 12 and set(result.output.parts) == {*kept, saved("a_0.m3u8").name, ""}
    assert len(ffmpeg.video(Path("a.m3u8")).times) == 40


def test_after_a_failure_nothing_passes_for_complete(client, make):
    data, master = make("a.ts", PICTURE, H264, "-c:a aac").read_bytes(), Path("index.m3u8").absolute()
    outputs = [{"path": master, "size": "64p", "live": True}, {"path": "poster.jpg"}]
    with pytest.raises(ConnectionResetError):
        client.scale_video(held_back(data, master, ConnectionResetError()), outputs=outputs)
    text = saved("index_0.m3u8").read_text()
    assert "ENDLIST" not in text and not Path("poster.jpg").exists() and not list(Path().glob(".*"))
    for name in re.findall(r".+\.ts", text):
        assert len(ffmpeg.video(Path(name)).times) == 20


def test_an_input_that_is_cut_short_leaves_the_playlist_open(client, make):
    data, master = make("a.mkv", PICTURE, H264).read_bytes(), Path("index.m3u8").absolute()
    with pytest.raises(BadInput):
        client.scale_video(held_back(data[: len(data) * 9 // 10], master), master, size="64p", live=True)
    assert "ENDLIST" not in saved("index_0.m3u8").read_text()


def test_a_stream_marks_the_files_that_are_whole(client, make):
    chunks = list(client.stream_video(make("a.ts", PICTURE, H264), size="64p", format="hls", live_window=6))
    assert [(each.part, each.whole) for each in chunks[:3]] == [
        ("stream_0_00000.ts", True),
        ("stream_0.m3u8", True),
        ("", True),
    ]
    assert [(each.part, each.whole) for each in chunks[-2:]] == [("stream_0.m3u8", False), ("", False)]
    assert [each.part for each in chunks if each.expired] == ["stream_0_00000.ts"]


def test_a_job_gives_the_finished_presentation(remote, make):
    source = make("a.ts", PICTURE, H264, "-c:a aac")
    remote.submit(source, size="64p", format="hls", live=True).fetch("a.m3u8", wait=True)
    assert sum(rfc8216.check(Path("a.m3u8"))[0]["playlist"].lengths) == pytest.approx(20, abs=0.1)
    with pytest.raises(InvalidOption, match="--live-window does not go with a job"):
        remote.submit(source, size="64p", format="hls", live_window=10)
