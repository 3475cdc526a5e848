"""What is done side by side gives the frames that one thread would, in their order."""

import contextlib
import os
import threading

import av
import numpy as np
import pytest

from framescale import media
from framescale.engine import Converter
from framescale.media.input.decoder_pool import DecoderPool
from tests.media import ffmpeg
from tests.media.jobs import LOSSLESS, PLAIN, numbered, numbers

FADING = (
    "-f lavfi -i testsrc2=s=192x128:r=25:d=2,format=yuva420p,geq=lum=lum(X\\,Y):a=mod(X*2+Y+N*9\\,256)"
    " -vf scale=161:121,setsar=1 -c:v libvpx-vp9 -deadline realtime -g 20"
)


def checksums(path, decoder=""):
    lines = ffmpeg.ffmpeg(
        decoder, "-i", path, "-map 0:v -fps_mode passthrough -f framecrc -"
    ).stdout.splitlines()
    return [line.rpartition(b",")[2] for line in lines if not line.startswith(b"#")]


def test_frames_that_are_converted_at_once_keep_their_order(make, scale):
    source = make("plain.mp4", PLAIN)
    one, many = (scale(source, "300%", threads=threads, **LOSSLESS) for threads in (1, 8))
    assert checksums(many.path) == checksums(one.path) and len(set(checksums(many.path))) == 50
    assert ffmpeg.audio_bytes(many.path) == ffmpeg.audio_bytes(source)


def test_a_frame_that_fails_to_convert_ends_the_job_with_its_cause(make, refusal, monkeypatch):
    convert, left = Converter.convert, list(range(20))

    def failing(*arguments):
        if left and left.pop() == 0:
            raise MemoryError
        return convert(*arguments)

    monkeypatch.setattr(Converter, "convert", failing)
    assert refusal(make("plain.mp4", PLAIN), threads=8).reason == "OUT_OF_MEMORY"


@pytest.mark.parametrize("threads", [1, 2, 8])
def test_vp9s_alpha_stays_with_its_frame(make, scale, threads):
    source = make("fading.webm", FADING)
    done = scale(source, "100%", threads=threads, **LOSSLESS)
    ours, theirs = (
        ffmpeg.pixels(path, (161, 121), filters="alphaextract", decoder=decoder)
        for path, decoder in ((done.path, None), (source, "libvpx-vp9"))
    )
    assert done.accepted.source.video.pix_fmt == "yuva420p"
    assert len(ours) == 50 and np.array_equal(ours, theirs)


def test_damaged_alpha_is_damage(make, scale, refusal, tmp_path):
    source = make("fading.webm", FADING)
    with av.open(source) as container:
        alpha = bytes(list(container.demux())[10].get_sidedata("matroska_block_additional"))[8:]
    (damaged := tmp_path / "damaged.webm").write_bytes(source.read_bytes().replace(alpha, bytes(len(alpha))))
    assert refusal(damaged).reason == "DAMAGED_INPUT"
    salvaged = scale(damaged, salvage=True)
    assert "INPUT_DAMAGED" in salvaged.warnings and salvaged.output.frames == 50


@pytest.mark.skipif(not hasattr(os, "sched_getscheduler"), reason="needs Linux")
def test_av1_leaves_no_thread_real_time(make):
    """SVT-AV1 takes that priority wherever it is allowed to, as root is."""
    spec = media.JobSpec(outputs=(media.OutputSpec(size="100%", codec="av1", preset="ultrafast"),))
    policies = set()
    for _ in media.run(spec, make("a.mp4", PLAIN)):
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                policies.add(os.sched_getscheduler(int(thread)))
    assert policies == {os.SCHED_OTHER}


@pytest.mark.parametrize("options", [{}, {"start": 1.1}], ids=str)
def test_mjpeg_is_decoded_on_several_threads_and_keeps_its_order(make, scale, monkeypatch, options):
    threads, decode = set(), DecoderPool._decode
    monkeypatch.setattr(
        DecoderPool, "_decode", lambda *given: threads.add(threading.get_ident()) or decode(*given)
    )
    source = make("a.avi", numbered(25, 4), "-c:v mjpeg -q:v 2")
    done = scale(source, "100%", threads=4, **LOSSLESS, **options)
    assert numbers(done.pixels()) == list(range(28 if options else 0, 100))[-done.output.frames :]
    assert done.output.frames == scale(source, "100%", threads=1, **LOSSLESS, **options).output.frames > 70
    assert threads and threading.get_ident() not in threads
