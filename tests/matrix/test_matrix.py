"""Every kind of input into every kind of output. `scripts/matrix` runs it all; the tests, a selection."""

import pytest

from framescale.client import FramescaleError
from tests.extent import LEAST, WHOLE
from tests.matrix import cases
from tests.matrix.contents import read
from tests.matrix.judge import judge
from tests.matrix.kinds import KINDS, OF_TRACKS

if WHOLE:
    SELECTION = cases.every(KINDS)
elif LEAST:
    SELECTION = cases.least(KINDS)
else:
    SELECTION = cases.pairwise(KINDS, OF_TRACKS)


@pytest.mark.parametrize(("name", "case"), SELECTION, ids=str)
def test_the_output_is_whole(shop, tmp_path, name, case):
    kind = KINDS[name]
    # VP9 is written with 8 bits, which cannot hold HDR.
    refusal = "HDR_NEEDS_TONEMAP" if name.startswith("HDR") and case.codec == "vp9" else kind.refusal
    if refusal and not (name == "undecodable audio" and case.format == "y4m"):
        with pytest.raises(FramescaleError) as caught:
            case.run(kind.make(shop), tmp_path)
        assert caught.value.reason == refusal and not any(tmp_path.iterdir())
    elif refusal:
        assert case.run(kind.make(shop), tmp_path)[1].outputs[0].frames == 50
    elif name == "5.1 in six tracks" and case.format == "mov":  # Its players mix them, so they stay apart.
        judge(read(kind.make(shop)), *case.run(kind.make(shop), tmp_path))
    else:
        judge(shop.expected(kind), *case.run(kind.make(shop), tmp_path, **kind.options), **kind.judging)
