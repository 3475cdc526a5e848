"""Videos split over a real Dask cluster of two workers."""

import gc
import hashlib
import re
import sys
import time
from dataclasses import replace

import av
import distributed
import numpy as np
import pytest

from framescale import cluster, media
from framescale.cluster.worker import scale_piece
from tests.deploy.comparing import contents, job, run_both
from tests.deploy.processes import DaskCluster
from tests.media import ffmpeg
from tests.media.jobs import Pipe

PICTURE = "-f lavfi -i testsrc2=s=192x128:r=25:d=4"
BOTH = f"{PICTURE} -f lavfi -i anoisesrc=r=48000:d=4:seed=1:a=0.3,lowpass=2000"
X264 = "-c:v libx264 -preset veryfast -pix_fmt yuv420p -x264-params keyint=16:scenecut=0:b-adapt=0"
X265 = (
    "-c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=16:min-keyint=16:b-adapt=0:bframes=3"
)
# Gaps from 40 to 840 ms, with the longest just after a key frame.
UNEVEN = (
    "-vf settb=1/1000,setpts=N*40+floor((N+14)/32)*800+floor(N/7)*13 "
    "-fps_mode passthrough -enc_time_base 1/1000"
)
CLOSED = ("closed.mp4", BOTH, X264)
OPEN = ("open.mp4", BOTH, f"{X264}:open-gop=1:bframes=3")
VARIABLE = ("variable.mkv", BOTH, X264, UNEVEN, "-c:a aac")
SPLITTABLE = {
    "closed groups": CLOSED,
    "open groups": OPEN,
    "variable rate": VARIABLE,
    "open HEVC in a capture": ("open.ts", BOTH, X265),
    "open MPEG-2": ("open.mpg", BOTH, "-c:v mpeg2video -g 15 -bf 2"),
    "interlaced": ("woven.ts", BOTH, "-vf setfield=tff -flags +ildct+ilme -c:v mpeg2video -g 15 -bf 2"),
    "late audio": ("late.mkv", PICTURE, "-itsoffset 0.3 -f lavfi -i sine=d=3", X264, "-c:a aac"),
    "alpha": ("alpha.webm", PICTURE, "-pix_fmt yuva420p -c:v libvpx-vp9 -deadline realtime -g 16"),
    "repeated timestamps": (
        "twice.mkv",
        PICTURE,
        X264.replace("b-adapt", "bframes"),
        "-bsf:v setts=ts=TS-40*eq(N\\,40)",
    ),
}


@pytest.fixture
def both(workers, tmp_path):
    return lambda source, **options: run_both(workers, source, tmp_path, **options)


def leading_packets(path):
    """How many frames are shown before the key frame that is decoded ahead of them."""
    rows = ffmpeg.ffmpeg("-i", path, "-map 0:v -c copy -f framecrc -").stdout.decode().splitlines()
    key, count = None, 0
    for row in (row for row in rows if not row.startswith("#")):
        pts = int(row.split(",")[2])
        key = key if "F=" in row else pts
        count += pts < key
    return count


@pytest.mark.parametrize("kind", SPLITTABLE)
def test_a_lossless_result_equals_a_single_machines(both, make, kind):
    source = make(*SPLITTABLE[kind])
    if "open" in kind or "closed" in kind:
        assert bool(leading_packets(source)) == ("open" in kind)
    pair = both(source)
    assert pair.refusal is None and pair.pieces >= 5
    assert pair.split.output.frames == (200 if kind == "interlaced" else 100)
    assert ("TIMESTAMPS_REPAIRED" in pair.split.warnings) == ("repeated" in kind)
    pair.assert_same()


