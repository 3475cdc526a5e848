"""Input that is not whole never passes as whole."""

import random
import re

import av
import pytest

from framescale import media
from framescale.media import Reason
from tests.media import ffmpeg
from tests.media.jobs import H264, NOISE, PICTURE, PLAIN

FILES = {
    "front.mp4": f"{PLAIN} -movflags faststart",
    "fragments.mp4": f"{PLAIN} -movflags frag_keyframe+empty_moov",
    "hevc.mov": f"{PICTURE} -c:v libx265 -preset ultrafast -x265-params log-level=none -movflags faststart",
    "a.mkv": PLAIN,
    "a.webm": f"{PICTURE} -c:v libvpx-vp9 -deadline realtime",
    "a.avi": f"{PICTURE} {NOISE} -c:v mpeg4 -c:a libmp3lame",
    "a.wmv": f"{PICTURE} -c:v wmv2",
    "a.flv": PLAIN,
    "a.ogv": f"{PICTURE} -c:v libvpx -deadline realtime",
    "a.ivf": f"{PICTURE} -c:v libvpx -deadline realtime -cpu-used -8",  # A fixed speed gives fixed bytes.
    "a.nut": f"{PICTURE} -c:v ffv1",
    "a.mxf": f"{PICTURE} -c:v mpeg2video",
    "a.y4m": f"{PICTURE} -pix_fmt yuv420p",
    "a.gif": PICTURE,
}
CAPTURES = {
    "h264.ts": PLAIN,
    "open.ts": f"{PICTURE} {NOISE} -c:v mpeg2video -bf 2 -g 12 -c:a mp2",
    "hevc.ts": f"{PICTURE} -c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=12",
    "a.mpg": f"{PICTURE} {NOISE} -c:v mpeg2video -bf 2 -g 12",
    "a.h264": f"{PICTURE} {H264} -g 12",
}


@pytest.fixture
def altered(make, tmp_path):
    def altered(name, change):
        path = tmp_path / f"altered-{name}"
        path.write_bytes(change(make(name, (FILES | CAPTURES)[name]).read_bytes()))
        return path

    return altered


@pytest.mark.parametrize("name", FILES | CAPTURES)
@pytest.mark.parametrize("piped", [False, True])
def test_a_whole_file_gives_every_frame_and_no_alarm(altered, scale, name, piped):
    done = scale(altered(name, bytes), piped=piped, preset="ultrafast")
    assert done.output.frames == 50
    assert not {"INPUT_DAMAGED", "FRAMES_SKIPPED", "TIMESTAMPS_REPAIRED"} & set(done.warnings)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("piped", [False, True])
