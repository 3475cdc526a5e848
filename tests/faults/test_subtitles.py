"""Viewers read the words of subtitles, exactly."""

import html
import re

import av
import pytest

from framescale.media.bitstream import cue_text, ttml
from tests.matrix import contents, parts, rfc8216
from tests.matrix.parts import H264, picture
from tests.media import ffmpeg

OUTPUTS = pytest.mark.parametrize("name", ["a.mp4", "a.webm", "a.m3u8"])


def words(path):
    """Of each cue, read from the bytes: FFmpeg would take them through ASS."""
    if path.suffix == ".m3u8":
        return [text for _, _, text in sorted(rfc8216.cues(path, 0)[0])]
    with av.open(path) as container:
        samples = [bytes(each) for each in container.demux(subtitles=0) if each.size > 2]
    if path.suffix == ".webm":
        return [html.unescape(re.sub("<.*?>", "", each.decode())) for each in samples]
    return [each[2 : 2 + int.from_bytes(each[:2])].decode() for each in samples]


@OUTPUTS
def test_drawings_comments_and_escapes_of_ass_are_not_shown(scale, fault, name):
    expected = ["Good morning.", "Bakery", "Two\xa0loaves,\nplease."]
    assert words(scale(fault("subtitles_with_drawings.mkv"), name).path) == expected


@OUTPUTS
@pytest.mark.parametrize(
    ("extension", "written", "expected"),
    [
        (
            "vtt",
            "<v Ann>Two&nbsp;{loaves} &amp; <i>1 &lt; 2</i> C:\\new</v>",
            "Two\xa0{loaves} & 1 < 2 C:\\new",
        ),
        ("srt", "{\\an8}<I>1 < 2</I> & <John> <3 {x} a --> b &amp;", "1 < 2 & <John> <3 {x} a --> b &amp;"),
    ],
    ids=["WebVTT", "SubRip"],
)
def test_signs_that_are_markup_elsewhere_stay_words(scale, shop, name, extension, written, expected):
    text = parts.srt([(0.2, 0.8, written)])
    text = b"WEBVTT\n\n" + text.replace(b",", b".") if extension == "vtt" else text
    source = shop("a.mkv", picture(1), "-i", shop.written(f"a.{extension}", text), H264, "-c:s copy")
    assert words(scale(source, name).path) == [expected]


@pytest.mark.parametrize("name", ["a.mp4", "a.webm"])
def test_emphasis_stays(scale, shop, name):
    cue = "Ça <b>va</b> <i>très</i> <u>bien</u>"
    source = shop(
        "a.mkv", picture(1), "-i", shop.written("a.srt", parts.srt([(0.2, 0.8, cue)])), H264, "-c:s ass"
    )
    there = scale(source, name).path
    for path in (there, scale(there, "back.mkv").path):
        assert cue in ffmpeg.ffmpeg("-i", path, "-map 0:s -f srt -").stdout.decode()


def test_words_that_look_like_a_tag_are_not_one_in_subrip():
    written = cue_text.to_subrip([cue_text.Run("<i> {\\an8} 1 < 2")]).decode()
    assert cue_text.words(cue_text.from_subrip(written)).replace("\u2060", "") == "<i> {\\an8} 1 < 2"


@pytest.mark.parametrize("name", ["a.mov", "a.mp4", "a.mkv"])
@pytest.mark.parametrize(
    ("source", "text"), [("caption_track.mov", "HELLO WORLD"), ("ttml.mp4", "Hello world")]
)
def test_tracks_of_captions_and_of_ttml_are_copied_or_converted(scale, fault, name, source, text):
    done = scale(fault(source), name)
    found = ffmpeg.ffmpeg("-i", done.path, "-map 0:s -f srt -").stdout.decode()
    assert text in found and re.search(r"00:00:00,(165|200) -->", found) and not done.warnings


def test_ttml_is_read_with_its_times_lines_and_styles():
    document = b"""<tt xmlns="http://www.w3.org/ns/ttml" xmlns:s="http://www.w3.org/ns/ttml#styling"
        xmlns:p="http://www.w3.org/ns/ttml#parameter" p:tickRate="10" p:frameRate="25">
      <head><styling><style xml:id="voice" s:fontStyle="italic"/></styling></head>
      <body><div begin="1s">
        <p begin="00:00:02:05" dur="500ms">
          One &amp; <span style="voice">two</span> <br/>
          three
        </p>
        <p><span begin="5t" end="10t">first</span></p>
      </div></body></tt>"""
    found = [(start, end, cue_text.to_webvtt(runs)) for start, end, runs in ttml.cues(document)]
    assert found == [
        (1.5, 2, b"first"),
        (pytest.approx(3.2), pytest.approx(3.7), b"One &amp; <i>two</i>\nthree"),
    ]


@pytest.mark.parametrize(
    "document",
    [b"<tt>", b'<!DOCTYPE tt [<!ENTITY a "b">]><tt/>', b"<div>" * 5000 + b"</div>" * 5000],
    ids=len,
)
def test_what_is_no_ttml_is_an_error(document):
    with pytest.raises(ValueError):
        ttml.cues(document)


def test_vobsub_stays_in_mp4(scale, fault):
    def packets(path):
        listing = ffmpeg.ffmpeg("-i", path, "-map 0:s -c copy -f framecrc -").stdout.decode()
        return re.findall(r"^0,.*, +(\d+, 0x\w+)", listing, re.M)

    done = scale(fault("vobsub.mp4"))
    assert packets(done.path) == packets(fault("vobsub.mp4")) != [] and contents.read(done.path).errors == []


def renditions(done):
    rfc8216.check(done.path)
    return rfc8216.tags(done.path.read_text(), "EXT-X-MEDIA")


def test_a_full_and_a_forced_track_are_both_offered(scale, fault):
    found = renditions(scale(fault("forced_and_full_subtitles.mkv"), "a.m3u8"))
    assert [(each["AUTOSELECT"], each.get("FORCED")) for each in found] == [("YES", None), ("YES", "YES")]


def test_titles_are_the_names_of_tracks(scale, fault):
    found = renditions(scale(fault("titled_tracks.mkv"), "a.m3u8"))
    assert [(each["NAME"], each["AUTOSELECT"]) for each in found] == [
        ("Director talks", "NO"),
        ("Main mix", "YES"),
    ]


def test_a_title_cannot_alter_the_playlist(scale, shop):
    title = ["-metadata:s:a", 'title=a",URI="x\r\n#EXT-X-ENDLIST {$v}']
    source = shop("a.mkv", picture(1), parts.tones(1), "-map 0 -map 1 -map 1", H264, "-c:a aac", title)
    names = [each["NAME"] for each in renditions(scale(source, "a.m3u8"))]
    assert names == [f"a',URI='x #EXT-X-ENDLIST ($v) {number}" for number in (1, 2)]
