"""Chosen frames against a reading of everything, and that against FFmpeg."""

import gc
import io
import itertools
import os
import random
import sys
import zlib

import av
import numpy as np
import pytest

from framescale.client import BadInput, InvalidOption
from framescale.local import LocalClient
from framescale.media.input.video_decoder import VideoDecoder
from framescale.media.libav import PacketData
from tests.media import ffmpeg
from tests.server.running import wait_until

SIZE = 64, 48
PICTURE = "-f lavfi -i testsrc2=s=64x48:r=30000/1001:d=12"
X264 = "-c:v libx264 -preset veryfast -pix_fmt yuv420p"
OPEN = f"{X264} -x264-params open-gop=1:keyint=24:bframes=3:b-adapt=0:scenecut=0"
X265 = "-c:v libx265 -preset ultrafast -x265-params log-level=error:keyint=24:bframes=4"
VARIABLE = rf"-vf select=gt(random(0)\,0.3)*not(between(t\,4\,7))+eq(n\,0) -fps_mode vfr {X264} -g 20"
FIELDS = "-vf setfield=tff -flags +ildct+ilme"
MPEG2 = "-r 25 -c:v mpeg2video -bf 2 -g 12"

# How each is made: from the test pattern, or by copying the packets of open.mp4.
SKIPPABLE = {
    **{f"open.{extension}": OPEN for extension in ("mp4", "mkv", "ts", "avi", "flv")},
    **{f"variable.{extension}": VARIABLE for extension in ("mp4", "mkv", "ts")},
    **{f"mpeg2.{extension}": MPEG2 for extension in ("vob", "mxf")},
    "deep.mp4": f"{X264} -x264-params keyint=50:bframes=16:b-adapt=0:scenecut=0",
    "hevc_open.mkv": f"{X265}:open-gop=1",
    "hevc_layers.mp4": f"{X265}:temporal-layers=3",
    "interlaced.ts": f"{FIELDS} {X264} -g 25",
    "interlaced.mkv": f"{FIELDS} {MPEG2}",
    "mpeg4.avi": "-c:v mpeg4 -bf 2 -g 15",
    "alpha.webm": "-vf format=yuva420p -c:v libvpx-vp9 -g 30 -deadline realtime",
    "alpha_vp8.webm": "-vf format=yuva420p -c:v libvpx -g 30 -auto-alt-ref 0 -deadline realtime",
    "av1.mp4": "-vf scale=64:64 -c:v libsvtav1 -preset 12 -g 32",
    "intra.mov": "-c:v prores",
    "edit_list.mp4": ("-ss 3.3", ""),
    "late_start.mp4": ("-itsoffset 5", ""),
    "fragmented.mp4": ("", "-movflags frag_keyframe+empty_moov"),
    "no_index.mkv": ("", "-live 1"),
}
UNSKIPPABLE = {
    "refresh.mp4": f"{X264} -x264-params intra-refresh=1:keyint=30",
    "elementary.h264": OPEN,
    "decoding_times.mkv": ("", "-bsf:v setts=pts=DTS"),
    "glitch.mkv": ("", r"-bsf:v setts=pts=if(eq(N\,181)\,PTS+2000000\,PTS)"),
    "cut_in_a_group.mkv": ("-ss 3.3", ""),
}


@pytest.fixture
def video(make):
    def video(name):
        how = (SKIPPABLE | UNSKIPPABLE)[name]
        if isinstance(how, str):
            return make(name, PICTURE, how)
        return make(name, how[0], "-i", video("open.mp4"), "-c copy", how[1])

    return video


@pytest.fixture
def decoded(monkeypatch):
    """The frames that any decoder has made."""
    frames, real = [], VideoDecoder._described
    monkeypatch.setattr(VideoDecoder, "_described", lambda *each: frames.append(None) or real(*each))
    return frames


def read(source, **options):
    frames = LocalClient(threads=2).read_frames(source, **options)
    return [(each.time_seconds, round(each.duration_seconds, 6), zlib.crc32(each.array)) for each in frames]


