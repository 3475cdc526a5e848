"""Audio is kept whole, converted or refused, and what was cut out stays out."""

import re

import av
import numpy as np
import pytest

from framescale.local import LocalClient
from framescale.media.output import held_packets
from tests.matrix import contents, parts, rfc8216
from tests.matrix.judge import same_audio
from tests.matrix.kinds import KINDS, in_codecs, in_mono_tracks, in_one_track, plain, with_boxes
from tests.matrix.parts import H264, picture, tones
from tests.media import ffmpeg
from tests.media.jobs import Pipe


def level(samples, pitch, rate=ffmpeg.AUDIO_RATE):
    """The greatest amplitude of a tone in any 32 ms."""
    rows = np.lib.stride_tricks.sliding_window_view(samples, 256)[::32] * np.hanning(256)
    return np.abs(rows @ np.exp(2j * np.pi * pitch / rate * np.arange(256))).max() / 64


def heard(path):
    return ffmpeg.audio(path, ffmpeg.video(path).times[0])


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.m3u8"])
def test_what_an_edit_list_cuts_out_is_not_heard(scale, fault, shop, name):
    def played(source):
        """One sample after another, as players go, whatever the timestamps say."""
        data = ffmpeg.ffmpeg("-i", scale(source, name).path, "-ar 8000 -f f32le -").stdout
        return np.frombuffer(data, np.float32)

    sound = played(fault("cut_in_the_middle.mp4"))
    assert level(sound, 1000) < 0.01 and len(sound) == pytest.approx(4 * 8000, abs=500)
    assert np.flatnonzero(np.abs(sound) > 0.7 * np.abs(sound).max())[0] / 8000 == pytest.approx(2.5, abs=0.05)
    sound = played(KINDS["cut in the middle"].make(shop))
    assert level(sound, 1000) < 0.01 < 0.1 < level(sound[9000:15000], 300)


def test_a_copy_that_was_asked_for_leaves_out_the_cut_packets(scale, shop):
    path = scale(KINDS["cut in the middle"].make(shop), audio="copy").path
    assert contents.stored_audio_seconds(path) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("options", [{"web": True}, {}, {"start": 0.5}], ids=str)
def test_of_a_trimmed_start_only_the_priming_is_stored(scale, fault, options):
    done = scale(fault("trimmed_start.mp4"), **options)
    assert 0 <= contents.stored_audio_seconds(done.path) - (2 - options.get("start", 0)) < 0.1


@pytest.mark.parametrize(
    ("name", "cause"),
    [("undecodable_audio.mp4", "cannot be decoded"), ("encrypted_audio.mp4", "is encrypted")],
)
@pytest.mark.parametrize("out", ["refused.mp4", "refused.webm"])
def test_audio_that_nobody_could_hear_is_refused(scale, refusal, fault, name, cause, out):
    assert re.search(f"{cause}.*--audio none", str(refusal(fault(name), out)))
    assert ffmpeg.streams(scale(fault(name), audio="none").path) == ["h264"]


def test_a_track_that_decodes_stands_in_for_one_that_does_not(scale, shop):
    both = KINDS["two languages"].make(shop).read_bytes()
    done = scale(shop.written("a.mp4", both.replace(b"ac-3", b"apac").replace(b"dac3", b"free")))
    assert ffmpeg.streams(done.path) == ["h264", "aac"] and list(done.warnings) == ["AUDIO_DROPPED"]


@pytest.mark.parametrize("spoilt", [slice(45, None), slice(30, 60)], ids=str)
def test_damaged_audio_fails_as_damaged_video_does(scale, refusal, shop, spoilt):
    data = bytearray(plain(shop).read_bytes())
    with av.open(plain(shop)) as container:
        for packet in [each for each in container.demux(audio=0) if each.size][spoilt]:
            data[packet.pos : packet.pos + packet.size] = b"\xff" * packet.size
    source = shop.written("a.mp4", bytes(data))
    assert refusal(source, audio="opus").reason == "DAMAGED_INPUT"
    assert "INPUT_DAMAGED" in scale(source, audio="opus", salvage=True).warnings


@pytest.mark.parametrize("codecs", [("aac", "mp2"), ("mp2", "aac"), ("aac", "ac3")], ids="-".join)
def test_a_change_of_codec_is_followed(scale, shop, codecs):
    expected = contents.read(in_codecs(*["aac"] * len(codecs))(shop))
    same_audio(expected.audio[0], contents.read(scale(in_codecs(*codecs)(shop)).path).audio[0])


