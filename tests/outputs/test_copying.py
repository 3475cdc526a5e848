"""Video that is copied, and what keeps it from being copied."""

from pathlib import Path

import pytest

from framescale.client import BadInput, InvalidOption
from framescale.local import LocalClient
from tests.matrix import contents, rfc8216
from tests.matrix.judge import judge
from tests.media import ffmpeg
from tests.media.jobs import H264, NOISE, PICTURE, Pipe

ENCODERS = {
    "h264": f"{H264} -crf 30",
    "hevc": "-c:v libx265 -preset ultrafast -crf 34 -g 25 -x265-params log-level=none:open-gop=0",
    "vp9": "-c:v libvpx-vp9 -deadline realtime -b:v 60k -g 25",
    "av1": "-c:v libsvtav1 -preset 12 -crf 55 -g 25",
}
BT709 = "-vf setparams=colorspace=bt709:color_primaries=bt709:color_trc=bt709"
FITS = f"{PICTURE} {NOISE} {ENCODERS['h264']} {BT709}"


@pytest.fixture
def fitting(make):
    return make("a.mp4", FITS)


def packets(path):
    """The size and the hash of each packet of video."""
    listing = ffmpeg.ffmpeg("-i", path, "-map 0:V:0 -c copy -f framemd5 -").stdout.decode()
    return [line.split(",")[4:6] for line in listing.splitlines() if not line.startswith("#")]


def pictures(path):
    return ffmpeg.ffmpeg("-i", path, "-map 0:V:0 -fps_mode passthrough -f md5 -").stdout


def test_video_that_fits_is_copied_packet_for_packet(anywhere, fitting):
    result = anywhere(fitting, "a.mp4", size="720p", no_upscale=True, web=True)
    assert result.output.video_copied and result.output.frames == 50
    assert packets("a.mp4") == packets(fitting)
    data = Path("a.mp4").read_bytes()
    assert data.index(b"moov") < data.index(b"mdat")
    judge(contents.read(fitting), Path("a.mp4"), result)


@pytest.mark.parametrize(
    ("codec", "container", "output"),
    [
        *(("h264", "mkv", "a.mp4"), ("h264", "ts", "a.mp4"), ("h264", "ts", "a.mkv")),
        *(("h264", "flv", "a.mov"), ("h264", "mp4", "a.ts"), ("h264", "mkv", "a.m3u8")),
        *(("hevc", "ts", "a.mp4"), ("hevc", "mkv", "a.mov"), ("hevc", "mp4", "a.m3u8")),
        *(("vp9", "webm", "a.webm"), ("vp9", "webm", "a.mp4"), ("av1", "mp4", "a.webm")),
        ("av1", "mkv", "a.m3u8"),
    ],
)
def test_a_copy_changes_its_container_and_keeps_its_pictures(scale, make, codec, container, output):
    source = make(f"a.{container}", PICTURE, NOISE, ENCODERS[codec])
    result = scale(source, output, video="copy")
    assert result.output.video_copied and pictures(output) == pictures(source)
    judge(contents.read(source), Path(output), result)
    if codec == "hevc" and output != "a.m3u8":
        assert "hvc1" in ffmpeg.header(output)
    if output == "a.m3u8":
        assert rfc8216.check(Path(output))[0]["CODECS"][:3] == {"h264": "avc", "hevc": "hvc"}.get(
            codec, "av0"
        )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"size": "50%"}, "size or shape"),
        ({"rotate": 180}, "size or shape"),
        ({"crf": 20}, "--crf"),
        ({"preset": "fast"}, "--preset"),
        ({"start": 0.5}, "--start"),
        ({"fps": 10}, "frame rate"),
        ({"max_fps": 15}, "frame rate"),
        ({"codec": "hevc"}, "would become hevc"),
        ({"pix_fmt": "yuv444p"}, "pixel format"),
    ],
    ids=str,
)
def test_an_option_that_needs_an_encoder_gets_one_or_is_refused(scale, fitting, options, cause):
    assert not scale(fitting, "a.mp4", **{"size": "100%"} | options).output.video_copied
    with pytest.raises(InvalidOption, match=cause):
        scale(fitting, "b.mp4", video="copy", **options)


@pytest.mark.parametrize(
    ("arguments", "output", "options"),
    [
        (FITS, "a.mp4", {"video": "encode"}),
        (FITS, "a.mp4", {"kernel": "bicubic"}),
        (f"{FITS} -vf noise=alls=40:allf=t -crf 10", "a.mp4", {}),
        (f"{FITS} -pix_fmt yuv444p", "a.mp4", {}),
        (f"{FITS} -vf setsar=4/3", "a.mp4", {}),
        (f"{FITS} -vf setfield=tff -flags +ildct", "a.mp4", {}),
        (f"{PICTURE.replace('d=2', 'd=6')} {ENCODERS['h264']} -g 250", "a.m3u8", {}),
    ],
    ids=["told to", "a kernel", "heavy", "4:4:4", "anamorphic", "interlaced", "long segments"],
)
def test_video_that_does_not_fit_is_encoded(scale, make, arguments, output, options):
    source = make("a.mp4", arguments)
    assert not scale(source, output, size="100%", **options).output.video_copied
    assert pictures(output) != pictures(source)


