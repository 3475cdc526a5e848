"""Options as people type them, and advice that works when it is followed."""

import json
import re
from fractions import Fraction
from pathlib import Path

import pytest

from framescale.client import InvalidOption
from framescale.client.specs import frame_spec, video_spec
from framescale.media import MediaError, Size, parse_size
from framescale.server.access import Access
from framescale.server.settings import Settings
from framescale.server.translation import job_spec
from tests.cli.command import framescale, refusal
from tests.server.clips import clip, shape


@pytest.mark.parametrize(
    ("texts", "size"),
    [
        ("4k 4K UHD 2160", Size(short_side=2160)),
        ("1080 1080P FHD", Size(short_side=1080)),
        ("hd720 1280*720 1280X720 1280x720px", Size(1280, 720)),
        ("0.5 .5 0.5x x0.5 1/2 50%", Size(factor=Fraction(1, 2))),
        ("1.5x 1.5", Size(factor=Fraction(3, 2))),
        ("720p30 720p@30 720p30fps", Size(short_side=720, fps=Fraction(30))),
        ("4k59.94", Size(short_side=2160, fps=Fraction(60000, 1001))),
        ("1280x720@25", Size(1280, 720, fps=Fraction(25))),
        ("2x", Size(2)),
    ],
)
def test_sizes(texts, size):
    assert {parse_size(text) for text in texts.split()} == {size}


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        ("1280", ["1280x", "x1280", "1280p"]),
        ("50", ["50%", "50x"]),
        ("2", ["200%"]),
        ("hd", ["720p", "1080p"]),
        ("2k", ["2048x1080", "1440p"]),
        ("720,480", ["720x480", "720p,480p"]),
        ("1280,720", ["1280x720"]),
    ],
)
def test_an_ambiguous_size_names_the_choices(text, choices):
    with pytest.raises(MediaError) as caught:
        job_spec(video_spec({"size": text}))
    for choice in choices:
        assert choice in str(caught.value) and job_spec(video_spec({"size": choice}))


@pytest.mark.parametrize(
    ("option", "texts", "value"),
    [
        ("start", ["1m30s", "1m 30s", "90s", "1.5min", "1:30", "90 seconds", "0h1m30S"], 90),
        ("duration", ["1.5s", "1500ms", "1s500ms"], 1.5),
        ("keyframe_interval", ["2s", "2 sec"], 2),
        ("bitrate", ["2.5Mbps", "2.5 Mbit/s", "2500kbps", "2500Kb/s", "2.5m", "2500000bps"], 2_500_000),
        ("audio_bitrate", ["128k", "128 kbps"], 128_000),
        ("audio_channels", ["stereo", "2", "2.0"], 2),
        ("audio_channels", ["5.1"], 6),
        ("codec", ["H.264", "x264", "AVC", "libx264", "h-264"], "h264"),
        ("codec", ["H.265", "x265", "HEVC"], "hevc"),
        ("codec", ["SVT-AV1", "libaom-av1"], "av1"),
        ("preset", ["FAST", "Fast"], "fast"),
        ("preset", ["very-fast", "Very Fast"], "veryfast"),
        ("pix_fmt", ["YUV420P"], "yuv420p"),
        ("pix_fmt", ["yuv420p10", "YUV420P10LE"], "yuv420p10le"),
        ("fit", ["letterbox", "Pillarbox", "PAD"], "pad"),
        ("fit", ["crop"], "cover"),
        ("audio", ["copy", "COPY"], "copy"),
        ("audio", ["libopus"], "opus"),
        ("format", ["JPEG", ".jpg"], "jpg"),
        ("format", ["m3u8", "HLS"], "hls"),
        ("colorspace", ["BT.709", "rec709"], "bt709"),
        ("interlace", ["IVTC"], "telecine"),
        ("grid", ["top_left", "topleft"], "top-left"),
        ("source_siting", ["top-left"], "topleft"),
        ("rotate", ["90deg", "90°"], 90),
        ("constant_rate", ["29.97", "29.97fps", "ntsc"], Fraction(30000, 1001)),
    ],
)
def test_values(option, texts, value):
    for text in texts:
        job = job_spec(video_spec({"size": "720p", option.replace("constant_rate", "fps"): text}))
        assert getattr(job if hasattr(job, option) else job.outputs[0], option) == value, text


def test_what_stays_refused():
    for option, text in {"start": "1m30", "duration": "3 frames", "bitrate": "2MB/s", "codec": "png"}.items():
        with pytest.raises(InvalidOption, match=f"The {option} must be"):
            video_spec({"size": "720p", option: text})
    assert [each.size for each in video_spec({"size": "1080,720"}).outputs] == ["1080", "720"]
    assert frame_spec({"size": "50%", "matrix": "BT.709", "pix_fmt": "NV12"}).matrix == "bt709"


def test_settings_and_variables_in_quotes():
    quoted = {"FRAMESCALE_LISTEN": '"127.0.0.1:7"', "FRAMESCALE_WORKERS": "'3'", "FRAMESCALE_DATA_DIR": '""'}
    settings = Settings.load({"log_level": "WARN", "result_ttl_seconds": "1h30m"}, quoted)
    assert (str(settings.listen), settings.workers, settings.data_dir) == ("127.0.0.1:7", 3, None)
    assert (settings.log_level, settings.result_ttl_seconds) == ("warning", 5400)
    one, other = "a" * 32, "b" * 32
    lists = (f"{one},{other}", f'"{one},{other}"', f"'{one}','{other}'")
    assert len({Access.load(settings, {"FRAMESCALE_TOKENS": each}).token_digests for each in lists}) == 1