@pytest.mark.parametrize("kind", ["audio stored last", "audio stored last in MP4"])
def test_audio_that_is_stored_last_is_all_there(scale, shop, kind):
    source = KINDS[kind].make(shop)
    hls = scale(Pipe(source.read_bytes(), 1 << 16), "a.m3u8")
    rfc8216.check(hls.path)
    for done in (hls, scale(Pipe(source.read_bytes(), 1 << 16), streamed=True)):
        same_audio(contents.read(source).audio[0], contents.read(done.path).audio[0])
    assert heard(scale(source, duration=3).path)[-4000:].std() > 0.03


def test_a_transport_stream_has_its_audio_beside_its_video(scale, shop):
    with av.open(scale(KINDS["audio stored last"].make(shop), "a.ts").path) as container:
        stored = sorted(
            (each.pos, float(each.dts * each.time_base)) for each in container.demux() if each.pos
        )
    times = np.array([time for _, time in stored])
    assert (np.maximum.accumulate(times) - times).max() < 2


def test_the_given_file_with_its_audio_last(scale, fault):
    sound = heard(scale(fault("audio_stored_last.mkv"), "a.m3u8").path)
    assert sound[: 59 * 8000].reshape(59, -1).std(axis=1).min() > 0.01


def test_video_waits_on_disk_for_its_audio(shop, tmp_path, monkeypatch):
    monkeypatch.setattr(held_packets, "_MAX_BYTES", 2000)
    source = KINDS["audio stored last"].make(shop)
    LocalClient().scale_video(source, path := tmp_path / "a.m3u8", size="50%")
    expected, found = contents.read(source), contents.read(path)
    same_audio(expected.audio[0], found.audio[0])
    assert np.abs(found.thumbnails - expected.thumbnails).mean(axis=(1, 2)).max() < 12


def test_audio_that_begins_after_eleven_minutes_is_kept_or_its_upload_refused(scaler, scale, refusal, fault):
    source = fault("audio_after_11_minutes.ts")
    if not isinstance(scaler, LocalClient):
        assert "--audio none" in str(refusal(source, "refused.mkv"))
        return
    path = scale(source, "a.mkv").path
    listing = ffmpeg.ffmpeg("-i", path, "-map 0:a -f framecrc -").stdout.decode()
    times, durations = np.array(contents.listed_frames(listing)["audio"]).T
    assert (times[0], durations.sum()) == pytest.approx((660, 4), abs=0.1)


@pytest.mark.parametrize("options", [{}, {"audio_channels": 1}, {"web": True}], ids=str)
def test_each_of_sixteen_channels_is_heard(scale, shop, options):
    pitches = [300 + 200 * number for number in range(16)]
    waves = "|".join(f"0.04*sin({each}*2*PI*t)" for each in pitches)
    source = shop("a.mkv", picture(1), f"-f lavfi -i aevalsrc={waves}:s=16000:d=1", H264, "-c:a pcm_s16le")
    sound = heard(scale(source, **options).path)
    assert min(level(sound, each) for each in pitches) > 0.01


def test_the_given_files_of_sixteen_channels(scale, fault):
    assert heard(scale(fault("sixteen_unnamed_channels.mkv"), audio_channels=1).path).std() > 0.01
    data = ffmpeg.ffmpeg("-i", source := fault("sixteen_channels.mkv"), "-f f32le -").stdout
    spectra = np.abs(np.fft.rfft(np.frombuffer(data, np.float32).reshape(-1, 16), 16000, axis=0))
    sound = ffmpeg.ffmpeg("-i", scale(source).path, "-ac 1 -f f32le -").stdout
    assert (
        min(level(np.frombuffer(sound, np.float32), each, 16000) for each in spectra.argmax(axis=0)) > 0.005
    )


def test_an_inverted_channel_does_not_cancel_the_other(scale, fault, shop):
    assert heard(scale(fault("one_channel_inverted.mkv"), audio_channels=1).path).std() > 0.05
    tone = "0.2*sin(440*2*PI*t)"
    turning = f"-f lavfi -i aevalsrc={tone}|{tone}*(1-2*between(t\\,2\\,4)):d=6"
    sound = heard(scale(shop("a.mkv", picture(6), turning, H264, "-c:a flac"), audio_channels=1).path)
    assert min(sound[8000 * second : 8000 * second + 7000].std() for second in (1, 3, 5)) > 0.1


@pytest.mark.parametrize("layout", ["stereo", "5.1"])
@pytest.mark.parametrize(("name", "web"), [("a.mp4", True), ("a.m3u8", False)])
def test_tracks_of_one_channel_each_become_one(scale, shop, layout, name, web):
    (expected,) = contents.read(scale(in_one_track(layout)(shop), name, web=web).path).audio
    (found,) = contents.read(scale(in_mono_tracks(layout)(shop), name, web=web).path).audio
    assert found.layouts == expected.layouts != {"mono"}
    same_audio(expected, found)