@pytest.mark.parametrize(
    "recipe, format, codec",
    [
        (CLOSED, "mp4", "h264"),
        (OPEN, "mp4", "h264"),
        (VARIABLE, "mp4", "h264"),
        (VARIABLE, "ts", "h264"),
        (VARIABLE, "mov", "hevc"),
        (OPEN, "webm", "vp9"),
        (OPEN, "mkv", "av1"),
    ],
)
def test_every_frame_is_at_its_time_and_the_audio_in_sync(both, make, recipe, format, codec):
    source = make(*recipe)
    pair = both(source, format=format, codec=codec, preset="veryfast")
    assert pair.refusal is None and pair.pieces >= 5
    ours, theirs = pair.split.video().times, ffmpeg.video(source).times
    np.testing.assert_allclose(ours - ours[0], theirs - theirs[0], atol=0.0011)
    assert abs(pair.split.lag(source)) < 0.002
    assert pair.split.likeness(source, pix_fmt="gray") > pair.alone.likeness(source, pix_fmt="gray") - 1.5
    lengths = [
        re.search(r"Duration: [\d:.]+, start: [\d.-]+", ffmpeg.header(each.path))[0]
        for each in (pair.split, pair.alone)
    ]
    assert lengths[0] == lengths[1]
    pair.assert_same_report()


def test_pieces_are_converted_to_the_colorspace(both, make):
    tags = "-vf setparams=colorspace=bt2020nc:color_primaries=bt2020:color_trc=bt2020-10"
    pair = both(make(*CLOSED, tags), colorspace="bt709")
    assert pair.refusal is None and "COLOR_CONVERTED" in pair.split.warnings
    assert pair.split.video().color == ("tv", "bt709", "bt709", "bt709")
    pair.assert_same()


@pytest.mark.parametrize("start, duration", [(0.5, None), (None, 2.1), (1.21, 2.0)])
def test_a_cut_is_to_the_same_frame(both, make, start, duration):
    pair = both(make(*OPEN), start=start, duration=duration)
    assert pair.refusal is None and pair.pieces >= 2
    pair.assert_same()


def test_a_stray_timestamp_past_the_cut_loses_no_frame(both, make):
    in_order = X264.replace("b-adapt", "bframes")
    source = make("stray.mkv", PICTURE, in_order, r"-bsf:v setts=pts=PTS+9000*eq(N\,10):dts=DTS")
    pair = both(source, duration=3.6)
    assert pair.split.output.frames == 90
    pair.assert_same()


def test_an_edit_list_hides_the_same_frames(both, make):
    pair = both(make("trimmed.mp4", "-ss 0.3 -i", make(*CLOSED), "-c copy"))
    assert pair.pieces >= 5 and pair.split.output.frames == 92
    pair.assert_same()


def test_subtitles_are_kept_in_a_video_without_audio(both, make, tmp_path):
    text = tmp_path / "text.srt"
    text.write_text("1\n00:00:00,500 --> 00:00:01,000\nOne\n\n2\n00:00:03,000 --> 00:00:03,900\nTwo\n")
    pair = both(make("subtitled.mkv", PICTURE, "-i", text, X264))
    assert pair.pieces >= 5 and sum(row.startswith("1,") for row in contents(pair.split.path)) == 2
    pair.assert_same()


def test_a_capture_that_starts_and_stops_anywhere_is_split(both, make, tmp_path):
    data = make("whole.ts", BOTH, X264).read_bytes()
    source = tmp_path / "ragged.ts"
    source.write_bytes(data[188 * 30 : -188 * 40 - 77])
    pair = both(source)
    assert pair.refusal is None and pair.pieces >= 4 and "FRAMES_SKIPPED" in pair.split.warnings
    pair.assert_same()


def test_a_clock_that_jumps_is_joined_up(both, make, tmp_path):
    source = tmp_path / "twice.ts"
    source.write_bytes(make("whole.ts", BOTH, X264).read_bytes() * 2)
    pair = both(source)
    assert pair.refusal is None and pair.split.output.frames == 200
    pair.assert_same()


@pytest.mark.parametrize(
    "recipe, reason",
    [
        (("bare.h264", PICTURE, X264), "does not say when each frame is shown"),
        (("refresh.mkv", PICTURE, f"{X264}:intra-refresh=1"), "depend on what precedes a key frame"),
        (("one.mp4", PICTURE, "-c:v libx264 -preset veryfast"), "no key frame to split at"),
    ],
)
def test_what_cannot_be_split_runs_as_one_piece(both, make, recipe, reason):
    pair = both(make(*recipe))
    assert "one piece" in pair.refusal and reason in pair.refusal
    assert pair.split.output.frames == 100
    pair.assert_same()


