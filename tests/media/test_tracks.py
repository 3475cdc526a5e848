"""Audio, subtitles, other streams, tags and chapters."""

import re

import numpy as np
import pytest

from framescale.media import Reason
from tests.media import ffmpeg
from tests.media.jobs import H264, NOISE, PICTURE, PLAIN, SHORT

CUES = "1\n00:00:00,200 --> 00:00:00,800\nBonjour, <i>café</i>\n\n"
CUES += "2\n00:00:01,200 --> 00:00:01,900\nTwo\nlines\n\n"
CHAPTERS = """;FFMETADATA1
title=Holiday ☀
location=+48.8583+002.2945/
creation_time=2020-02-03T04:05:06.000000Z
[CHAPTER]
TIMEBASE=1/1000
START=0
END=1000
title=Beach
[CHAPTER]
TIMEBASE=1/1000
START=1000
END=2000
title=Home
"""


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")
    (folder / "cues.srt").write_text(CUES, encoding="utf-8")
    (folder / "chapters.txt").write_text(CHAPTERS, encoding="utf-8")
    return folder


@pytest.mark.parametrize(
    ("codec", "container", "format"),
    [
        ("aac", "mp4", "mp4"),
        ("aac", "mkv", "mov"),
        ("libmp3lame", "avi", "mkv"),
        ("ac3", "ts", "mp4"),
        ("eac3", "mkv", "ts"),
        ("flac", "mkv", "mp4"),
        ("libopus", "mkv", "webm"),
        ("libopus", "mkv", "mp4"),
        ("libvorbis", "mkv", "webm"),
        ("pcm_s24le", "mov", "mov"),
        ("pcm_s16be", "mov", "mkv"),
    ],
)
@pytest.mark.parametrize("streamed", [False, True])
def test_audio_that_fits_is_copied_bit_for_bit(make, scale, codec, container, format, streamed):
    source = make(f"audio.{container}", PICTURE, NOISE, H264, "-bf 0 -c:a", codec)
    done = scale(source, format=format, streamed=streamed)
    assert ffmpeg.audio_bytes(done.path) == ffmpeg.audio_bytes(source)
    assert done.lag(source) == pytest.approx(0, abs=0.002)
    assert list(done.warnings) == ["NOT_FOR_BROWSERS"] * ((codec, format) == ("ac3", "mp4"))


def test_packets_shorter_than_matroskas_millisecond_keep_their_pace(make, scale):
    source = make("truehd.mkv", PICTURE, NOISE, H264, "-c:a truehd -ac 2 -strict experimental")
    done = scale(source, format="mkv")
    assert ffmpeg.audio_bytes(done.path) == ffmpeg.audio_bytes(source) and not done.warnings
    assert len(ffmpeg.audio(done.path)) / ffmpeg.AUDIO_RATE == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("format", ["mp4", "mkv"])
@pytest.mark.parametrize("options", [{}, {"streamed": True}, {"low_latency": True}], ids=str)
def test_aac_from_a_transport_stream_is_copied(make, scale, format, options):
    source = make("plain.ts", PLAIN)
    done = scale(source, format=format, piped=True, **options)
    assert ffmpeg.audio_bytes(done.path) == ffmpeg.audio_bytes(source, options="-bsf:a aac_adtstoasc")
    assert done.lag(source) == pytest.approx(0, abs=0.002)


