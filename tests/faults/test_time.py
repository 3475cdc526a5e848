"""Which frames an output has, and when it shows them."""

import os
import re
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

from framescale import media
from framescale.client import FramescaleError
from framescale.local import LocalClient
from framescale.media.input.video_decoder import VideoDecoder
from framescale.media.model.timecode import moved
from tests.matrix import contents, rfc8216
from tests.matrix.judge import judge
from tests.matrix.kinds import plain
from tests.matrix.parts import AS_TIMED, H264, picture, timed, tones
from tests.media import ffmpeg
from tests.media.jobs import Pipe, numbered, numbers

LOSSLESS = {"size": "100%", "codec": "ffv1"}


def counted(done):
    """Of the files whose frames show their numbers in twelve bits."""
    bits = ffmpeg.pixels(done.path, (12, 1), filters="crop=iw:ih/4,scale=12:1:flags=area")[:, 0] > 128
    weights = 2 ** np.arange(12)
    return min(((bits * each).sum(axis=1) for each in (weights, weights[::-1])), key=np.ptp).tolist()


def shown(done):
    return numbers(ffmpeg.pixels(done.path, done.size))


@pytest.mark.parametrize("name", ["no_key_frame_table.mp4", "parameters_change_once.mp4"])
@pytest.mark.parametrize("start", [8, 5.5])
def test_a_start_is_right_where_key_frames_mislead(scale, fault, name, start):
    done = scale(fault(name), start=start)
    assert counted(done) == list(range(round(30 * start), 300)) and "INPUT_DAMAGED" not in done.warnings


@pytest.mark.parametrize("container", ["mp4", "mkv", "ts", "avi"])
def test_a_late_start_decodes_little(shop, container, monkeypatch, tmp_path):
    source, decode, packets = shop(f"a.{container}", numbered(25, 40), H264, "-g 25"), VideoDecoder.decode, []
    monkeypatch.setattr(
        VideoDecoder, "decode", lambda *given, **more: packets.append(1) or decode(*given, **more)
    )
    LocalClient().scale_video(source, path := tmp_path / "a.mkv", start=34.6, duration=0.4, **LOSSLESS)
    assert numbers(ffmpeg.pixels(path, (64, 48))) == list(range(65, 75)) and len(packets) < 120


def test_the_default_track_is_scaled_and_not_a_thumbnail(scale, fault):
    done = scale(fault("thumbnail_first.mkv"))
    assert (done.size, done.result.outputs[0].frames) == ((160, 90), 50)


def fields(shop):
    weave = ",tinterlace=interleave_top,setfield=tff"
    return shop("a.ts", numbered(50, 2, weave), H264, "-qp 1 -g 10 -flags +ildct+ilme")


def test_each_field_becomes_a_frame(scale, shop, fault):
    done = scale(fault("fields_50i.ts"))
    assert np.diff(ffmpeg.video(done.path).times) == pytest.approx([0.02] * 49)
    assert scale(fault("fields_50i.ts"), max_fps=30).result.outputs[0].frames == 25
    whole = scale(fields(shop), "a.mkv", **LOSSLESS)
    expected = ffmpeg.pixels(fields(shop), whole.size, filters="bwdif=send_field")
    assert whole.is_split_if_asked and np.array_equal(ffmpeg.pixels(whole.path, whole.size), expected)


def test_arrays_and_animations_keep_a_frame_for_each_frame(reader, shop, tmp_path):
    assert len(reader.read_batch(fields(shop))) == 50
    outputs = [{"path": tmp_path / "a.mp4", "size": "100%"}, {"path": tmp_path / "a.gif"}]
    assert [each.frames for each in reader.scale_video(fields(shop), outputs=outputs).outputs] == [100, 50]


@pytest.mark.parametrize("name", ["lost_packets.ts", "damaged_mjpeg.avi"])
def test_damage_that_decodes_is_refused(scale, refusal, fault, name):
    assert refusal(fault(name)).reason == "DAMAGED_INPUT"
    assert "INPUT_DAMAGED" in scale(fault(name), salvage=True).warnings


def test_a_start_behind_lost_packets_is_no_damage(scale, shop):
    data = shop("a.ts", numbered(25, 14), H264, "-qp 1 -g 25").read_bytes()
    source = shop.written("a.ts", data[: 188 * 60], data[188 * 70 :])
    assert shown(scale(source, "a.mkv", start=13, **LOSSLESS)) == list(range(25, 50))


