"""What a site needs, of every kind of input. `scripts/matrix` runs them all."""

import pytest

from framescale.local import LocalClient
from tests.extent import WHOLE
from tests.matrix import rfc8216
from tests.matrix.kinds import KINDS
from tests.matrix.test_reading import READABLE

STILLS = {
    "poster.png": {"at": "10%"},
    "of{n}.png": {"count": 3},
    "every{n}.png": {"every": 0.7},
    "a.vtt": {"count": 7},
}
VIDEOS = {"index.m3u8": {"size": "auto"}, "a.mp4": {"fps": 10}, "a.gif": {"size": "32x"}}


@pytest.mark.parametrize("name", READABLE[:: 1 if WHOLE else 6])
def test_stills_are_the_same_alone_and_beside_videos_for_the_web(shop, tmp_path, name):
    def run(folder, outputs):
        (tmp_path / folder).mkdir()
        listed = [{"path": tmp_path / folder / path, **options} for path, options in outputs.items()]
        stream = KINDS[name].options.get("video_stream")
        return LocalClient().scale_video(
            KINDS[name].make(shop), outputs=listed, web=True, video_stream=stream
        )

    alone, beside = run("alone", STILLS), run("beside", STILLS | VIDEOS)
    assert [each.sha256 for each in alone.outputs[:3]] == [each.sha256 for each in beside.outputs[:3]]
    assert alone.outputs[3].frames == beside.outputs[3].frames == 7
    assert "NOT_FOR_BROWSERS" not in {each.code for each in beside.warnings}
    variants = rfc8216.check(tmp_path / "beside/index.m3u8")
    assert {codec[:4] for each in variants for codec in each["CODECS"].split(",")} <= {"avc1", "mp4a"}
    assert max(float(each["FRAME-RATE"]) for each in variants) < 61