@pytest.mark.parametrize(
    ("name", "encoding", "format", "codec", "layout"),
    [
        ("a.mov", "pcm_u8", "mp4", "aac", "mono"),
        ("a.mov", "pcm_s24be -ac 6 -ar 192000", "mp4", "aac", "5.1"),
        ("a.mkv", "pcm_s16le -ac 4 -ar 7000", "mp4", "aac", "5.0"),
        ("a.mkv", "pcm_s16le -af pan=16c|c0=c0|c1=c0", "mp4", "aac", "stereo"),
        ("a.mkv", "libvorbis", "mp4", "aac", "mono"),
        ("a.mkv", "wmav2 -ac 2", "mov", "aac", "stereo"),
        ("a.ts", "mp2", "mp4", "aac", "mono"),
        ("a.mp4", "aac -ar 44100", "webm", "opus", "mono"),
        ("a.ts", "ac3 -ac 6", "webm", "opus", "5.1"),
    ],
)
def test_audio_that_does_not_fit_is_encoded_in_sync(make, scale, name, encoding, format, codec, layout):
    source = make(name, PICTURE, NOISE, H264, "-c:a", encoding)
    done = scale(source, format=format)
    assert (
        re.search(rf"Audio: {codec}.* Hz, {layout}", ffmpeg.header(done.path))
        and "AUDIO_ENCODED" in done.warnings
    )
    assert done.lag(source) == pytest.approx(0, abs=0.002)
    assert len(ffmpeg.audio(done.path)) / ffmpeg.AUDIO_RATE == pytest.approx(2, abs=0.1)


