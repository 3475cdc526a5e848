"""What `rfc8216.check` cannot know: the lengths, rates and languages that a presentation has to state."""

import pytest

from tests.matrix import contents, rfc8216
from tests.matrix.cases import Case
from tests.matrix.kinds import KINDS

CASES = pytest.mark.parametrize("case", [Case("hls"), Case("hls", "hevc")], ids=str)
LADDER = ["96x", "48x"]


@CASES
@pytest.mark.parametrize(("kind", "seconds"), [("audio outlasts video", 15), ("long last frame", 7.96)])
def test_the_segments_add_up_to_the_whole(run, case, kind, seconds):
    (variant,) = rfc8216.check(run(kind, case)[0])
    assert sum(variant["playlist"].lengths) == pytest.approx(seconds, abs=0.06)


@CASES
@pytest.mark.parametrize("kind", ["plain", "variable rate", "late video"])
def test_variants_have_equal_timestamps(shop, scaler, tmp_path, case, kind):
    presets = ["medium", "ultrafast"]  # Without reordering, the second could begin sooner.
    path, _ = case.run(KINDS[kind].make(shop), tmp_path, scaler, size=LADDER, preset=presets)
    large, small = (each["playlist"] for each in rfc8216.check(path))
    assert large.frames == small.frames and len(large.frames) == len(shop.expected(KINDS[kind]).times)


def test_the_frame_rate_is_the_peak(run):
    variants = rfc8216.check(run("slow, then fast", Case("hls"), size=LADDER, judged=False)[0])
    assert [float(each["FRAME-RATE"]) for each in variants] == pytest.approx([60, 60], rel=0.01)


def test_the_target_duration_is_at_least_one(run):
    variants = rfc8216.check(run("one frame", Case("hls"), size=LADDER, judged=False)[0])
    assert [each["playlist"].target for each in variants] == [1, 1]


@CASES
def test_languages_are_one_group_for_all_variants(shop, run, case):
    path, _ = run("two languages", case, size=LADDER, judged=False)
    english, french = rfc8216.tags(path.read_text(), "EXT-X-MEDIA")
    assert [(each["LANGUAGE"], each["DEFAULT"]) for each in (english, french)] == [
        ("en", "NO"),
        ("fr", "YES"),
    ]
    for variant in rfc8216.check(path):
        assert variant["AUDIO"] == english["GROUP-ID"] and variant["CODECS"].endswith(",mp4a.40.2,ac-3")
        assert not contents.read(path.parent / variant["next"]).audio