def test_hls_whose_audio_outlasts_its_video_is_encoded_to_the_end(scale, make):
    source = make("a.mp4", PICTURE, NOISE.replace("d=2", "d=4"), ENCODERS["h264"])
    assert scale(source, "a.mp4", size="100%").output.video_copied
    assert scale(source, "a.m3u8", size="100%").output.frames == pytest.approx(100, abs=1)


def test_a_turned_video_is_copied_only_if_asked_and_stays_upright(scale, make, fitting):
    source = make("turned.mp4", "-display_rotation 90 -i", fitting, "-c copy")
    assert not scale(source, "a.mp4", size="100%").output.video_copied
    copy = scale(source, "b.mp4", video="copy").output
    assert (copy.width, copy.height) == (128, 192) and pictures("b.mp4") == pictures(source)


@pytest.mark.parametrize("video", ["auto", "copy"])
@pytest.mark.parametrize("container", ["mp4", "mkv"])
def test_a_file_that_is_cut_short_still_fails(anywhere, make, container, video):
    data = make(f"a.{container}", FITS, "-movflags faststart" * (container == "mp4")).read_bytes()
    Path("cut").write_bytes(data[: len(data) * 2 // 3 - 50])
    with pytest.raises(BadInput) as caught:
        anywhere(Path("cut"), "a.mp4", size="100%", video=video)
    assert caught.value.reason == "DAMAGED_INPUT" and not Path("a.mp4").exists()


def test_a_capture_that_stops_inside_a_frame_is_encoded_with_a_warning(scale, make):
    data = make("a.ts", FITS).read_bytes()
    result = scale(data[: len(data) * 2 // 3 - 50], "a.mp4", size="100%")
    assert not result.output.video_copied and "FRAMES_SKIPPED" in {each.code for each in result.warnings}


def test_a_hole_in_the_video_is_not_copied(scale, make):
    data = bytearray(make("a.mp4", PICTURE, ENCODERS["h264"]).read_bytes())
    data[len(data) // 3 : len(data) // 3 + 512] = bytes(512)
    with pytest.raises(BadInput):
        scale(bytes(data), "a.mp4", size="100%")


def test_probe_says_whether_the_video_would_be_copied(remote, fitting):
    for client in (LocalClient(), remote):
        copied, encoded = (client.probe(fitting, size=size).outputs[0] for size in ("100%", "50%"))
        assert copied.video_copied and list(copied.steps) == ["copy the video as it is"]
        assert not encoded.video_copied


def test_a_pipe_is_copied_if_asked(scale, make):
    source = make("a.ts", FITS)
    assert scale(Pipe(source.read_bytes()), "a.mp4", video="copy").output.video_copied
    assert pictures("a.mp4") == pictures(source)


def test_audio_is_converted_and_pictures_are_made_beside_a_copy(scale, make):
    source = make("a.mov", FITS, "-c:a pcm_s16le")
    outputs = [{"path": "a.mp4"}, {"path": "a.png", "at": 1}, {"path": "a.gif", "duration": 0.4}]
    result = scale(source, outputs=outputs, web=True)
    assert [each.frames for each in result.outputs] == [50, 1, 10] and packets("a.mp4") == packets(source)
    assert ffmpeg.streams("a.mp4") == ["h264", "aac"]
    assert ffmpeg.lag(ffmpeg.audio("a.mp4"), ffmpeg.audio(source)) == pytest.approx(0, abs=0.002)
    assert result.outputs[1].sha256 == scale(source, "b.png", at=1).output.sha256


def test_a_copy_for_the_public_has_no_location(scale, make):
    tagged = make("a.mp4", FITS, "-metadata location=+48.8584+002.2945/")
    assert scale(tagged, "a.mp4", web=True).output.video_copied
    assert "48.8584" in ffmpeg.header(tagged) and "48.8584" not in ffmpeg.header("a.mp4")

    message = "h264_metadata=sei_user_data=086f3693-b7b3-4f2c-9653-21492feee5b8+GPS48.8584"
    in_frames = make("a.mp4", FITS, f"-bsf:v {message}")
    assert scale(in_frames, "private.mp4", size="100%").output.video_copied
    scale(in_frames, "public.mp4", web=True)
    assert [b"GPS48" in Path(each).read_bytes() for each in ("private.mp4", "public.mp4")] == [True, False]


@pytest.mark.parametrize("output", ["a.mp4", "a.mov"])
@pytest.mark.parametrize(
    "name",
    ["ambient.mov", "captions.mp4", "dolby_vision.mp4", "hdr10plus.mp4", "side_by_side.mp4", "sphere.mp4"],
)
def test_a_copy_keeps_what_goes_with_the_picture(scale, test_data, name, output):
    source = test_data / "faults" / name
    judge(contents.read(source), Path(output), scale(source, output, video="copy"))


def test_what_only_an_encoder_can_keep_is_not_lost_by_default(scale, make, test_data):
    source = make("a.mp4", "-i", test_data / "faults/ambient.mov", ENCODERS["hevc"], "-crf 45")
    assert scale(source, "a.mp4", size="100%").output.video_copied
    result = scale(source, "a.mkv", size="100%")
    assert not result.output.video_copied
    judge(contents.read(source), Path("a.mkv"), result)


def test_a_copy_has_its_colour_profile_once(scale, test_data):
    scale(test_data / "faults/icc_p3.mp4", "a.mp4", video="copy")
    assert Path("a.mp4").read_bytes().count(b"colrprof") == 1