def test_audio_whose_layout_changes_midway_is_all_encoded(make, scale, tmp_path):
    parts = [make("part.ts", PICTURE, NOISE, H264, "-c:a ac3 -ac", channels) for channels in ("2", "6")]
    (source := tmp_path / "joined.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    heard = ffmpeg.audio(scale(source, format="webm").path)
    assert len(heard) / ffmpeg.AUDIO_RATE == pytest.approx(4, abs=0.1)
    assert np.std(heard[-8000:]) > 0.01


def test_every_audio_track_is_kept_with_its_language_and_flag(make, scale):
    labels = "-metadata:s:a:0 language=deu -metadata:s:a:1 language=fra"
    labels += " -disposition:a:0 0 -disposition:a:1 default"
    source = make("two.mkv", PICTURE, NOISE, "-map 0 -map 1 -map 1", H264, "-c:a:0 aac -c:a:1 ac3", labels)
    done = scale(source)
    first, second = re.findall(r"Stream .*Audio.*", ffmpeg.header(done.path))
    assert "(deu)" in first and "(default)" not in first and "(fra)" in second and "(default)" in second
    assert all(ffmpeg.audio_bytes(done.path, n) == ffmpeg.audio_bytes(source, n) for n in (0, 1))


def test_audio_is_left_out_only_on_request_or_with_a_warning(make, scale):
    source = make("plain.mp4", PLAIN)
    muted = scale(source, audio="none")
    assert ffmpeg.streams(muted.path) == ["h264"] and not muted.warnings
    assert "AUDIO_DROPPED" in scale(source, format="y4m").warnings


def test_undecodable_extra_audio_is_dropped_with_a_warning(make, scale, tmp_path):
    data = make("two.mkv", PICTURE, NOISE, "-map 0 -map 1 -map 1", H264, "-c:a:0 aac -c:a:1 ac3").read_bytes()
    (source := tmp_path / "strange.mkv").write_bytes(data.replace(b"A_AC3", b"A_XYZ"))
    done = scale(source)
    assert ffmpeg.streams(done.path) == ["h264", "aac"] and "stream 2" in done.warnings["AUDIO_DROPPED"]


@pytest.fixture
def cover(make):
    return make("cover.png", "-f lavfi -i color=red:s=640x640 -frames:v 1")


def test_cover_art_is_never_taken_for_the_video(make, scale, cover):
    source = make(
        "covered.mp4",
        "-i",
        cover,
        "-i",
        make("plain.mp4", PLAIN),
        "-map 0 -map 1 -c copy -disposition:0 attached_pic",
    )
    done = scale(source)
    assert (done.size, done.output.frames) == ((96, 64), 50)


def test_a_song_with_a_cover_is_refused(make, refusal, cover):
    error = refusal(make("song.mp3", NOISE, "-i", cover, "-map 0 -map 1 -c:v copy"))
    assert error.reason == Reason.NO_VIDEO_STREAM and "no video" in error.message


def test_the_first_of_several_videos_is_scaled_unless_another_is_picked(make, scale, refusal):
    source = make("two.mkv", SHORT, "-f lavfi -i color=s=400x400:d=0.2 -map 0 -map 1", H264)
    first, second = scale(source), scale(source, video_stream=1)
    assert first.size == (96, 64) and "400x400" in first.warnings["VIDEO_STREAM_IGNORED"]
    assert second.video().size == (96, 96) and "192x128" in second.warnings["VIDEO_STREAM_IGNORED"]
    assert refusal(source, video_stream=2).reason == Reason.INVALID_OPTION


@pytest.mark.parametrize("piped", [False, True])
def test_a_timecode_track_is_kept_if_possible_or_dropped_with_a_warning(make, scale, piped):
    source = make("timecode.mov", PLAIN, "-timecode 01:02:03:04 -movflags faststart")
    for format in ("mov", "mp4"):
        kept = scale(source, format=format, piped=piped)
        assert (
            "tmcd" in (header := ffmpeg.header(kept.path)) and "01:02:03:04" in header and not kept.warnings
        )
    assert "DATA_DROPPED" in scale(source, format="webm", piped=piped).warnings


def cues(path):
    return ffmpeg.ffmpeg("-i", path, "-map 0:s:0 -f srt -").stdout.decode().replace("\r", "")


@pytest.mark.parametrize(
    ("name", "codec", "format", "written"),
    [
        ("s.mp4", "mov_text", "mkv", "subrip"),
        ("s.mp4", "mov_text", "mp4", "mov_text"),
        ("s.mkv", "srt", "mp4", "mov_text"),
        ("s.mkv", "ass", "mov", "mov_text"),
        ("s.mkv", "ass", "mkv", "ass"),
        ("s.mkv", "srt", "webm", "webvtt"),
    ],
)
def test_text_subtitles_are_copied_or_converted(make, scale, text, name, codec, format, written):
    source = make(name, PICTURE, "-i", text / "cues.srt", H264, "-c:s", codec, "-metadata:s:s:0 language=fra")
    done = scale(source, format=format)
    assert re.search(rf"\(fra\).*Subtitle: {written}", ffmpeg.header(done.path))
    assert re.sub("</?font.*?>", "", cues(done.path)) == CUES


def test_a_cut_moves_and_trims_subtitles(make, scale, text):
    done = scale(make("s.mkv", PICTURE, "-i", text / "cues.srt", H264), format="mkv", start=0.4, duration=1)
    assert re.findall(r"00:00:0(\S+) --> 00:00:0(\S+)", cues(done.path)) == [
        ("0,000", "0,400"),
        ("0,800", "1,000"),
    ]


def test_bitmap_subtitles_are_copied_or_dropped_with_a_warning(make, scale, tmp_path):
    composition = bytes.fromhex("00c0 0080 10 0000 80 00 00 00")
    segments = [(0x16, composition), (0x80, b"")]
    sup = b"".join(
        b"PG" + (9000).to_bytes(4) + bytes(4) + bytes([kind]) + len(body).to_bytes(2) + body
        for kind, body in segments
    )
    (tmp_path / "blank.sup").write_bytes(sup)
    source = make("bitmap.mkv", PICTURE, "-f sup -i", tmp_path / "blank.sup", H264, "-c:s copy")
    assert ffmpeg.streams(scale(source, format="mkv").path) == ["h264", "hdmv_pgs_subtitle"]
    dropped = scale(source)
    assert ffmpeg.streams(dropped.path) == ["h264"] and "SUBTITLE_DROPPED" in dropped.warnings


def test_fonts_stay_attached_in_matroska(make, scale, text):
    source = make(
        "fonts.mkv",
        SHORT,
        H264,
        "-attach",
        text / "cues.srt",
        "-metadata:s:t mimetype=application/x-truetype-font",
    )
    assert CUES.encode() in scale(source, format="mkv").path.read_bytes()
    assert "DATA_DROPPED" in scale(source).warnings


def labelled(make, text, container):
    options = "-map_metadata 2 -metadata:s:a language=fra -movflags faststart"
    return make(
        f"labelled.{container}", PICTURE, NOISE, "-i", text / "chapters.txt", H264, "-c:a aac", options
    )


def chapters(path):
    found = re.findall(r"Chapter #.*start (\S+), end (\S+)\s+Metadata:\s+title +: (\w+)", ffmpeg.header(path))
    return [(round(float(start), 1), round(float(end), 1), title) for start, end, title in found]


@pytest.mark.parametrize(
    ("container", "format"), [("mkv", "mp4"), ("mp4", "mkv"), ("mp4", "mp4"), ("mkv", "webm")]
)
@pytest.mark.parametrize("piped", [False, True])
def test_chapters_and_tags_are_kept(make, scale, text, container, format, piped):
    done = scale(labelled(make, text, container), format=format, piped=piped)
    header = ffmpeg.header(done.path)
    assert chapters(done.path) == [(0, 1, "Beach"), (1, 2, "Home")]
    assert all(tag in header for tag in ("Holiday ☀", "2020-02-03T04:05:06", "(fra)", "+48.858"))
    assert set(done.warnings) <= {"AUDIO_ENCODED"}


@pytest.mark.parametrize("format", ["mp4", "mkv"])
def test_an_option_strips_them(make, scale, text, format):
    done = scale(labelled(make, text, "mp4"), format=format, strip_metadata=True)
    assert not re.search("Holiday|2020-02|fra\\)|48.858|Chapter", ffmpeg.header(done.path))


def test_chapters_follow_a_cut_or_are_dropped_with_a_warning(make, scale, text):
    source = labelled(make, text, "mkv")
    assert chapters(scale(source, start=0.6, duration=1).path) == [(0, 0.4, "Beach"), (0.4, 1, "Home")]
    assert "CHAPTERS_DROPPED" in scale(source, format="ts").warnings


def test_tags_that_are_not_utf8_are_read_as_latin(make, scale, tmp_path):
    data = make("title.avi", SHORT, "-metadata title=caf# -metadata:s:v title=na#ve").read_bytes()
    (source := tmp_path / "latin.avi").write_bytes(
        data.replace(b"caf#", b"caf\xe9").replace(b"na#ve", b"na\xefve")
    )
    done = scale(source, format="mkv")
    assert done.accepted.source.tags["title"] == "café"
    assert "café" in (header := ffmpeg.header(done.path)) and "naïve" in header


def test_the_older_mark_of_360_degrees_becomes_the_newer(make, scale, tmp_path):
    tags = {
        "Spherical": "true",
        "Stitched": "true",
        "StitchingSoftware": "x",
        "ProjectionType": "equirectangular",
    }
    xml = "".join(f"<GSpherical:{name}>{value}</GSpherical:{name}>" for name, value in tags.items())
    box = b"uuid" + bytes.fromhex("ffcc8263f8554a938814587a02521fdd") + xml.encode()
    box = (len(box) + 4).to_bytes(4) + box
    data = bytearray(make("flat.mp4", SHORT, H264).read_bytes())
    for name in (b"moov", b"trak"):
        start = data.rindex(name) - 4
        size = int.from_bytes(data[start : start + 4])
        data[start : start + 4] = (size + len(box)).to_bytes(4)
    data[start + size : start + size] = box
    (source := tmp_path / "round.mp4").write_bytes(data)
    assert "Spherical" in ffmpeg.header(source)
    assert b"sv3d" in (path := scale(source).path).read_bytes() and "equirectangular" in ffmpeg.header(path)


@pytest.mark.parametrize("extension", ["flv", "mpg"])
def test_audio_that_begins_late_and_unannounced_is_kept_or_refused(make, scale, refusal, extension):
    picture = "-f lavfi -i testsrc2=s=32x32:r=5:d=642"
    source = make(
        f"late.{extension}", picture, "-itsoffset 640 -f lavfi -i sine=d=1 -c:v libx264 -preset ultrafast"
    )
    if extension == "mpg":
        done = scale(source, "50%", "mkv")
        assert done.output.frames == 642 * 5 and ffmpeg.audio(done.path, 640)[2000:6000].std() > 0.05
    assert "--audio none" in refusal(source, "50%", piped=extension == "mpg").message
    assert scale(source, "50%", piped=True, audio="none").output.frames == 642 * 5
