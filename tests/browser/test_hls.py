"""What hls.js makes of languages, subtitles and live streams, and the example page."""

import shutil
import subprocess

import pytest

from framescale.local import LocalClient
from tests.browser.chromium import SITE, chromium, play_each
from tests.cli.command import framescale, start
from tests.matrix.kinds import Workshop, captioned
from tests.media.jobs import H264
from tests.server.running import PATIENCE

CUES = (
    "1\n00:00:01,000 --> 00:00:02,000\nOne & <i>two</i>\n\n2\n00:00:05,500 --> 00:00:06,500\nAcross a cut\n"
)


@pytest.mark.parametrize("codec", ["h264", "av1"])
def test_audio_languages_and_subtitles(make, tmp_path, codec):
    (cues := tmp_path / "cues.srt").write_text(CUES)
    inputs = "-f lavfi -i testsrc2=s=640x360:d=8 -f lavfi -i sine=440:d=8 -f lavfi -i sine=1760:d=8"
    labels = "-metadata:s:a:0 language=eng -metadata:s:a:1 language=fra -metadata:s:s:0 language=deu"
    source = make("a.mkv", inputs, "-i", cues, f"-map 0 -map 1 -map 2 -map 3 {labels} {H264} -c:a ac3")
    options = {"size": "auto", "web": True, "codec": codec, "preset": "ultrafast"}
    LocalClient().scale_video(source, tmp_path / "index.m3u8", **options)
    script = """
    const video = open("index.m3u8"), hls = video.hls, audio = new AudioContext();
    const analyser = new AnalyserNode(audio, {fftSize: 4096, smoothingTimeConstant: 0});
    audio.createMediaElementSource(video).connect(analyser).connect(audio.destination);
    const hears = tone => {
      const levels = new Float32Array(analyser.frequencyBinCount);
      analyser.getFloatFrequencyData(levels);
      const loudest = Math.max(...levels);
      return loudest > -60 && Math.abs(levels.indexOf(loudest) * audio.sampleRate / 4096 - tone) < 30;
    };
    await watch(video, "its start", () => video.readyState >= 2);
    video.loop = true;
    await video.play();
    await watch(video, "English", () => hears(440));
    hls.audioTrack = hls.audioTracks.findIndex(each => each.lang == "fr");
    await watch(video, "French", () => hears(1760));
    video.pause();
    hls.subtitleTrack = 0;
    const track = [...video.textTracks].find(each => each.language == "de"), shown = [];
    for (const time of [1.5, 6.2]) {
      video.currentTime = time;
      await watch(video, "a cue", () => !video.seeking && track.activeCues?.[0]?.endTime > time);
      const cues = [...track.activeCues];
      shown.push(cues.map(cue => [cue.startTime, cue.endTime, cue.getCueAsHTML().textContent]));
    }
    const languages = hls.audioTracks.map(each => each.lang);
    await report({languages, levels: hls.levels.length, shown, mode: track.mode});
    """
    with chromium(tmp_path, script) as next_report:
        report = next_report()
    assert (report["languages"], report["levels"], report["mode"]) == (["en", "fr"], 2, "showing")
    (first,), (second,) = report["shown"]
    assert (first[2], second[2]) == ("One & two", "Across a cut")
    assert first[:2] + second[:2] == pytest.approx([1, 2, 5.5, 6.5], abs=0.1)


