"""A warning is true, is said once, and tells of something that a user would mind."""

import pytest

from framescale.client import FramescaleError
from tests.matrix import parts
from tests.matrix.cases import Case
from tests.matrix.kinds import KINDS
from tests.matrix.parts import picture
from tests.media.ffmpeg import ffmpeg


def test_hidden_frames_are_not_skipped_ones(shop, run, tmp_path):
    encoding = f"{picture(2)} -c:v libvpx-vp9 -cpu-used 4 -auto-alt-ref 1 -passlogfile {tmp_path / 'pass'}"
    ffmpeg(encoding, "-pass 1 -f null -")
    ffmpeg(encoding, "-pass 2", packed := tmp_path / "packed.ivf")
    data = parts.vp9_frames_apart(packed.read_bytes())
    assert len(data) > packed.stat().st_size
    assert not run(shop.written("a.ivf", data), Case("mp4"))[1]


def test_webvtt_that_is_left_out_is_called_by_its_name(run):
    _, warnings = run("WebVTT in MP4", Case("ts"))
    assert list(warnings) == ["SUBTITLE_DROPPED"] and "(webvtt)" in warnings["SUBTITLE_DROPPED"]


@pytest.mark.parametrize("kind", ["GIF", "palette"])
def test_a_palette_is_not_said_to_be_reduced(run, kind):
    assert not run(kind, Case("mp4"))[1]


def test_alpha_that_hides_nothing_is_not_said_to_be_flattened(shop, run):
    nearly_opaque = picture(0.2, filters="format=yuva420p,lut=a=254")  # As a browser records a canvas.
    assert not run(shop("a.webm", nearly_opaque), Case("mp4"))[1]
    assert list(run("alpha", Case("mp4"))[1]) == ["ALPHA_FLATTENED"]


@pytest.mark.parametrize("kind", ["8-bit PCM", "size changes", "alpha", "RGB", "subtitles with gaps"])
def test_a_ladder_says_each_thing_once(shop, scaler, tmp_path, kind):
    heard = []
    source = KINDS[kind].make(shop)
    _, result = Case("hls").run(source, tmp_path, scaler, size=["96x", "64x", "32x"], on_warning=heard.append)
    assert len(result.warnings) == 1 and [each.message for each in heard] == [result.warnings[0].message]


def test_what_holds_of_several_streams_is_said_once(run):
    _, warnings = run("two AAC tracks", Case("webm"))
    assert warnings["AUDIO_ENCODED"].startswith("The audio of streams 1 and 2 (aac) does not fit webm")


def test_a_failure_is_the_same_error_embedded_and_served(shop, client, tmp_path):
    def failure(scaler):
        with pytest.raises(FramescaleError) as caught:
            Case("mkv", "hevc").run(
                KINDS["plain"].make(shop), tmp_path, scaler, size="16384x16", fit="stretch"
            )
        return type(caught.value), caught.value.reason

    assert failure(None) == failure(client) and failure(None)[1] == "ENCODER_FAILED"
