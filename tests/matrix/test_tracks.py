"""Audio and subtitles that start late, change, overlap or belong to a program."""

import re

import numpy as np
import pytest

from tests.matrix import contents, parts
from tests.matrix.cases import Case
from tests.matrix.judge import judge
from tests.matrix.kinds import GAPPED_CUES
from tests.matrix.parts import AS_TIMED, H264, picture, timed, tones
from tests.media import ffmpeg

FRAGMENTED = Case("mp4", streamed=True)


@pytest.mark.parametrize(
    ("kind", "case", "warnings"),
    [
        ("ADTS", Case("mkv"), ""),
        ("two AAC tracks", Case("mkv"), ""),
        ("AAC rate changes", Case("mp4"), "AUDIO_ENCODED"),
        ("AAC rate changes", Case("ts"), ""),
        ("AAC channels change", Case("mp4"), "AUDIO_ENCODED"),
        ("AAC with a PCE", Case("hls"), "AUDIO_ENCODED"),
        ("five channels", Case("webm"), "AUDIO_ENCODED"),
        ("2.1 channels", Case("mp4"), "AUDIO_ENCODED"),
        ("three unnamed channels", Case("mp4"), "AUDIO_ENCODED"),
        ("quadraphonic PCM", Case("mkv"), "AUDIO_ENCODED"),
        ("audio starts at 9 s", Case("mkv", streamed=True), ""),
        ("AC-3 starts at 5 s", Case("hls", "hevc"), "NOT_FOR_BROWSERS"),
        ("AAC starts at 5 s", Case("hls", "hevc"), "NOT_FOR_BROWSERS"),
        ("audio pauses", Case("mov"), ""),
        ("Vorbis in AVI", Case("mp4"), "AUDIO_ENCODED"),
        ("Vorbis in AVI", Case("mkv"), ""),
        ("audio timestamps too slow", Case("mp4"), "NOT_FOR_BROWSERS TIMESTAMPS_REPAIRED"),
        ("subtitles with gaps", FRAGMENTED, "SUBTITLE_CONVERTED"),
        ("subtitles overlap", Case("mp4"), ""),
        ("WebVTT in MP4", Case("mkv"), ""),
        ("WebVTT of mkvmerge", Case("mp4"), ""),
        ("DVD subtitles start late", Case("mkv"), ""),
        ("two programs", Case("mp4"), "VIDEO_STREAM_IGNORED"),
        ("the second program", Case("mp4"), "VIDEO_STREAM_IGNORED"),
    ],
    ids=str,
)
def test_the_tracks_are_whole_and_any_change_is_told(run, kind, case, warnings):
    assert list(run(kind, case)[1]) == warnings.split()


@pytest.mark.parametrize("options", [{}, {"keyframe_interval": 0.5}, {"low_latency": True}], ids=str)
def test_fragments_may_begin_long_before_their_audio(run, options):
    assert list(run("AC-3 starts at 5 s", FRAGMENTED, **options)[1]) == ["NOT_FOR_BROWSERS"]


@pytest.mark.parametrize("codec", ["h264", "vp9"])
def test_cues_keep_their_times_where_primed_audio_precedes_the_video(shop, scaler, tmp_path, codec):
    cues = shop.written("a.srt", parts.srt([(3.4, 4.2, "first"), (4.5, 5, "second")]))
    video, early, late = (
        picture(2, 1, filters=timed("T+3")),
        tones(rate=22050),
        tones(pitch=390, filters="asetpts=PTS+12/TB"),
    )
    options = "-map 0 -map 1 -map 2 -map 3 -c:v ffv1 -c:a:0 libmp3lame -c:a:1 eac3"
    source = shop("a.mkv", "-copyts", video, early, late, "-i", cues, options, AS_TIMED)
    judge(contents.read(source), *Case("mp4", codec).run(source, tmp_path, scaler, low_latency=True))


