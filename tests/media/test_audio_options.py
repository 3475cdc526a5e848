"""`audio`, `audio_bitrate`, `audio_channels`, and what `web` does to audio."""

import re

import numpy as np
import pytest

from tests.media import ffmpeg
from tests.media.jobs import H264, NOISE, PICTURE, PLAIN

TONES = {"FL": 300, "FR": 500, "FC": 700, "LFE": 60, "BL": 1100, "BR": 1300}


def surround(make, *signals, codec="pcm_f32le"):
    return make(
        "a.mov",
        PICTURE,
        ["-f", "lavfi", "-i", f"aevalsrc='{'|'.join(signals)}':c=5.1:s=48000:d=2"],
        H264,
        f"-c:a {codec}",
    )


def samples(path, channels):
    data = ffmpeg.ffmpeg("-i", path, "-map 0:a:0 -ar 48000 -f f32le -").stdout
    return np.frombuffer(data, np.float32).reshape(-1, channels)


def level(signal, tone):
    """The amplitude of a tone in the middle second."""
    return 2 * np.abs(np.fft.rfft(signal[24000:72000])[tone]) / 48000


def described(path):
    return re.search(r"Audio: (\w+).*?, (\d+) Hz, ([^,]+)", ffmpeg.header(path)).groups()


@pytest.mark.parametrize(
    "options", [{"web": True}, {"audio_channels": 2}, {"audio_channels": 2, "format": "webm"}]
)
def test_a_downmix_is_that_of_bs_775_and_in_sync(make, scale, options):
    source = surround(make, *(f"0.1*sin(2*PI*{tone}*t)" for tone in TONES.values()))
    done = scale(source, **options)
    left, right = samples(done.path, 2).T
    heard = [
        [level(side, TONES[name]) / 0.1 for name in ("FL", "FR", "FC", "BL", "BR")] for side in (left, right)
    ]
    assert heard == [
        pytest.approx(each, abs=0.06) for each in ([1, 0, 0.707, 0.707, 0], [0, 1, 0.707, 0, 0.707])
    ]
    assert ("AUDIO_DOWNMIXED" in done.warnings) == ("web" in options)
    noisy = make("b.mov", PICTURE, NOISE, H264, "-ac 6 -c:a pcm_s16le")
    assert scale(noisy, **options).lag(noisy) == pytest.approx(0, abs=0.001)


@pytest.mark.parametrize("channels", [1, 2])
def test_a_downmix_at_full_scale_neither_clips_nor_distorts(make, scale, channels):
    done = scale(surround(make, *["sin(2*PI*440*t)"] * 6), audio_channels=channels)
    mixed = samples(done.path, channels)
    assert len(mixed) == pytest.approx(96000, abs=1024) and 0.6 < np.abs(mixed).max() < 0.95
    assert level(mixed[:, 0], 3 * 440) < 0.01 * level(mixed[:, 0], 440)


def test_dialogue_keeps_its_loudness_in_mono(make, scale):
    done = scale(surround(make, "0", "0", "0.3*sin(2*PI*700*t)", "0", "0", "0"), audio_channels=1)
    assert level(samples(done.path, 1)[:, 0], 700) == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize(
    ("encoding", "options", "expected", "copied"),
    [
        ("-c:a aac", {"web": True}, ("aac", "48000", "mono"), True),
        ("-c:a aac", {"audio": "aac"}, ("aac", "48000", "mono"), True),
        ("-c:a aac", {"audio": "opus"}, ("opus", "48000", "mono"), False),
        ("-c:a aac", {"audio_channels": 2}, ("aac", "48000", "stereo"), False),
        ("-c:a aac -ar 96000", {"web": True}, ("aac", "48000", "mono"), False),
        ("-c:a libmp3lame", {"web": True}, ("aac", "48000", "mono"), False),
        ("-c:a ac3 -ac 6", {"web": True}, ("aac", "48000", "stereo"), False),
        ("-c:a ac3 -ac 6", {"web": True, "format": "webm"}, ("opus", "48000", "stereo"), False),
        ("-c:a ac3 -ac 6", {"web": True, "audio_channels": 6}, ("aac", "48000", "5.1"), False),
        ("-c:a ac3 -ac 6", {"web": True, "audio": "copy"}, ("ac3", "48000", "5.1(side)"), True),
        ("-c:a pcm_s16le", {"audio": "aac", "format": "mkv"}, ("aac", "48000", "mono"), False),
    ],
)
def test_what_audio_becomes(make, scale, encoding, options, expected, copied):
    source = make("a.mkv", PICTURE, NOISE, H264, encoding)
    done = scale(source, **options)
    assert described(done.path) == expected
    assert (ffmpeg.audio_bytes(done.path) == ffmpeg.audio_bytes(source)) == copied
    assert ("AUDIO_ENCODED" in done.warnings) == (
        (not copied and "web" in options and "audio_channels" not in options)
        or options.get("audio_channels") == 6
    )


@pytest.mark.parametrize(("audio", "bitrate"), [("aac", 32_000), ("aac", 96_000), ("opus", 24_000)])
def test_the_bitrate(make, scale, audio, bitrate):
    source = make("a.mkv", PICTURE, "-f lavfi -i anoisesrc=r=48000:d=2:seed=1", H264, "-c:a aac")
    done = scale(source, audio=audio, audio_bitrate=bitrate)
    packets = ffmpeg.ffmpeg("-i", done.path, "-map 0:a -c copy -f data -").stdout
    assert 8 * len(packets) / 2 == pytest.approx(bitrate, rel=0.25)


def test_a_bitrate_beyond_the_codec_is_its_most(make, scale):
    assert described(scale(make("a.mp4", PLAIN), audio="opus", audio_bitrate=2_000_000).path)[0] == "opus"


def test_audio_that_cannot_be_copied_is_refused(make, refusal):
    error = refusal(make("a.mp4", PLAIN), format="webm", audio="copy")
    assert error.reason == "INCOMPATIBLE_CODEC" and "(aac) does not fit webm" in error.message


@pytest.mark.parametrize(
    ("encoding", "options", "words"),
    [
        ("-c:a ac3", {}, "will not play its ac3 audio; --web makes"),
        ("-c:a ac3", {"codec": "hevc"}, "hevc video or its ac3 audio; use --web in place of --codec."),
        ("-c:a aac", {"pix_fmt": "yuv444p"}, "h264 in yuv444p; use --web in place of --pix-fmt."),
        ("-c:a aac", {"pix_fmt": "yuv420p10le", "web": True}, "leave out --pix-fmt for --web"),
        ("-c:a ac3", {"codec": "hevc", "format": "mkv"}, None),
        ("-c:a ac3", {"audio": "none"}, None),
        ("-c:a libmp3lame", {"codec": "vp9"}, None),
    ],
)
def test_what_browsers_will_not_play_is_said_once(make, scale, encoding, options, words):
    done = scale(make("a.mkv", PICTURE, NOISE, H264, encoding), **options)
    said = [each.message for each in done.events[-1].warnings if "--web" in each.message]
    assert len(said) == bool(words) and all(words in each for each in said)