def test_a_file_cut_short_fails_saying_how_much_was_readable(altered, refusal, name, piped):
    error = refusal(altered(name, lambda data: data[: len(data) * 7 // 10]), piped=piped, preset="ultrafast")
    assert error.reason == Reason.DAMAGED_INPUT and "--salvage" in error.message
    assert 15 < int(re.search(r"(?:cut short|damaged).* seconds \((\d+) frames\)", error.message)[1]) < 45


@pytest.mark.parametrize("name", ["front.mp4", "a.mkv", "a.avi"])
def test_salvage_keeps_what_can_be_read_and_warns(altered, scale, name):
    source = altered(name, lambda data: data[: len(data) * 7 // 10])
    done = scale(source, salvage=True)
    assert len(done.video().times) == pytest.approx(len(ffmpeg.video(source).times), abs=1)
    assert "cut short" in done.warnings["INPUT_DAMAGED"]


@pytest.mark.parametrize("piped", [False, True])
def test_ivf_that_is_cut_inside_the_header_of_a_frame(altered, refusal, piped):
    with av.open(altered("a.ivf", bytes)) as container:
        start = list(container.demux())[30].pos
    error = refusal(altered("a.ivf", lambda data: data[: start + 8]), piped=piped, preset="ultrafast")
    assert "cut short" in error.message and "(30 frames)" in error.message


def test_a_cut_that_ends_before_the_missing_part_works(altered, scale):
    done = scale(altered("front.mp4", lambda data: data[: len(data) * 8 // 10]), duration=0.6)
    assert done.output.frames == 15 and not done.warnings


@pytest.mark.parametrize("piped", [False, True])
def test_a_movie_that_lost_its_index_is_refused(make, refusal, tmp_path, piped):
    (source := tmp_path / "headless.mp4").write_bytes(make("plain.mp4", PLAIN).read_bytes()[:20000])
    error = refusal(source, piped=piped, salvage=True)
    assert error.reason == Reason.DAMAGED_INPUT and "cut short" in error.message


def hole(data):
    at = len(data) * 3 // 10
    return data[:at] + bytes(4000) + data[at + 4000 :]


@pytest.mark.parametrize(
    "name",
    [
        "front.mp4",
        "fragments.mp4",
        "hevc.mov",
        "a.mkv",
        "a.webm",
        "a.avi",
        "a.flv",
        "h264.ts",
        "hevc.ts",
        "open.ts",
    ],
)
def test_a_hole_in_the_middle_fails_unless_salvaged(altered, scale, refusal, name):
    source = altered(name, hole)
    assert refusal(source).reason == Reason.DAMAGED_INPUT
    assert "INPUT_DAMAGED" in scale(source, salvage=True).warnings


@pytest.mark.parametrize("name", CAPTURES)
@pytest.mark.parametrize("piped", [False, True])
def test_a_capture_may_start_and_stop_inside_a_group_of_pictures(altered, scale, name, piped):
    source = altered(name, lambda data: data[len(data) // 7 : -len(data) // 9])
    done = scale(source, piped=piped)
    assert (
        done.output.frames == pytest.approx(len(ffmpeg.video(source).times), abs=2)
        and done.output.frames > 15
    )
    assert "INPUT_DAMAGED" not in done.warnings
    assert name == "a.h264" or "FRAMES_SKIPPED" in done.warnings


def test_a_live_matroska_recording_may_stop_anywhere(make, scale, tmp_path):
    data = make("live.mkv", PLAIN, "-live 1").read_bytes()
    (source := tmp_path / "stopped.mkv").write_bytes(data[: len(data) * 7 // 10])
    assert "FRAMES_SKIPPED" in scale(source).warnings


def test_data_after_the_end_of_a_finished_file_is_no_damage(altered, scale):
    for name in ("front.mp4", "a.mkv", "a.avi"):
        assert not scale(
            altered(name, lambda data: data + b"\0\0\x30\x0aMotionPhoto_Data" * 40), format="mkv"
        ).warnings


def corrupt(data, chance):
    data = bytearray(data)
    at = int(len(data) * chance.random() ** 2)
    length = chance.choice([1, 4, 50, 3000])
    match chance.randrange(4):
        case 0:
            del data[max(at, 1) :]
        case 1:
            del data[at : at + length]
        case 2:
            data[at : at + length] = chance.randbytes(length)
        case _:
            for _ in range(20):
                data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
    return bytes(data)


@pytest.mark.parametrize("name", [name for name in FILES | CAPTURES if name != "a.y4m"])
def test_seeded_corruptions_give_a_result_or_a_clean_refusal(altered, scale, name):
    limits = media.Limits(max_input_pixels=1 << 22, max_output_pixels=1 << 20)
    for seed in range(16):
        source = altered(name, lambda data, seed=seed: corrupt(data, random.Random(f"{name}{seed}")))
        try:
            done = scale(
                source,
                "32x",
                ("mp4", "mkv")[seed // 2 % 2],
                piped=seed % 2,
                preset="ultrafast",
                limits=limits,
            )
        except media.MediaError as error:
            assert error.kind != media.Kind.ENVIRONMENT, (seed, error)
        else:
            # A capture states no length to miss.
            assert done.output.frames >= 50 or done.warnings or name in CAPTURES, seed


@pytest.mark.parametrize(("name", "missing"), [("a.mkv", 5), ("a.avi", 200)])
def test_a_file_that_lost_only_its_index_works_with_a_warning(altered, scale, name, missing):
    done = scale(altered(name, lambda data: data[:-missing]))
    assert done.output.frames == 50 and "after its last frame" in done.warnings["INPUT_DAMAGED"]


def test_a_packet_of_parameter_sets_alone_is_no_damage(make, scale, tmp_path):
    with (
        av.open(str(make("front.mp4", FILES["front.mp4"]))) as source,
        av.open(str(path := tmp_path / "extra.mkv"), "w") as copy,
    ):
        stream = copy.add_stream_from_template(source.streams.video[0], opaque=True)
        record = source.streams.video[0].codec_context.extradata
        sequence = record[8 : 8 + int.from_bytes(record[6:8])]
        for number, packet in enumerate(each for each in source.demux(video=0) if each.size):
            extra = av.Packet(len(sequence).to_bytes(4) + sequence)
            extra.pts, extra.dts, extra.time_base = packet.pts + 50, packet.dts + 50, packet.time_base
            for each in (packet, extra)[: 1 + (number in (0, 20, 49))]:
                each.stream = stream
                copy.mux(each)
    done = scale(path)
    assert done.output.frames == 50 and not done.warnings


def test_encrypted_video_is_refused_as_such(make, refusal):
    source = make(
        "locked.mp4",
        PLAIN,
        f"-encryption_scheme cenc-aes-ctr -encryption_key {'0' * 32} -encryption_kid {'1' * 32}",
    )
    assert "encrypted" in refusal(source).message
