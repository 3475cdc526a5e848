"""What goes with the picture stays true, or goes."""

import re
import struct

import av
import pytest

from tests.matrix import contents, parts, rfc8216
from tests.matrix.kinds import KINDS, captioned, plain, with_boxes, with_messages
from tests.matrix.parts import H264, picture
from tests.media import ffmpeg


def of_frames(path, name, **options):
    """As FFmpeg's decoder gives it."""
    with av.open(path) as container:
        container.streams.video[0].codec_context.options = options
        frames = container.decode(video=0)
        return [b"".join(bytes(e) for e in frame.side_data[:] if e.type.name == name) for frame in frames]


def meaningful(captions):
    """The triplets of each of CEA-608's fields, and of CEA-708, without the padding."""
    data = b"".join(captions)
    triplets = [data[at : at + 3] for at in range(0, len(data), 3) if data[at + 1 : at + 3] != b"\x80\x80"]
    return [[each for each in triplets if each[0] in kinds] for kinds in (b"\xfc", b"\xfd", b"\xfe\xff")]


@pytest.mark.parametrize("name", ["a.mp4", "a.ts", "a.m3u8"])
@pytest.mark.parametrize("options", [{}, {"fps": 12}, {"fps": 60}], ids=str)
def test_the_given_captions_stay(scale, fault, name, options):
    done = scale(fault("captions.mp4"), name, **options)
    assert [text for _, _, text in contents.captions(done.path)] == ["HELLO WORLD"] and not done.warnings


@pytest.mark.parametrize(
    ("codec", "fps"),
    [*(("h264", each) for each in (None, 2, 24, 50, 60)), ("hevc", 2), ("av1", 7), ("av1", 60)],
)
def test_no_byte_of_captions_is_lost_or_repeated_at_any_rate(scale, shop, codec, fps):
    done = scale(captioned(shop), codec=codec, fps=fps, preset="ultrafast")
    found = of_frames(done.path, "A53_CC")
    assert meaningful(found) == meaningful(map(parts.caption_triplets, range(90)))
    assert done.is_split_if_asked
    if fps == 60:  # As broadcasts need them.
        assert {len(each) for each in found} == {30}


@pytest.mark.parametrize("interlace", ["deinterlace", "telecine"])
def test_captions_cross_the_deinterlacer(scale, shop, interlace):
    source = shop(
        "a.ts", "-i", captioned(shop), "-vf setfield=tff -flags +ildct+ilme -c:v mpeg2video -g 15 -an"
    )
    found = of_frames(scale(source, interlace=interlace).path, "A53_CC")
    assert len(found) == (180 if interlace == "deinterlace" else 72)
    assert meaningful(found) == meaningful(map(parts.caption_triplets, range(90)))


def test_every_rung_has_the_captions(scale, shop):
    source = shop("a.mp4", "-i", captioned(shop), "-vf scale=768:432", H264, "-g 15")
    done = scale(source, "a.m3u8", size="auto", preset="ultrafast")
    variants = rfc8216.check(done.path)
    assert [each["CLOSED-CAPTIONS"] for each in variants] == ["captions"] * 3
    for each in variants:
        assert meaningful(of_frames(done.path.parent / each["next"], "A53_CC"))[2] == [
            bytes((255, 1, n)) for n in range(90)
        ]


@pytest.mark.parametrize(("name", "options"), [("a.webm", {}), ("a.mov", {"codec": "prores"})])
def test_captions_become_subtitles_beside_a_codec_that_has_no_place_for_them(scale, shop, name, options):
    done = scale(captioned(shop), name, **options)
    (cues,) = contents.read(done.path).cues
    assert [(round(start, 1), text.strip()) for start, _, text in cues] == [
        (n + 0.3, f"LINE NUMBER {n}") for n in range(3)
    ]
    assert "SUBTITLE_DROPPED" not in done.warnings


def marks(path):
    return set(re.findall(r"(equirectangular|side by side|right eye first)", ffmpeg.header(path)))


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.mp4", {}), ("a.mp4", {"streamed": True}), ("a.mov", {}), ("a.mkv", {}), ("a.webm", {"web": True})],
)
def test_the_marks_of_360_degrees_and_of_3d_stay(scale, fault, shop, name, options):
    for source in (fault("sphere.mp4"), fault("side_by_side.mp4"), KINDS["side by side"].make(shop)):
        done = scale(source, name, **options)
        assert marks(done.path) == marks(source) != set() and "DATA_DROPPED" not in done.warnings
        assert contents.read(done.path).errors == [] and b"\x7f" * 8 not in done.path.read_bytes()