@pytest.mark.parametrize(
    "options", [{"fps": "60"}, {"fps": "0.7"}, {"max_fps": "10"}, {"interlace": "force"}]
)
@pytest.mark.parametrize("recipe", [CLOSED, VARIABLE])
def test_pieces_change_the_frame_rate_and_deinterlace_as_one_machine_does(both, make, recipe, options):
    pair = both(make(*recipe), **options)
    assert pair.refusal is None
    pair.assert_same()


@pytest.mark.parametrize("options", [{"interlace": "telecine"}, {"format": "gif", "codec": None}])
def test_film_and_pictures_are_made_in_one_piece(both, make, options):
    pair = both(make(*CLOSED), **options)
    assert "one piece" in pair.refusal
    pair.assert_same()


def test_pieces_share_the_crf_that_one_machine_finds_for_a_vmaf(both, make):
    pair = both(make(*CLOSED), codec="h264", preset="ultrafast", vmaf=85)
    assert pair.refusal is None and pair.pieces > 2
    assert pair.split.output.crf == pair.alone.output.crf != 23


def test_a_size_limit_is_kept_in_one_piece(both, make):
    pair = both(make(*CLOSED), codec="h264", preset="ultrafast", audio="none", max_file_size=20_000)
    assert "a file's size" in pair.refusal and 17_000 <= pair.split.path.stat().st_size <= 20_000


def test_a_frame_that_is_falsely_marked_as_key_is_found_out(both, make, tmp_path):
    data = bytearray(make("plain.mp4", PICTURE, "-c:v mpeg4 -g 50 -sc_threshold 1000000000").read_bytes())
    table = data.index(b"stss") + 12
    assert data[table : table + 8] == (1).to_bytes(4) + (51).to_bytes(4)
    data[table + 4 : table + 8] = (40).to_bytes(4)
    (source := tmp_path / "lying.mp4").write_bytes(data)
    pair = both(source)
    assert "on this machine" in pair.refusal
    pair.assert_same()


