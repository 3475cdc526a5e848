"""Containers, codecs and their settings."""

import hashlib
import os
import subprocess
import sys

import av
import numpy as np
import pytest

from framescale import media
from framescale.media import Reason
from tests.cli.command import framescale
from tests.media import ffmpeg
from tests.media.jobs import H264, LOSSLESS, NOISE, PLAIN, SHORT

PAIRS = [(name, codec) for name, format in media.FORMATS.items() if name != "hls" for codec in format.codecs]


@pytest.mark.parametrize(("format", "codec"), PAIRS)
@pytest.mark.parametrize("streamed", [False, True])
def test_every_codec_in_every_container_with_its_defaults(make, scale, capfd, format, codec, streamed):
    source = make("short.mp4", SHORT, NOISE, H264, "-shortest")
    done = scale(source, format=format, codec=codec, streamed=streamed)
    times = done.video().times
    assert ffmpeg.streams(done.path) == [codec, *{"webm": ["opus"], "y4m": []}.get(format, ["aac"])]
    assert times - times[0] == pytest.approx(np.arange(5) / 25)
    assert done.likeness(source, pix_fmt="gray") > 28
    assert ", 25 tbr" in ffmpeg.header(done.path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("codec", media.CODECS)
def test_every_listed_pixel_format_can_be_written(make, scale, codec):
    source = make("one.mkv", "-f lavfi -i smptebars=s=96x64:d=0.04 -c:v ffv1")
    format = "y4m" if codec == "rawvideo" else "mkv"
    for pix_fmt in media.CODECS[codec].pix_fmts:
        done = scale(source, "48x", format, codec=codec, pix_fmt=pix_fmt)
        assert done.output.pix_fmt == pix_fmt
        assert done.likeness(source, pix_fmt="gray") > 24, pix_fmt


@pytest.mark.parametrize("pix_fmt", ["yuv422p10le", "gray", "yuva444p", "bgra", "gbrp12le"])
def test_ffv1_keeps_the_sources_format_and_at_full_size_its_every_value(make, scale, pix_fmt):
    source = make("deep.mkv", SHORT, "-c:v ffv1 -pix_fmt", pix_fmt)
    done = scale(source, "100%", **LOSSLESS)
    ours, theirs = (ffmpeg.ffmpeg("-i", path, "-f md5 -").stdout for path in (done.path, source))
    assert done.video().pix_fmt == pix_fmt and ours == theirs


def test_a_deep_source_becomes_8_bit_420_with_a_warning(make, scale):
    done = scale(make("deep.mkv", SHORT, "-c:v ffv1 -pix_fmt yuv422p10le"))
    assert done.video().pix_fmt == "yuv420p" and "PIXEL_FORMAT_REDUCED" in done.warnings


def test_a_codec_that_does_not_fit_is_refused_before_any_work_naming_those_that_do(refusal):
    error = refusal("never-opened", format="webm", codec="h264")
    assert error.reason == Reason.INCOMPATIBLE_CODEC and "vp9 or av1" in error.message


@pytest.mark.parametrize("format", ["mp4", "mov"])
def test_a_saved_movie_has_its_index_in_front_and_a_streamed_one_is_fragmented(make, scale, format):
    saved, streamed = (
        scale(make("plain.mp4", PLAIN), format=format, streamed=each).path.read_bytes()
        for each in (False, True)
    )
    assert saved.index(b"moov") < saved.index(b"mdat") and b"moof" not in saved and b"moof" in streamed


@pytest.mark.parametrize("codec", ["h264", "hevc", "av1", "vp9"])
def test_crf_and_bitrate_steer_the_size(make, scale, codec):
    source = make("noisy.mkv", "-f lavfi -i testsrc2=s=128x96:d=2,noise=alls=30:allf=t -c:v ffv1")

    def size(**options):
        return scale(source, "100%", "mkv", codec=codec, preset="veryfast", **options).output.bytes

    fine = size(crf=10)
    assert fine > 2 * size(crf=45) and fine > 2 * size(crf=10, bitrate=100_000)
    assert size(bitrate=1_000_000) > 2 * size(bitrate=100_000)


@pytest.mark.parametrize("format", ["mp4", "y4m"])
def test_events_come_in_order_and_the_result_covers_the_chunks(make, tmp_path, format):
    spec = media.JobSpec(outputs=(media.OutputSpec(size="1280x", format=format),))
    first, *middle, result = media.run(
        spec, make("song.mov", SHORT, NOISE, H264, "-c:a pcm_u8"), scratch=tmp_path
    )
    chunks = [event.data for event in middle if isinstance(event, media.Chunk)]
    progress = [event for event in middle if isinstance(event, media.Progress)]
    warnings = tuple(event for event in middle if isinstance(event, media.JobWarning))
    output = result.outputs[0]
    assert isinstance(first, media.Accepted) and first.warnings == warnings == result.warnings != ()
    assert (output.bytes, output.sha256) == (
        sum(map(len, chunks)),
        hashlib.sha256(b"".join(chunks)).hexdigest(),
    )
    assert max(map(len, chunks)) <= media.MAX_CHUNK_BYTES
    assert (progress[-1].frames, progress[-1].fraction) == (5, 1)
    assert (
        set(result.stage_seconds) == {"decode", "scale", "encode", "mux"}
        and min(result.stage_seconds.values()) > 0
    )
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("width", [16, 48, 50])
def test_narrow_hevc_writes_to_no_memory_but_its_own(make, tmp_path, width):
    """glibc is told to check the end of each block that is freed."""
    checking = {"LD_PRELOAD": "libc_malloc_debug.so.0", "MALLOC_CHECK_": "3"}
    source, out = make("a.mkv", "-f lavfi -i testsrc2=s=96x96:d=1"), tmp_path / "out.mp4"
    framescale("scale", source, out, "--size", f"{width}x", "--codec", "hevc", environment=checking)
    assert len(ffmpeg.video(out).times) == 25


@pytest.mark.parametrize("frames", [1, 2, 3])
@pytest.mark.parametrize("format", ["mp4", "ts"])
def test_hevc_shorter_than_its_reordering_has_true_times(make, tmp_path, frames, format):
    """glibc is told to fill new memory with a pattern, so that a value which nobody set shows."""
    source, out = (
        make("few.mkv", f"-f lavfi -i testsrc2=s=96x64 -frames:v {frames}"),
        tmp_path / f"out.{format}",
    )
    command = [
        sys.executable,
        "-m",
        "framescale.cli",
        "scale",
        source,
        out,
        "--size",
        "64p",
        "--codec",
        "hevc",
    ]
    subprocess.run(command, env={**os.environ, "MALLOC_PERTURB_": "165"}, check=True)
    with av.open(out) as container:
        packets = [
            (each.pts * each.time_base, each.dts * each.time_base) for each in container.demux() if each.size
        ]
    assert sorted(25 * (pts - packets[0][0]) for pts, _ in packets) == list(range(frames))
    assert all(0 <= 25 * (pts - dts) <= 3 for pts, dts in packets)