def test_no_lost_packet_of_a_transport_stream_spoils_frames_unnoticed(shop, tmp_path):
    source = shop("a.ts", picture(1.6, filters="noise=alls=8:allf=t"), H264, "-g 10 -bf 0")
    data, spoilt = source.read_bytes(), []

    def frames(given):
        LocalClient().scale_video(given, path := tmp_path / "a.y4m", size="100%", overwrite=True)
        return path.read_bytes()

    whole, count = frames(source), len(data) // 188
    for number in range(count // 4, count * 3 // 4):
        try:
            if frames(Pipe(data[: 188 * number] + data[188 * (number + 1) :], 1 << 16)) != whole:
                spoilt.append(number)
        except FramescaleError as error:
            assert error.reason == "DAMAGED_INPUT"
    assert spoilt == []


@pytest.mark.parametrize("container", ["ts", "mkv"])
def test_a_file_that_is_truncated_while_it_is_read_fails(shop, tmp_path, container):
    data = shop(f"a.{container}", picture(60, size="320x180"), H264, "-preset ultrafast").read_bytes()
    (source := tmp_path / "shrinking").write_bytes(data)
    events = media.run(media.JobSpec(outputs=(media.OutputSpec(size="32x"),)), source, threads=1)
    next(events)
    os.truncate(source, len(data) // 2 // 188 * 188)
    with pytest.raises(media.MediaError, match="cut short"):
        list(events)


def test_y4m_repeats_frames_at_a_constant_rate(scale, shop):
    source = shop(
        "a.mp4", numbered(25, 1.2, "," + timed("N*0.04+gte(N,10)*1.6")), H264, AS_TIMED, "-qp 1 -bf 0"
    )
    done = scale(source, "a.y4m")
    assert b" F25:1 " in done.path.read_bytes()[:60] and not done.warnings
    assert shown(done) == [*range(9), *[9] * 41, *range(10, 30)]


def test_y4m_keeps_a_last_frame_that_states_no_real_duration(scale, shop):
    source = shop("a.ts", numbered(1, 2, "," + timed("N")), H264, AS_TIMED, "-bf 0 -qp 1")
    assert shown(scale(source, "a.y4m")) == [0, 1]


def test_y4m_has_each_frame_at_its_time_when_the_rate_slides(scale, shop):
    source = shop("a.mp4", picture(9, 60, filters=timed("T+T*T/9")), H264, AS_TIMED)
    done = scale(source, "a.y4m", size="100%")
    judge(contents.read(source), done.path, done.result)


def test_y4m_warns_of_frames_that_come_faster_than_its_rate(scale, shop):
    source = shop("a.mp4", numbered(25, 2, "," + timed("N*0.04-0.035*eq(N,20)")), H264, AS_TIMED, "-bf 0")
    assert "TIMING_LOST" in scale(source, "a.y4m").warnings


@pytest.mark.parametrize(("size", "expected"), [("480p", (854, 480)), ("853x479", (852, 479))])
def test_y4m_has_even_sides_unless_odd_ones_are_asked_for(scale, shop, size, expected):
    assert scale(shop("a.mp4", picture(0.08, size="1280x720"), H264), "a.y4m", size=size).size == expected


@pytest.mark.parametrize("options", [{"max_fps": 30}, {"fps": 30}], ids=str)
def test_thinning_jittery_video_slips_only_one_way(scale, fault, shop, options):
    steps = set(np.diff(counted(scale(fault("phone_just_under_60.mov"), **options))))
    assert steps in ({2}, {1, 2}, {2, 3})
    jitter = "," + timed("N/59.7+0.002*sin(N*2.1)")
    source = shop("a.mp4", numbered(60, 8, jitter), H264, AS_TIMED, "-qp 1 -g 20")
    done = scale(source, "a.mkv", **LOSSLESS, **options)
    assert done.is_split_if_asked and set(np.diff(shown(done)) % 100) in ({2}, {1, 2}, {2, 3})
    assert np.ptp(np.diff(ffmpeg.video(done.path).times)) < 0.002


def test_timecode_follows_the_rate_and_the_start(scale, fault, shop):
    def label(source, name="a.mov", **options):
        return re.search(r"timecode *: (\S+)", ffmpeg.header(scale(source, name, **options).path), re.I)[1]

    assert label(fault("timecode_at_50.mov"), fps=25) == "10:20:30:20"
    assert label(fault("timecode_at_50.mov"), "a.mkv", start=0.4) == "10:20:31:10"
    dropping = shop("a.mov", picture(0.5, "60000/1001"), H264, "-timecode 01:00:59;50")
    assert [label(dropping, fps=rate) for rate in ("29.97", 25)] == ["01:00:59;25", "01:00:59:20"]
    assert label(dropping, start=0.16) == "01:01:00;04"


@pytest.mark.parametrize("rate", [Fraction(25), Fraction(30000, 1001), Fraction(60000, 1001)], ids=str)
def test_timecode_counts_on_as_a_clock_does(rate):
    per_second, skipped = round(rate), round(rate) // 15 * (rate.denominator > 1)
    labels = [
        f"00:{minute:02}:{second:02}{';' if skipped else ':'}{frame:02}"
        for minute in range(12)
        for second in range(60)
        for frame in range(skipped * (second == 0 and minute % 10 > 0), per_second)
    ]
    for first, count in np.random.default_rng(1).integers(0, len(labels) // 2, (300, 2)).tolist():
        assert moved(labels[first], rate, float(count / rate), rate) == labels[first + count]


def still_with_sound(shop):
    return shop("a.mp4", numbered(25, 1), tones(20), H264, "-qp 1 -g 5")


@pytest.mark.parametrize("options", [{}, {"size": "auto", "web": True}, {"start": 10}], ids=str)
def test_all_playlists_last_as_long_as_the_sound(scale, shop, fault, options):
    for source, seconds in ((still_with_sound(shop), 20), (fault("picture_ends_before_sound.mp4"), 40)):
        done = scale(source, "a.m3u8", **options)
        rfc8216.check(done.path)
        texts = [each.read_text() for each in done.path.parent.glob("a_*.m3u8")]
        lengths = [sum(map(float, re.findall(r"EXTINF:([\d.]+)", each))) for each in texts]
        assert lengths == pytest.approx([seconds - options.get("start", 0)] * max(len(texts), 1), abs=0.1)


def test_the_last_frame_stays_on_screen_while_the_sound_goes_on(scale, refusal, shop):
    source = still_with_sound(shop)
    assert numbers([Image.open(scale(source, "a.png", at=10).path)]) == [24]
    assert numbers([Image.open(scale(source, "a.png", start=10).path)]) == [24]
    assert "--> 00:00:20.0" in scale(source, "a.vtt").path.read_text()
    later = scale(source, start=10)
    assert shown(later) == [24] and len(ffmpeg.audio(later.path)) == pytest.approx(80000, abs=400)
    assert refusal(source, "refused.png", at=21).reason == refusal(source, start=21).reason == "EMPTY_RANGE"


def test_arrays_at_a_time_show_the_last_frame_too(reader, shop):
    assert numbers(reader.read_batch(still_with_sound(shop), at=[0.2, 10, "100%"]).array) == [5, 24, 24]


def test_an_excerpt_or_a_still_past_the_end_moves_to_fit(scaler, shop, tmp_path):
    outputs = [
        {"path": tmp_path / "whole.mp4", "size": "100%"},
        {"path": tmp_path / "preview.mkv", "start": 1, "duration": 0.4, **LOSSLESS},
        {"path": tmp_path / "poster.png", "at": 5},
    ]
    result = scaler.scale_video(shop("a.mp4", numbered(25, 0.8), H264, "-qp 1"), outputs=outputs)
    assert numbers(ffmpeg.pixels(tmp_path / "preview.mkv", (64, 48))) == list(range(10, 20))
    assert numbers([Image.open(tmp_path / "poster.png")]) == [19] and result.outputs[0].frames == 20
    assert "TIME_MOVED" in {each.code for each in result.warnings}


@pytest.mark.parametrize("container", ["mp4", "ts"])
def test_times_may_be_shares_of_the_length(scale, scaler, shop, tmp_path, container):
    source = shop(f"a.{container}", numbered(25, 4), H264, "-qp 1 -g 10")
    assert shown(scale(source, "a.mkv", start="10%", duration="20 %", **LOSSLESS)) == list(range(10, 30))
    outputs = [
        {"path": tmp_path / "b.mkv", "start": "50%", **LOSSLESS},
        {"path": tmp_path / "{n}.png", "at": "50%,0.2"},
    ]
    scaler.scale_video(Pipe(source.read_bytes()), outputs=outputs, start=2)
    assert numbers(ffmpeg.pixels(tmp_path / "b.mkv", (64, 48))) == list(range(75, 100))
    assert numbers(Image.open(tmp_path / f"{n}.png") for n in (1, 2)) == [75, 55]


def test_arrays_take_shares_too(reader, shop):
    source = shop("a.mp4", numbered(25, 4), H264, "-qp 1 -g 10")
    assert numbers(reader.read_batch(source, start="90%", duration="5%").array) == list(range(90, 95))
    with pytest.raises(FramescaleError, match="0 to 100 percent"):
        reader.read_batch(source, start="110%")


@pytest.mark.parametrize("name", ["motion_photo_unmarked.jpg", "clip_in_trailer.heic"])
def test_the_clip_in_a_motion_photo_is_found(scale, fault, shop, name):
    data = fault(name).read_bytes()
    clip = shop.written("a.mp4", data[data.index(b"ftypisom") - 4 :])
    assert scale(fault(name)).result.outputs[0].sha256 == scale(clip).result.outputs[0].sha256


def test_a_clip_behind_two_stills_of_one_size_is_found(scale, shop):
    still = shop("a.jpg", picture(), "-frames:v 1")
    assert scale(shop.written("a.jpg", still, still, plain(shop))).result.outputs[0].frames == 50


def test_a_still_with_a_thumbnail_behind_it_is_no_video(refusal, shop):
    stills = (shop("a.jpg", picture(size=each), "-frames:v 1") for each in ("96x64", "48x32"))
    assert refusal(shop.written("a.jpg", *stills)).reason == "NOT_A_VIDEO"