@pytest.mark.parametrize("remote", [False, True])
def test_a_viewer_joins_while_the_input_is_still_arriving(make, tmp_path, request, remote):
    data = make(
        "a.ts", f"-f lavfi -i testsrc2=s=640x360:d=9 -f lavfi -i sine=d=9 {H264} -c:a aac"
    ).read_bytes()
    where = ["--server", request.getfixturevalue("server").address] if remote else []
    script = """
    await until("the playlist", async () => (await fetch("live/index.m3u8")).ok);
    const video = open("live/index.m3u8");
    await watch(video, "its start", () => video.readyState >= 2);
    const began = video.currentTime;
    await video.play();
    await watch(video, "it to play", () => video.currentTime > began + 0.5);
    await report({live: video.hls.latestLevelDetails.live, audio: video.webkitAudioDecodedByteCount > 0});
    video.playbackRate = 4;
    await watch(video, "its end", () => video.ended);
    await report({end: video.currentTime});
    """
    words = ("scale", "-", tmp_path / "live/index.m3u8", "--size", "auto", "--web", "--live", *where)
    with start(*words, stdin=subprocess.PIPE) as command, chromium(tmp_path, script) as next_report:
        try:
            command.stdin.write(data[: len(data) * 3 // 4])
            command.stdin.flush()
            assert next_report() == {"live": True, "audio": True} and command.poll() is None
            command.communicate(data[len(data) * 3 // 4 :], timeout=PATIENCE)
            assert command.returncode == 0 and next_report()["end"] == pytest.approx(9, abs=0.2)
        finally:
            command.kill()


def test_the_example_page_plays_with_seek_previews(make, tmp_path, monkeypatch):
    colors = {"red": [255, 0, 0], "lime": [0, 255, 0], "blue": [0, 0, 255], "yellow": [255, 255, 0]}
    scenes = "".join(f"color={name}:s=640x360:d=1[{name}];" for name in colors)
    joined = scenes + "".join(f"[{name}]" for name in colors) + "concat=4"
    source = make("a.mp4", f"-f lavfi -i {joined} -f lavfi -i sine=d=4 {H264} -colorspace smpte170m")
    shutil.copy(SITE / "index.html", tmp_path)
    (tmp_path / "node_modules").symlink_to(SITE / "node_modules")
    monkeypatch.chdir(tmp_path)
    framescale("scale", source, "--job", SITE / "site.toml")
    script = """
    const frame = document.createElement("iframe");
    Object.assign(frame, {src: "index.html", width: 700, height: 600});
    document.body.append(frame);
    const element = id => frame.contentDocument.getElementById(id);
    await until("the page", () =>
      element("player")?.readyState >= 2 && element("previews").track.cues?.length);
    const [player, seek, preview] = ["player", "seek", "preview"].map(element);
    const bar = seek.getBoundingClientRect();
    const loaded = async src => {
      const image = Object.assign(new Image(), {src});
      await image.decode();
      return image;
    };
    const previews = [];
    for (const time of [2.5, 0.5, 3.5, 1.5]) {
      seek.dispatchEvent(new PointerEvent("pointermove", {clientX: bar.left + bar.width * time / 4}));
      const style = frame.contentWindow.getComputedStyle(preview), box = preview.getBoundingClientRect();
      const [x, y] = style.backgroundPosition.split(" ").map(parseFloat);
      const sheet = await loaded(style.backgroundImage.slice(5, -2));
      previews.push([box.width, box.height, ...colorOf(sheet, box.width / 2 - x, box.height / 2 - y)]);
    }
    seek.value = 0.625;
    seek.dispatchEvent(new Event("input"));
    await until("the seek", () => !player.seeking && colorOf(player, 20, 20)[2] > 200);
    await player.play();
    await until("the end", () => player.ended);
    const poster = (await loaded(player.poster)).width;
    await report({previews, poster, teaser: element("teaser").naturalWidth});
    """
    with chromium(tmp_path, script) as next_report:
        report = next_report()
    hovered = [colors[name] for name in ("blue", "red", "yellow", "lime")]
    assert report["previews"] == [pytest.approx([160, 90, *color], abs=40) for color in hovered]
    assert (report["poster"], report["teaser"]) == (640, 320)


def test_audio_and_video_that_start_or_end_apart_play_whole(make, tmp_path):
    spans = {
        "late_video": (0.8, 1, 0, 1.8),
        "late_audio": (0, 2, 1, 1),
        "short_audio": (0, 7, 0, 0.5),
        "long_audio": (0, 0.5, 0, 2),
    }
    for name, (video_at, video, audio_at, audio) in spans.items():
        picture = f"-itsoffset {video_at} -f lavfi -i testsrc2=s=640x360:d={video}"
        tone = f"-itsoffset {audio_at} -f lavfi -i sine=d={audio}"
        source = make(f"{name}.mkv", f"{picture} {tone}", H264, "-c:a flac -copyts")
        LocalClient().scale_video(
            source, tmp_path / f"{name}.m3u8", size="auto", web=True, preset="ultrafast"
        )
    reports = play_each(tmp_path, [f"{name}.m3u8" for name in spans]).values()
    assert [(each["error"], each["audio"]) for each in reports] == [(None, True)] * 4
    assert [each["end"] for each in reports] == pytest.approx([1.8, 2, 7, 2], abs=0.1)


@pytest.mark.parametrize("options", [{}, {"fps": 12}], ids=str)
def test_closed_captions_are_shown(make, tmp_path, options):
    source = captioned(Workshop(make, tmp_path))
    LocalClient().scale_video(source, tmp_path / "index.m3u8", size="auto", web=True, **options)
    script = """
    const video = open("index.m3u8"), shown = [];
    await watch(video, "the captions", () => video.textTracks[0]);
    const track = video.textTracks[0];
    track.mode = "showing";
    for (const time of [0.8, 1.8]) {
      video.currentTime = time;
      await watch(video, "a cue", () => !video.seeking && track.activeCues?.[0]?.endTime > time);
      shown.push(track.activeCues[0].text.trim());
    }
    await report({kind: track.kind, shown});
    """
    with chromium(tmp_path, script) as next_report:
        assert next_report() == {"kind": "captions", "shown": ["LINE NUMBER 0", "LINE NUMBER 1"]}


def test_one_picture_stays_on_screen_to_the_end_of_its_sound(make, tmp_path):
    source = make("a.mp4", "-f lavfi -i color=red:s=320x180:d=0.04 -f lavfi -i sine=d=14", H264)
    LocalClient().scale_video(source, tmp_path / "a.m3u8", size="auto", web=True)
    (report,) = play_each(tmp_path, ["a.m3u8"]).values()
    assert (report["error"], report["audio"], report["end"]) == (None, True, pytest.approx(14, abs=0.1))