def test_a_clients_variables_in_quotes(server):
    variables = {
        "FRAMESCALE_SERVER": f'"{server.address}"',
        "FRAMESCALE_TLS": "'0'",
        "FRAMESCALE_TLS_CA": '""',
    }
    assert framescale("health", "--wait", "2s", environment=variables)[0] == "SERVING\n"


def test_what_is_probably_not_meant_is_done_with_a_warning(video, where):
    words = ("--size", "60p", "--size", "2x", "--bitrate", "2500")
    errors = framescale("scale", video, "out.mp4", *words, "--quiet", *where)[1].splitlines()
    assert [each.split()[-1] for each in errors] == ["60p,2x.", "200%.", "2500k."]
    assert shape(Path("out.mp4").read_bytes()) == ("2x2", 25)
    assert "did you mean 800k?" in refusal(
        "scale", video, "a.mp4", "--size", "60p", "--bitrate", "800", *where, status=2
    )


@pytest.mark.parametrize(
    ("typed", "ours"),
    [
        ("-vf scale=1280:-2", "--size"),
        ("-c:v libx264", "--codec"),
        ("-b:v:0 2M", "--bitrate"),
        ("-ss 5", "--start"),
        ("-r 30", "--fps"),
        ("-q:v 2", "--quality"),
        ("-hls_time 4", "--keyframe-interval"),
        ("-an", "--audio none"),
    ],
)
def test_ffmpegs_flags_name_ours(typed, ours):
    assert ours in refusal("scale", "a", *typed.split(), "b.mp4", status=2)


def test_all_advice_on_ffmpegs_flags_names_flags_that_exist():
    from framescale.cli import ffmpeg_flags

    named = set(re.findall(r"--[a-z-]+", Path(ffmpeg_flags.__file__).read_text()))
    assert len(named) > 20 and named <= set(re.findall(r"--[a-z-]+", framescale("scale", "--help")[0]))


@pytest.mark.parametrize(
    ("submitted", "name", "made"),
    [
        ("--size 60p,30p --format webm", "out.mp4", ["out_30p.webm", "out_60p.webm"]),
        ("--size 60p,30p --format webm", "{size}.mp4", ["30p.webm", "60p.webm"]),
        ("--size 60p,30p", ".", ["out_30p.mp4", "out_60p.mp4"]),
        ("--format png --at 0,0.5", "%02d.png", ["01.png", "02.png"]),
        ("--size auto", "out.mkv", ["out_120p.mp4"]),
        ("--size 60p,30p --format hls --hls-name s", "{size}.mp4", ["index.m3u8"]),
        ("--format jpg --count 2", "out.png", ["out_1.jpg", "out_2.jpg"]),
    ],
)
def test_the_advice_of_fetch_works(video, server, submitted, name, made):
    there = ("--server", server.address)
    job = framescale("jobs", "submit", video, *submitted.split(), *there)[0].strip()
    advised = re.search(r"fetch it as '(.+?)'", refusal("jobs", "fetch", job, name, *there, status=2))[1]
    framescale("jobs", "fetch", job, advised, "--wait", *there)
    assert sorted(each.name for each in Path().iterdir() if not each.name.startswith("s_")) == made


def test_a_failed_jobs_advice_is_for_submitting_again(server, tmp_path_factory):
    there, cut = ("--server", server.address), tmp_path_factory.mktemp("input") / "cut.mkv"
    cut.write_bytes(clip("mkv")[:-4000])
    job = framescale("jobs", "submit", cut, "--size", "60p", *there)[0].strip()
    for words in (("watch", job), ("fetch", job, "out.mp4")):
        sentence = refusal("jobs", *words, "--quiet", *there)
        assert "--salvage" in sentence and sentence.endswith(", and submit it again.\n")


TOML = """preset = "ultrafast"
[[outputs]]
path = "{size}.mp4"
size = "60p,30p"
max-fps = 15
[[outputs]]
path = "poster.jpg"
"""


def test_a_job_file(video, where):
    Path("job.toml").write_text(TOML)
    result = json.loads(
        framescale("scale", video, "--job", "job.toml", "--duration", "0.4", "--json", *where)[0]
    )
    made = [(each["path"], each["frames"]) for each in result["outputs"]]
    assert made == [("60p.mp4", 5), ("30p.mp4", 5), ("poster.jpg", 1)]
    assert framescale("probe", video, "--job", "job.toml", *where)[0].count("would become") == 3


def test_a_job_file_is_submitted_and_fetched(video, server):
    there, outputs = ("--server", server.address), [{"path": "{size}.mp4"}, {"path": "poster.jpg"}]
    Path("job").write_text(json.dumps({"outputs": outputs}))
    job = framescale("jobs", "submit", video, "--job", "job", "--size", "60p,30p", *there)[0].strip()
    assert "add --job FILE" in refusal("jobs", "fetch", job, "{size}.mp4", *there, status=2)
    framescale("jobs", "fetch", job, "--job", "job", "--wait", *there)
    assert sorted(map(str, Path().iterdir())) == ["30p.mp4", "60p.mp4", "job", "poster.jpg"]


@pytest.mark.parametrize(
    ("text", "more", "words"),
    [
        (TOML, ["out.mp4"], "OUT does not go with --job"),
        ("{outputs}", [], "is not valid JSON"),
        ("outputs = ", [], "is not valid TOML"),
        ("web = true", [], "needs a list named outputs"),
        ("wbe = true\n" + TOML, [], "did you mean web?"),
        ('{"outputs": [{"path": 3}]}', [], "needs a path"),
        ('{"outputs": "a.mp4"}', [], "must be a list"),
    ],
)
def test_a_wrong_job_file(video, text, more, words):
    Path("job").write_text(text)
    assert words in refusal("scale", video, *more, "--job", "job", status=2)