def test_a_change_that_a_live_stream_could_not_foresee_is_encoded_to_match(shop, scaler, tmp_path):
    first, second = (
        shop("a.ts", picture(4), tones(3.96, *each), H264, "-c:a aac -bf 0", f"-output_ts_offset {at}")
        for at, each in ((1, ("stereo", 48000)), (5, ("5.1", 48000)))
    )
    source = shop.written("a.ts", first, second)
    path, result = Case("mkv", piped=True).run(source, tmp_path, scaler, low_latency=True)
    found = judge(contents.read(source), path, result)
    assert "AUDIO_ENCODED" in [each.code for each in result.warnings] and len(found.audio[0].layouts) == 1


@pytest.mark.parametrize("format", ["ts", "m2ts", "hls"])
def test_aac_of_eight_channels_decodes_from_a_transport_stream(shop, scaler, tmp_path, format):
    source = shop("a.mkv", picture(), tones(2, "7.1"), H264, "-c:a aac")
    judge(contents.read(source), *Case(format).run(source, tmp_path, scaler))


@pytest.mark.parametrize("codec", ["aac", "libopus", "libmp3lame", "flac"])
@pytest.mark.parametrize("start", [0, 1])
def test_matroska_does_not_skip_again_what_an_edit_list_hid(shop, tmp_path, codec, start):
    whole = shop("a.mp4", picture(4), tones(4), H264, "-c:a", codec)
    source = shop("a.mp4", "-ss 0.5 -i", whole, "-c copy")
    (track,) = contents.read(Case("mkv").run(source, tmp_path, start=start)[0]).audio
    assert track.between(0.05, 0.15).std(axis=0).max() > 0.05


def test_aac_is_copied_though_its_first_frame_gives_no_audio(shop, run):
    """FFmpeg skips a frame that has the name of this encoder."""
    data = shop("a.ts", picture(), tones(), H264, "-c:a aac").read_bytes()
    signed, count = re.subn(
        rb"(?<=\xdc\0|\x02\0)Lavc[\d.]{8,}", lambda name: b"\0libfaac 1.2".ljust(len(name[0])), data
    )
    assert count and not run(shop.written("a.ts", signed), Case("mp4"))[1]


def test_late_aac_in_live_flv_has_its_own_rate(shop, scaler, tmp_path):
    source = shop("a.flv", picture(7), "-itsoffset 5", tones(2, rate=22050), H264, "-c:a aac")
    judge(contents.read(source), *Case("mkv", piped=True).run(source, tmp_path, scaler, low_latency=True))


@pytest.mark.parametrize("format", ["mp4", "mov"])
def test_uneven_frames_keep_their_times_in_fragments_of_low_latency(shop, scaler, tmp_path, format):
    uneven = picture(4, filters=timed("T+0.012*sin(N*1.3)+1.5*gt(T,2)"))
    cues = shop.written("a.srt", parts.srt(GAPPED_CUES[:2]))
    source = shop("a.mkv", uneven, tones(6), "-i", cues, H264, AS_TIMED, "-c:a aac")
    judge(contents.read(source), *Case(format).run(source, tmp_path, scaler, low_latency=True))


def test_dvd_subtitles_cover_the_same_part_of_the_picture(run):
    path, _ = run("DVD subtitles", Case("mkv"), size="160x128")
    blank = "[0:v]lutyuv=y=16:u=128:v=128[v];[0:s]scale=160:128[s];[v][s]overlay,format=gray"
    data = ffmpeg.ffmpeg("-i", path, "-filter_complex", blank, "-ss 1 -frames:v 1 -f rawvideo -").stdout
    rows, columns = np.nonzero(np.frombuffer(data, np.uint8).reshape(128, 160) > 100)
    # The box begins halfway across and three quarters down, and is a quarter wide.
    assert (columns.min(), columns.max() + 1, rows.min()) == pytest.approx((80, 120, 96), abs=1)


@pytest.mark.parametrize("kind", ["two programs", "the second program"])
def test_a_program_keeps_its_own_length(run, kind):
    header = ffmpeg.header(run(kind, Case("mkv"), judged=False)[0])
    assert re.search(r"Duration: 00:00:02\.[01]", header) and header.count("Audio:") == 1
