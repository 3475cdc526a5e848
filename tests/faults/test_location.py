"""An output for the public does not tell where its video was taken."""

import pytest
from PIL import ExifTags, Image

from framescale.client import InvalidOption
from framescale.media.model import location
from tests.matrix import contents
from tests.matrix.kinds import subtitled
from tests.matrix.parts import H264, picture
from tests.media import ffmpeg

SECRETS = {"location_iphone.mov": b"48.8584", "location_gopro.mp4": b"GPS5", "location_drone.mp4": b"47.3769"}
PUBLIC = [("a.mp4", {"web": True}), ("a.webm", {"web": True}), ("a.m3u8", {}), ("a.m3u8", {"codec": "hevc"})]


def everything_in(folder):
    return b"".join(each.read_bytes() for each in folder.iterdir())


@pytest.mark.parametrize("name", SECRETS)
def test_no_public_output_has_it(scale, fault, tmp_path, name):
    for out, options in [*PUBLIC, ("a.jpg", {}), ("a.mkv", {"strip_metadata": True})]:
        assert set(scale(fault(name), out, **options).warnings) <= {
            "AUDIO_ENCODED",
            "COLOR_ASSUMED",
            "NOT_FOR_BROWSERS",
        }
        assert not any(each in everything_in(tmp_path) for each in (SECRETS[name], b"loci", b"gpmd", b"Exif"))


@pytest.mark.parametrize("name", SECRETS)
@pytest.mark.parametrize("options", [{}, {"web": True, "keep_location": True}], ids=str)
def test_other_outputs_keep_it_and_add_nothing(scale, fault, name, options):
    data = scale(fault(name), **options).path.read_bytes()
    assert data.count(SECRETS[name]) == fault(name).read_bytes().count(SECRETS[name]) > 0


def test_tags_lose_only_what_tells_the_place_or_the_camera(scale, shop):
    tags = {"location": "+48.8584+002.2945/", "comment": "GPS 48.85840 N 2.29450 E", "SERIAL_NUMBER": "C3441"}
    written = [
        word for key, value in (tags | {"title": "Paris"}).items() for word in ("-metadata", f"{key}={value}")
    ]
    header = ffmpeg.header(scale(shop("a.mkv", picture(0.2), H264, written), "a.webm", web=True).path)
    assert "Paris" in header and not any(each in header for each in ("48.858", "C3441"))


@pytest.mark.parametrize(("name", "options"), [*PUBLIC[:2], ("a.mkv", {"strip_metadata": True})])
def test_ordinary_subtitles_stay(scale, shop, name, options):
    cues = [
        (0.2, 0.6, "[latitude: 47.376912] [longitude: 8.541711]"),
        (1, 1.5, "It cost 1,500 or 2.125 at home."),
    ]
    found = contents.read(
        scale(subtitled("a.mkv", cues, 2, "-c:a aac -c:s copy").make(shop), name, **options).path
    )
    assert [text for _, _, text in found.cues[0]] == [cues[1][2]]


@pytest.mark.parametrize(
    "text",
    [
        "F/2.8, SS 320, ISO 100, EV 0, GPS (8.5417, 47.3769, 19), D 24.2m",
        "HOME(149.0251,-20.2532) 2017.08.05 14:11:51",
        "gsensori,4,512,-022,016,010;GPRMC,141138.000,A,5130.4321,N,00007.6543,W,0.00",
        "51°30'26\"N 0°07'39\"W 42 km/h",
        "+48.8584+002.2945+035.000/",
    ],
)
def test_coordinates_are_recognised_as_cameras_write_them(text):
    assert location.is_in_text(text)


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.webp"])
def test_a_still_gets_the_position_if_it_is_asked_for(scale, fault, name):
    gps = (
        Image.open(scale(fault("location_iphone.mov"), name, keep_location=True).path)
        .getexif()
        .get_ifd(0x8825)
    )
    degrees = [sum(float(part) / 60**power for power, part in enumerate(gps[tag])) for tag in (2, 4)]
    assert (gps[1], gps[3], degrees) == ("N", "E", pytest.approx([48.8584, 2.2945]))


def test_a_cover_loses_its_own_position(scale, shop, tmp_path):
    exif = Image.Exif()
    exif[ExifTags.IFD.GPSInfo] = {ExifTags.GPS.GPSAreaInformation: b"at my house"}
    Image.new("RGB", (32, 32), "teal").save(cover := tmp_path / "cover.jpg", exif=exif)
    source = shop(
        "a.mp4", picture(0.2), "-i", cover, f"-map 0 -map 1 {H264} -c:v:1 copy -disposition:1 attached_pic"
    )
    assert b"at my house" in scale(source).path.read_bytes()
    path = scale(source, web=True).path
    assert b"at my house" not in path.read_bytes() and ffmpeg.streams(path) == ["h264", "mjpeg"]


def test_keeping_and_stripping_contradict_each_other(refusal, shop):
    error = refusal(shop("a.mp4", picture(0.2), H264), keep_location=True, strip_metadata=True)
    assert isinstance(error, InvalidOption) and "--keep-location" in str(error)
