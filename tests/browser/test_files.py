"""Results play and seek in a real browser."""

import shutil

import pytest

from framescale.local import LocalClient
from tests.browser.chromium import chromium, play_each
from tests.extent import WHOLE
from tests.media.jobs import H264, NOISE

# Red, then blue.
SOURCE = f"-f lavfi -i color=red:s=320x180:d=1[a];color=blue:s=320x180:d=1[b];[a][b]concat {NOISE}"


def test_default_mp4_and_webm_play_and_seek(make, tmp_path):
    source = make("deep.mov", SOURCE, "-c:v prores_ks -c:a pcm_s24le")
    for name in ("a.mp4", "a.webm"):
        LocalClient().scale_video(source, tmp_path / name, size="90p")
    script = """
    for (const url of ["a.mp4", "a.webm"]) {
      const video = open(url), colors = [];
      await watch(video, "its start", () => video.readyState >= 2);
      for (const time of [1.5, 0.5]) {
        await showFrameAt(video, time);
        colors.push(...colorOf(video, 20, 20));
      }
      await video.play();
      await watch(video, "its end", () => video.ended);
      const size = [video.videoWidth, video.videoHeight], audio = video.webkitAudioDecodedByteCount > 0;
      await report({size, colors, duration: video.duration, audio});
    }"""
    with chromium(tmp_path, script) as next_report:
        for _ in range(2):
            assert next_report() == {
                "size": [160, 90],
                "colors": pytest.approx([0, 0, 255, 255, 0, 0], abs=30),
                "duration": pytest.approx(2, abs=0.05),
                "audio": True,
            }


def test_what_is_warned_of_does_not_play_and_the_advice_works(make, tmp_path):
    sources = {
        "ac3": make("a.mkv", SOURCE, H264, "-c:a ac3"),
        "hevc": make("b.mkv", SOURCE, H264, "-c:a aac"),
    }
    for name, options in {"ac3": {}, "hevc": {"codec": "hevc"}}.items():
        result = LocalClient().scale_video(sources[name], tmp_path / f"{name}.mp4", size="90p", **options)
        assert [each.code for each in result.warnings] == ["NOT_FOR_BROWSERS"]
        LocalClient().scale_video(sources[name], tmp_path / f"web_{name}.mp4", size="90p", web=True)
    reports = play_each(tmp_path, ["ac3.mp4", "hevc.mp4", "web_ac3.mp4", "web_hevc.mp4"])
    assert [each["video"] and each["audio"] for each in reports.values()] == [False, False, True, True]


def test_a_poster_has_the_colors_in_which_its_video_is_shown(make, tmp_path):
    tagged = "-vf scale=out_color_matrix=bt709,setparams=color_primaries=bt709:color_trc=bt709"
    source = make("a.mp4", "-f lavfi -i color=0x40806a:s=320x180:d=1,format=rgb24", tagged, H264)
    paths = [tmp_path / name for name in ("a.mp4", "a.jpg", "a.png", "a.webp", "a.gif")]
    LocalClient().scale_video(source, outputs=[{"path": each} for each in paths], web=True)
    script = """
    const video = open("a.mp4");
    await watch(video, "its start", () => video.readyState >= 2);
    await showFrameAt(video, 0.5);
    await report({color: colorOf(video, 20, 20)});
    for (const src of ["a.jpg", "a.png", "a.webp", "a.gif"]) {
      const image = Object.assign(new Image(), {src});
      await image.decode();
      await report({color: colorOf(image, 20, 20)});
    }"""
    with chromium(tmp_path, script) as next_report:
        shown, *stills = (next_report()["color"] for _ in paths)
    assert shown == pytest.approx([0x40, 0x80, 0x6A], abs=3) and stills == [pytest.approx(shown, abs=3)] * 4


@pytest.mark.timeout(3600 if WHOLE else 600)
def test_every_real_file_plays_to_its_end_with_web(test_data, tmp_path):
    """As MP4 and as a ladder. Only `scripts/matrix` takes the files whole, and MP4 at their own size."""
    sources = sorted(each for each in (test_data / "media").iterdir() if each.suffix != ".tsv")
    size = {} if WHOLE else {"size": "144p"}
    expected = {}
    for number, source in enumerate(sources):
        # Chromium ends a file of one frame at time 0, so a slow source needs a longer cut.
        cut = {} if WHOLE else {"duration": 3 if "_1fps" in source.name else 0.6}
        names = [f"{number}.mp4", f"{number}/index.m3u8"]
        outputs = [{"path": tmp_path / names[0], **size}, {"path": tmp_path / names[1], "size": "auto"}]
        result = LocalClient().scale_video(source, outputs=outputs, web=True, preset="ultrafast", **cut)
        assert "NOT_FOR_BROWSERS" not in {each.code for each in result.warnings}
        has_audio = any(each.type == "audio" for each in LocalClient().probe(source).source.streams)
        expected |= dict.fromkeys(names, (source.name, result.output.duration_seconds, has_audio))
    for name, report in play_each(tmp_path, expected).items():
        source, seconds, has_audio = expected[name]
        assert (report["error"], report["video"]) == (None, True), (source, name)
        if name.endswith(".mp4") or seconds > 0.1:  # On a busy machine, hls.js may jump so far at the start.
            assert report["audio"] == has_audio, (source, name)
        assert report["end"] > seconds - 0.1, (source, name)


@pytest.mark.parametrize("primaries", ["bt709", "smpte432"])
def test_srgb_and_p3_look_the_same_before_and_after_web(make, tmp_path, primaries):
    green, gray = (f"color={each}:s=80x90:d=1,format=rgb24" for each in ("0x5ab45a", "0x404040"))
    tags = f"scale=out_color_matrix=bt709,setparams=color_primaries={primaries}:color_trc=iec61966-2-1"
    source = make("a.mp4", f"-f lavfi -i {green}[a];{gray}[b];[a][b]hstack -vf {tags}", H264)
    shutil.copy(source, tmp_path / "before.mp4")
    LocalClient().scale_video(source, tmp_path / "after.mp4", web=True)
    script = """
    for (const url of ["before.mp4", "after.mp4"]) {
      const video = open(url);
      await watch(video, "its start", () => video.readyState >= 2);
      await showFrameAt(video, 0.5);
      await report({colors: [...colorOf(video, 40, 40), ...colorOf(video, 120, 40)]});
    }"""
    with chromium(tmp_path, script) as next_report:
        before, after = next_report()["colors"], next_report()["colors"]
    in_srgb = (90, 180, 90) if primaries == "bt709" else (40, 184, 76)
    assert before == pytest.approx([*in_srgb, 64, 64, 64], abs=6) and after == pytest.approx(before, abs=4)