def test_damage_fails_as_on_one_machine_and_can_be_salvaged(both, make, workers, tmp_path):
    data = make("front.mp4", BOTH, X264, "-movflags faststart").read_bytes()
    (source := tmp_path / "short.mp4").write_bytes(data[: len(data) * 2 // 3])
    with pytest.raises(media.MediaError, match=r"cut short: only 2\.\d+ of 4\.00 seconds .* --salvage"):
        list(cluster.run(job(), source, workers, piece_seconds=0.4, files={0: tmp_path / "out.mkv"}))
    assert not (tmp_path / "out.mkv").exists()
    pair = both(source, salvage=True)
    assert pair.refusal and "INPUT_DAMAGED" in pair.split.warnings
    pair.assert_same()


@pytest.mark.parametrize("streamed", [False, True])
def test_from_a_pipe_to_chunks(both, make, workers, tmp_path, streamed):
    source = make(*CLOSED)
    events = list(cluster.run(job(streamed=streamed), Pipe(source.read_bytes()), workers, piece_seconds=0.4))
    data = b"".join(event.data for event in events if isinstance(event, media.Chunk))
    assert events[-1].outputs[0].sha256 == hashlib.sha256(data).hexdigest() and not events[-1].warnings
    (path := tmp_path / "chunks.mkv").write_bytes(data)
    assert contents(path) == contents(both(source, streamed=streamed).alone.path)


def test_an_hls_ladder_has_the_segments_of_a_single_machine(make, workers, tmp_path):
    spec = job(format="hls", codec="h264", preset="veryfast", keyframe_interval=1.0)
    spec = replace(spec, outputs=(*spec.outputs, replace(spec.outputs[0], size="48x")))
    for event in cluster.run(spec, make(*OPEN), workers, piece_seconds=0.4):
        if isinstance(event, media.Chunk):
            with (tmp_path / (event.part or "index.m3u8")).open("ab") as file:
                file.write(event.data)
    playlists = re.findall(r"stream_\d.m3u8", (tmp_path / "index.m3u8").read_text())
    rungs = [ffmpeg.video(tmp_path / name) for name in playlists]
    assert [(rung.size, len(rung.times)) for rung in rungs] == [((96, 64), 100), ((48, 32), 100)]
    assert rungs[0].keys == rungs[1].keys == sorted({*range(0, 100, 25), *range(0, 90, 16)})
    assert re.findall(r"#EXTINF:([\d.]+)", (tmp_path / playlists[0]).read_text()) == ["1.000000"] * 4


@pytest.mark.parametrize(
    "name",
    [
        "anamorphic_mpeg2_pal.mxf",
        "editlist_bframes_h264_444_1fps.mp4",
        "hlg_dolbyvision8_hevc10_rot90_editlist.mp4",
        "interlaced_dv_ntsc_411_sar10-11.mov",
        "interlaced_h264_1080i_ac3.mts",
        "mpeg4_mp3.avi",
        "multi_2video_2audio_2subs_nasa.mp4",
        "prores422hq.mov",
    ],
)
def test_real_files(both, test_data, name):
    pair = both(test_data / "media" / name, seconds=0.2)
    assert pair.refusal is None and pair.pieces >= 2
    pair.assert_same()


def test_hidden_frames_do_not_keep_a_video_on_one_machine(both, test_data):
    pair = both(test_data / "media/vp9_10bit_profile2.webm", seconds=0.2)
    assert pair.refusal is None and pair.pieces > 1
    pair.assert_same()


def test_frames_that_give_no_picture_are_left_to_one_machine_to_judge(both, make, tmp_path):
    filler = b"\0\0\x10\0\x4c\x01" + b"\xff" * 4093 + b"\x80"
    whole = make("whole.mkv", PICTURE, X265.replace("bframes=3", "bframes=0"))
    with av.open(whole) as given, av.open(source := tmp_path / "filled.mkv", "w") as made:
        stream = made.add_stream_from_template(given.streams[0])
        for number, packet in zip(range(100), given.demux(), strict=False):
            if number == 47:  # The last of its group, to which nothing refers.
                pts, packet = packet.pts, av.Packet(filler)
                packet.pts, packet.dts, packet.time_base = pts, pts, given.streams[0].time_base
            packet.stream = stream
            made.mux(packet)
    pair = both(source)
    assert "give no picture" in pair.refusal
    pair.assert_same()


@pytest.mark.parametrize("codec", ["h264", "hevc", "av1", "ffv1"])
def test_workers_with_more_cpus_than_the_coordinator_write_the_same_header(make, tmp_path, codec):
    class ManyCpus:
        def scale(self, order, pieces):
            return ((number, scale_piece(order, piece, 12)) for number, piece in enumerate(pieces))

    preset = None if codec == "ffv1" else "ultrafast"
    spec = job(size="384x", codec=codec, preset=preset, duration=1.2)
    events = list(
        cluster.run(spec, make(*CLOSED), ManyCpus(), piece_seconds=0.4, files={0: tmp_path / "out.mkv"})
    )
    assert not events[-1].warnings and len(ffmpeg.video(tmp_path / "out.mkv").times) == 30


@pytest.mark.timeout(90)
def test_a_workers_profiler_does_not_deadlock_with_the_threads_of_a_piece(make, tmp_path):
    def collect_slowly_in_the_profiler(dask_worker):
        def linger(*_):
            if sys._getframe(1).f_code.co_name == "trigger_profile":
                time.sleep(0.001)

        gc.callbacks.append(linger)
        gc.set_threshold(1, 1000)
        sys.setswitchinterval(1e-5)
        dask_worker.periodic_callbacks["profile"].callback_time = 0.1

    source = make("intra.mkv", PICTURE, "-c:v mjpeg")
    with DaskCluster(tmp_path, workers=1) as dask, cluster.Cluster(dask.address) as workers:
        run_both(workers, source, tmp_path, seconds=4)  # Loads the loops at full speed.
        with distributed.Client(dask.address, set_as_default=False) as client:
            client.run(collect_slowly_in_the_profiler)
        pair = run_both(workers, source, tmp_path, seconds=0.04)
    assert pair.pieces > 10
    pair.assert_same()
