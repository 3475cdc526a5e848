"""The recipes run as they are written."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

from framescale.cli.main import _parser
from framescale.cli.parser import parse
from tests.matrix import rfc8216
from tests.media import ffmpeg
from tests.media.jobs import H264, NOISE
from tests.server.running import PATIENCE, plain_environment

DOCS = Path(__file__).parents[2] / "docs"
RECIPES = (DOCS / "README.md").read_text()


def blocks(language, page=RECIPES):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def shell(script):
    environment = plain_environment()
    environment["PATH"] = os.pathsep.join((str(Path(sys.executable).parent), environment["PATH"]))
    command = ["bash", "-euo", "pipefail", "-c", script]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr


@pytest.fixture(autouse=True)
def beside_an_upload(tmp_path, monkeypatch):
    """As from a phone: turned, fast, and with its location."""
    monkeypatch.chdir(tmp_path)
    ffmpeg.ffmpeg(
        "-f lavfi -i testsrc2=s=640x360:r=60:d=1", NOISE, H264, "-t 1 -c:a ac3 -ac 6", Path("feed.ts")
    )
    ffmpeg.ffmpeg(
        "-display_rotation 90 -i feed.ts -c copy -metadata location=+48.8577+002.2950/", Path("in.mov")
    )


def test_the_recipes():
    Path("site.toml").write_text(*blocks("toml"))
    shell("".join(blocks("sh")))
    assert [each["RESOLUTION"] for each in rfc8216.check(Path("site/index.m3u8"))] == ["360x640", "234x416"]
    pictures = {name: Image.open(Path("site", name)).size for name in ("poster.jpg", "teaser.gif")}
    assert pictures == {"poster.jpg": (360, 640), "teaser.gif": (270, 480)}
    assert "#xywh=0,0,90,160" in Path("site/previews.vtt").read_text()

    shared, header = ffmpeg.video(Path("share.mp4")), ffmpeg.header(Path("share.mp4"))
    assert (shared.size, len(shared.times), shared.color[1:]) == ((360, 640), 30, ("bt709",) * 3)
    assert re.search("Audio: aac.*stereo", header) and "location" in ffmpeg.header(Path("in.mov"))
    assert "location" not in header

    exec(*blocks("python"), names := {})
    assert names["batch"].array.shape == (16, 224, 224, 3)
    assert [len(each["playlist"].frames) for each in rfc8216.check(Path("live/index.m3u8"))] == [60, 60]


@pytest.mark.parametrize(
    ("page", "made"),
    [
        ("command.md", "square.mp4 out_720p.mp4 out_360p.mp4"),
        ("outputs.md", "web.mp4 good.mp4 index.m3u8 poster.jpg still_2.png previews_sheet_1.jpg teaser.gif"),
    ],
)
def test_the_commands_that_open_a_page(page, made):
    Path("in.mov").rename("in.mp4")
    shell(blocks("sh", (DOCS / page).read_text())[0])
    assert set(made.split()) <= {each.name for each in Path().rglob("*")}


def test_each_row_of_the_table_runs():
    rows = re.findall(r"\| `([^`]+)` \|$", RECIPES.partition("## From FFmpeg")[2], re.MULTILINE)
    assert len(rows) > 15
    for row in rows:
        words = ["scale", "in.mov", *shlex.split(row), "--overwrite", "--quiet", "--server", ""]
        arguments = parse(_parser("scale"), words)
        assert arguments.run(arguments) == 0 and Path(words[2].replace("{n:03}", "001")).stat().st_size, row