@pytest.mark.parametrize(
    "options",
    [{"crop": "0,0,48,64"}, {"size": "96x96", "fit": "pad"}, {"rotate": 180}, {"rotate": 5}],
    ids=str,
)
@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_a_crop_bars_or_a_turn_make_the_marks_untrue(scale, shop, name, options):
    for kind in ("360 degrees", "side by side"):
        assert contents.side_data_of(scale(KINDS[kind].make(shop), name, **options).path) == {}


def test_the_active_format_stays_while_the_picture_is_whole(scale, shop):
    source = with_messages("h264", lambda _: b"\xb5\x00\x31DTG1\x41\xfa", 0.2)(shop)
    assert of_frames(scale(source).path, "AFD") == [b"\x0a"] * 5
    assert of_frames(scale(source, crop="0,0,48,64").path, "AFD") == [b""] * 5


def test_the_padding_of_a_cube_is_scaled(scale, shop):
    cube = parts.SPHERE.replace(parts.box(b"equi", bytes(20)), parts.box(b"cbmp", struct.pack(">8xI8x", 8)))
    assert "[pad 4]" in ffmpeg.header(scale(with_boxes(plain, b"avc1", cube)(shop)).path)


def test_the_order_of_the_eyes_stays(scale, shop):
    source = shop("a.mkv", picture(0.2), H264, "-metadata:s:v stereo_mode=right_left")
    assert "(inverted)" in contents.side_data_of(scale(source).path)["3D"][0]


@pytest.mark.parametrize("name", ["a.mp4", "a.mov", "a.mkv", "a.ts", "a.m3u8"])
def test_the_ambient_light_stays(scale, fault, name):
    path = scale(fault("ambient.mov"), name).path
    assert "illuminance=314.0" in contents.side_data_of(path)["ambient"][0]
    assert b"amve" in path.read_bytes() or path.suffix not in (".mp4", ".mov")


@pytest.mark.parametrize("name", ["ambient.mov", "hdr10plus.mp4", "dolby_vision.mp4"])
def test_no_metadata_of_hdr_outlives_tone_mapping(scale, fault, name):
    done = scale(fault(name), web=True, size="180p")
    assert contents.side_data_of(done.path) == {} and "DOVI" not in ffmpeg.header(done.path)
    assert list(done.warnings) == ["TONE_MAPPED"]


@pytest.mark.parametrize("codec", ["hevc", "av1"])
def test_each_frame_keeps_its_own_hdr10_plus(scale, fault, shop, codec):
    given = fault("hdr10plus.mp4")
    assert (
        contents.side_data_of(scale(given, codec=codec).path)["HDR10+"]
        == contents.side_data_of(given)["HDR10+"]
    )
    source = KINDS["HDR10+"].make(shop)
    done = scale(source, codec=codec, max_fps=15)
    assert contents.side_data_of(done.path)["HDR10+"] == contents.side_data_of(source)["HDR10+"][::2]


def test_the_windows_of_hdr10_plus_are_scaled(scale, shop):
    source = with_messages("hevc", lambda frame: parts.hdr10_plus(frame, (20, 10, 60, 40)), 0.2)(shop)
    line = contents.side_data_of(scale(source).path)["HDR10+"][0]
    place = re.findall(r"(?:corner|center_of_ellipse): \( *([\d.]+), *([\d.]+)\)", line)
    assert [tuple(map(float, each)) for each in place][:1] == [(10, 5)] and "num_windows: 2" in line
    assert "num_windows: 1" in contents.side_data_of(scale(source, crop="0,0,48,64").path)["HDR10+"][0]


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.mp4", {}), ("a.mov", {}), ("a.mkv", {}), ("a.mp4", {"streamed": True}), ("a.mp4", {"codec": "av1"})],
)
def test_dolby_vision_stays(scale, fault, name, options):
    done = scale(source := fault("dolby_vision.mp4"), name, size="180p", preset="ultrafast", **options)
    profile = 10 if "codec" in options else 8
    assert re.search(
        f"profile: {profile}, level: 1, rpu flag: 1, el flag: 0, bl flag: 1, compatibility id: 4",
        ffmpeg.header(done.path),
    )
    assert contents.side_data_of(done.path)["Dolby Vision"] == contents.side_data_of(source)["Dolby Vision"]
    assert set(done.warnings) <= {"NOT_FOR_BROWSERS"} and "rotation" not in ffmpeg.header(done.path)
    if profile == 8:
        assert of_frames(done.path, "DOVI_RPU_BUFFER") == of_frames(source, "DOVI_RPU_BUFFER")