def on_screen(everything, times):
    starts = [frame[0] for frame in everything]
    return [everything[index - 1] for index in np.searchsorted(starts, np.add(times, 1e-6))]


def check_choices(path, everything, seed=1):
    chance, end = random.Random(seed), sum(everything[-1][:2])
    for count in (1, 2, 6):
        picked = [*chance.choices(everything, k=count), *(everything[0], everything[-1])[: count - 1]]
        times = [time + chance.choice((0, 0.4)) * duration for time, duration, _ in picked]
        assert read(path, at=times) == picked
    assert read(path, start=everything[-9][0]) == everything[-9:]
    middle = len(everything) // 2
    start, stop = everything[middle][0], everything[middle + 7][0]
    assert read(path, start=start, duration=stop - start) == everything[middle : middle + 7]
    spread = read(path, count=3)
    assert set(spread) <= set(everything)
    for (time, duration, _), part in zip(spread, (1 / 6, 1 / 2, 5 / 6), strict=True):
        assert time - 0.1 <= part * end <= time + duration + 0.1


@pytest.mark.parametrize("name", SKIPPABLE)
def test_a_choice_is_exact_and_decodes_little(video, decoded, name):
    everything, shown = read(path := video(name)), ffmpeg.video(path).times
    assert len(everything) == len(shown)
    if name != "open.avi":  # FFmpeg has no time for its last frames.
        assert [frame[0] for frame in everything] == pytest.approx(shown - shown[0], abs=1e-6)
    check_choices(path, everything)
    decoded.clear()
    assert read(path, at=everything[-40][0]) == [everything[-40]]
    assert len(decoded) < len(everything) / 3


@pytest.mark.parametrize("name", UNSKIPPABLE)
def test_a_choice_is_exact_where_skipping_would_not_be(video, name):
    check_choices(video(name), read(video(name)))


@pytest.mark.parametrize("parts", [("open.ts", "variable.ts"), ("open.ts", "interlaced.ts")])
def test_joined_recordings(video, tmp_path, parts):
    (path := tmp_path / "joined.ts").write_bytes(b"".join(video(name).read_bytes() for name in parts))
    check_choices(path, read(path))


def test_parameter_sets_that_change_midway(video, make, tmp_path):
    other = make("other.mp4", PICTURE, X264, "-g 24 -coder cavlc -refs 5 -crf 35")
    with (
        av.open(video("open.mp4")) as one,
        av.open(other) as two,
        av.open(path := tmp_path / "a.mp4", "w") as out,
    ):
        stream = out.add_stream_from_template(one.streams.video[0])
        for offset, part in ((0, one), (360 * 1001, two)):
            for number, packet in enumerate(each for each in part.demux() if each.size):
                if offset and not number:
                    extradata = (("new_extradata", part.streams.video[0].codec_context.extradata),)
                    packet = PacketData.of(packet)._replace(side_data=extradata).packet(packet.time_base)
                packet.pts, packet.dts, packet.stream = packet.pts + offset, packet.dts + offset, stream
                out.mux(packet)
    assert path.read_bytes().count(b"avcC") == 2
    everything = read(path)
    assert read(path, at=[each[0] for each in everything[340::50]]) == everything[340::50]
    check_choices(path, everything)


def test_a_recording_that_starts_inside_a_group(video):
    data = video("open.ts").read_bytes()[188 * 100 :]
    check_choices(data, read(data))


@pytest.mark.parametrize("name", ["open.mp4", "variable.mp4", "interlaced.ts"])
@pytest.mark.parametrize("fps", [0.4, 7, 45])
def test_a_rate_from_a_file_and_from_a_pipe(video, name, fps):
    everything = read(path := video(name))
    expected = on_screen(everything, np.arange(0, sum(everything[-1][:2]) - 1e-4, 1 / fps))
    assert read(path, fps=fps) == read(iter([path.read_bytes()]), fps=fps) == expected


