"""Inputs at their own size with no other option, so that their video is copied if it fits."""

import pytest

from framescale.client import FramescaleError
from tests.extent import WHOLE
from tests.matrix.cases import Case
from tests.matrix.judge import judge
from tests.matrix.kinds import KINDS

CASES = [Case("mp4"), Case("mkv"), Case("ts"), Case("hls"), Case("mp4", streamed=True), Case("mov")]
SELECTION = [
    (name, case)
    for row, name in enumerate(KINDS)
    for column, case in enumerate(CASES)
    if (WHOLE or row % len(CASES) == column) and (name, case.format) != ("5.1 in six tracks", "mov")
]


@pytest.mark.parametrize(("name", "case"), SELECTION, ids=str)
def test_the_output_is_whole(shop, tmp_path, name, case):
    kind = KINDS[name]
    options = {"size": "100%", "preset": None, **kind.options}
    case = Case(case.format, "hevc" if name.startswith("HDR") else "h264", case.streamed)
    if kind.refusal:
        with pytest.raises(FramescaleError) as caught:
            case.run(kind.make(shop), tmp_path, **options)
        assert caught.value.reason == kind.refusal and not any(tmp_path.iterdir())
    else:
        judge(shop.expected(kind), *case.run(kind.make(shop), tmp_path, **options), **kind.judging)