def active_area(path):
    """Left, right, top and bottom of each frame, from an RPU whose checksum FFmpeg has found right."""
    found = set()
    for parsed in of_frames(path, "DOVI_METADATA", err_detect="crccheck+explode"):
        offset, size, count = struct.unpack_from("NNi", parsed, 24)
        found |= {
            struct.unpack_from("4H", parsed, at + 4)
            for at in range(offset, offset + size * count, size)
            if parsed[at] == 5
        }
    return found


def with_bars(shop, source):
    """Adds a block of level 5 to each RPU, behind its only block, which is of level 1 and has 53 bits."""

    def longer(found):
        body = found[1].replace(b"\0\0\3", b"\0\0")[1:-5]
        head, block = (f"{int.from_bytes(part):0{8 * len(part)}b}" for part in (body[:-7], body[-7:]))
        count = head.rindex("1")  # The number of blocks goes from 010 to 011.
        head = head[: count + 1] + "1" + head[count + 2 :]
        bars = (13, 0), (13, 0), (13, 60), (13, 120), (4, 0)
        body = parts.bits((len(head) + 53, int(head + block[:53], 2)), (7, 8), (8, 5), *bars)
        checksum = 0xFFFFFFFF
        for bit in f"{int.from_bytes(body):0{8 * len(body)}b}":
            checksum = (checksum << 1 & 0xFFFFFFFF) ^ 0x04C11DB7 * (checksum >> 31 != int(bit))
        return b"\0\0\1\x7c\1" + re.sub(
            b"\0\0(?=[\0-\3])", b"\0\0\3", b"\x19" + body + checksum.to_bytes(4) + b"\x80"
        )

    bare = shop("a.hevc", "-i", source, "-c:v copy").read_bytes()
    bare = re.sub(b"\0\0\1\\|\1(.*?\x80)(?=\0\0\0?\1|\\Z)", longer, bare, flags=re.S)
    record = parts.box(b"dvvC", bytes((1, 0, 8 << 1, 4 << 3 | 5, 4 << 4)), bytes(19))
    movie = shop("a.mp4", "-i", shop.written("a.hevc", bare), "-c copy")
    return with_boxes(lambda _: movie, b"hev1", record)(shop)


def test_the_bars_that_dolby_vision_states_follow_the_picture(scale, shop, fault):
    source = with_bars(shop, fault("dolby_vision.mp4"))
    padded = scale(source, "padded.mp4", size="320x320", fit="pad", preset="ultrafast").path
    assert active_area(source) == {(0, 0, 60, 120)} and active_area(padded) == {(0, 0, 80, 90)}
    assert active_area(scale(padded).path) == {(0, 0, 40, 45)}
    assert active_area(scale(padded, size="100%", crop="0,30,320,290", rotate=90).path) == {(90, 50, 0, 0)}


def test_what_an_output_has_no_place_for_is_warned_of(scale, fault):
    assert "360°" in scale(fault("sphere.mp4"), "a.ts").warnings["DATA_DROPPED"]
    assert "HDR10+" in scale(fault("hdr10plus.mp4"), "a.mov", codec="prores").warnings["HDR_METADATA_DROPPED"]


def cover_of(path):
    return ffmpeg.ffmpeg("-i", path, "-map 0:v:disp:attached_pic -c copy -f image2pipe -").stdout


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {}),
        ("a.mp4", {"streamed": True, "start": 0.4}),
        ("a.mov", {}),
        ("a.mkv", {}),
        ("a.mp4", {"web": True}),
    ],
)
def test_the_cover_stays(scale, fault, test_data, name, options):
    for source in (fault("cover.mp4"), test_data / "media/coverart_h264_aac.mkv"):
        done = scale(source, name, **options)
        assert cover_of(done.path) == cover_of(source) != b"" and "COVER_ART_DROPPED" not in done.warnings
        assert contents.read(done.path).errors == []


def test_a_refusal_for_size_names_the_fonts(refusal, fault):
    message = str(refusal(fault("fonts_fill_the_limit.mkv"), "refused.mkv", max_file_size="100kB"))
    assert "fonts" in message and "--audio-bitrate" not in message