def test_a_videos_own_rate_and_count_give_every_frame_once_though_its_times_are_rounded(video):
    everything = read(path := video("open.mkv"))
    assert read(path, fps="30000/1001") == read(path, fps=29.97) == everything
    assert read(path, count=len(everything)) == everything


@pytest.mark.skipif(sys.platform != "linux", reason="It counts threads in /proc.")
def test_no_decoder_outlives_its_reading(video):
    paths = video("open.mp4"), video("refresh.mp4")
    before = set(os.listdir("/proc/self/task"))
    gc.disable()
    try:
        for path, options in itertools.product(paths, ({}, {"fps": 3}, {"count": 3}, {"start": 5})):
            next(LocalClient(threads=2).read_frames(path, size="720p", **options))
        wait_until(lambda: set(os.listdir("/proc/self/task")) <= before, "the threads to end", 10)
    finally:
        gc.enable()


def test_the_moment_before_a_frame_shows_the_one_before(video):
    everything = read(path := video("variable.mp4"))
    assert read(path, at=[frame[0] - 1e-4 for frame in everything[1:]]) == everything[:-1]


def test_a_long_file_is_read_only_near_the_frame(make):
    class Counting(io.BytesIO):
        count = 0

        def read(self, size):
            self.count += len(data := super().read(size))
            return data

    clip = make("noise.mp4", "-f lavfi -i color=gray:s=64x48:d=2,noise=alls=99:allf=t", X264, "-qp 5")
    for name in ("long.mp4", "long.mkv"):
        file = Counting(make(name, "-stream_loop 99 -i", clip, "-c copy").read_bytes())
        assert read(file, at=[150, 50]) == [(time, 0.04, read(clip, at=0)[0][2]) for time in (150, 50)]
        assert file.count < len(file.getvalue()) / 4


@pytest.mark.parametrize("name", ["open.mp4", "open.ts", "elementary.h264"])
def test_the_end(video, name):
    last = read(path := video(name))[-1]
    assert read(path, at=12.012) == [last]
    with pytest.raises(InvalidOption, match=r"12.1 is past the end of the video, which lasts 12.012 seconds"):
        read(path, at=[1, 12.1])
    for options in ({}, {"fps": 1}, {"count": 2}):
        with pytest.raises(InvalidOption, match="select no frame"):
            read(path, start=13, **options)


@pytest.mark.parametrize("options", [{}, {"count": 4}, {"fps": 0.5}, {"at": 11}, {"start": 1}], ids=str)
@pytest.mark.parametrize("extension", ["mp4", "mkv"])
def test_an_input_that_is_cut_short(video, make, extension, options):
    whole = make(f"whole.{extension}", "-i", video("open.mp4"), "-c copy -movflags faststart").read_bytes()
    cut, warnings = whole[: len(whole) // 2], []
    with pytest.raises(
        BadInput, match=r"is cut short: only [456]\.\d\d of 12\.\d\d seconds \(1[2-8]\d frames\)"
    ):
        read(cut, **options)
    if "at" not in options:
        kept = read(cut, salvage=True, on_warning=warnings.append, **options)
        assert set(kept[:-3]) <= set(read(whole)) and len(kept) >= 3
        assert "INPUT_DAMAGED" in {warning.code for warning in warnings}


def test_damage_raises_where_a_chosen_frame_depends_on_it(video):
    data = bytearray(video("open.mp4").read_bytes())
    everything = read(bytes(data))
    data[len(data) // 2 : len(data) // 2 + 2000] = random.Random(1).randbytes(2000)
    frames = []
    with pytest.raises(BadInput, match="damaged"):
        frames.extend(LocalClient().read_frames(bytes(data)))
    assert len(everything) / 3 < len(frames) < 2 * len(everything) / 3
    with pytest.raises(BadInput, match="damaged"):
        read(bytes(data), at=frames[-1].time_seconds + 0.2)
    assert read(bytes(data), at=everything[20][0]) == [everything[20]]