def test_the_given_left_and_right_tracks(scale, fault):
    (track,) = contents.read(scale(fault("left_and_right_tracks.mov"), web=True).path).audio
    assert track.layouts == {"stereo"} and track.samples[:, :2].std(axis=0).min() > 0.02


def test_two_languages_in_mono_stay_apart(scale, shop):
    labels = "-metadata:s:a:0 language=eng -metadata:s:a:1 language=fra"
    source = shop("a.mov", picture(1), tones(1), tones(1), "-map 0 -map 1 -map 2", labels, "-c:a pcm_s16le")
    assert ffmpeg.streams(scale(source, web=True).path) == ["h264", "aac", "aac"]


def test_fragments_open_when_their_audio_has_ended_before_the_start(scale, fault):
    found = contents.read(scale(fault("ac3_ends_early.mkv"), start=5, streamed=True).path)
    assert (found.errors, len(found.times)) == ([], 75)


@pytest.mark.parametrize("name", ["a.mp4", "a.mov"])
def test_mp3_becomes_aac_unless_a_copy_is_asked_for(scale, shop, name):
    source = KINDS["MP3"].make(shop)
    assert ffmpeg.streams(scale(source, name).path) == ["h264", "aac"]
    assert ffmpeg.audio_bytes(scale(source, name, audio="copy").path) == ffmpeg.audio_bytes(source)


@pytest.mark.parametrize("container", ["mp4", "mkv"])
def test_the_lowest_rung_has_audio_that_suits_it(scale, shop, container):
    noise = "-f lavfi -i anoisesrc=d=2:r=48000:seed=1[a];anoisesrc=d=2:r=48000:seed=2[b];[a][b]amerge"
    source = shop(f"a.{container}", picture(2, 10, "960x540"), noise, H264, "-c:a aac -b:a 320k")
    done = scale(source, "a.m3u8", size="auto", web=True, preset="ultrafast")
    master = done.path.read_text()
    groups = {
        each["GROUP-ID"]: done.path.parent / each["URI"] for each in rfc8216.tags(master, "EXT-X-MEDIA")
    }
    rates = {
        each["RESOLUTION"]: len(ffmpeg.ffmpeg("-i", groups[each["AUDIO"]], "-c copy -f adts -").stdout) * 4
        for each in rfc8216.check(done.path)
    }
    assert rates["416x234"] < 115_000 and rates["960x540"] > 250_000


def ambisonic(shop):
    """A tone from the left, and a higher one from the right."""
    left, right = "0.2*sin(400*2*PI*t)", "0.2*sin(900*2*PI*t)"
    field = f"-f lavfi -i aevalsrc={left}+{right}|{left}-{right}|0|0:c=4.0:s=48000:d=1"
    return with_boxes(lambda _: shop("a.mp4", picture(1), field, H264), (b"mp4a"), parts.AMBISONIC)(shop)


@pytest.mark.parametrize(("name", "streamed"), [("a.mp4", False), ("a.mp4", True), ("a.mov", False)])
def test_the_box_that_marks_ambisonic_audio_stays(scale, shop, name, streamed):
    done = scale(source := ambisonic(shop), name, streamed=streamed)
    assert ffmpeg.audio_bytes(done.path) == ffmpeg.audio_bytes(source)
    with av.open(done.path, container_options={"codec_whitelist": "none"}) as container:
        assert container.streams.audio[0].codec_context.layout.name == "ambisonic 1"


@pytest.mark.parametrize("name", ["a.mkv", "a.webm"])
def test_ambisonic_audio_becomes_opus_where_only_that_can_say_so(scale, shop, name):
    path = scale(ambisonic(shop), name).path
    assert "ambisonic 1" in ffmpeg.header(path)
    field = np.frombuffer(ffmpeg.ffmpeg("-i", path, "-f f32le -").stdout, np.float32).reshape(-1, 4)[::6]
    assert level(field[:, 0] + field[:, 1], 900) < 0.03 < 0.3 < level(field[:, 0] + field[:, 1], 400)


def test_ambisonic_audio_is_heard_from_the_right_sides_in_stereo(scale, shop):
    (track,) = contents.read(scale(ambisonic(shop), web=True).path).audio
    left, right = track.samples[:, :2].T
    assert max(level(left, 900), level(right, 400)) < 0.02 < 0.2 < min(level(left, 400), level(right, 900))
