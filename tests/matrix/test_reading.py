"""Chosen frames of every kind of input. `scripts/matrix` runs them all."""

import random
import zlib

import pytest

from framescale.local import LocalClient
from tests.extent import WHOLE
from tests.matrix.generator import generate
from tests.matrix.kinds import KINDS

READABLE = [name for name, kind in KINDS.items() if not kind.refusal]


def check_choices(source, **options):
    def read(**choice):
        batch = LocalClient().read_batch(source, size="32x", **options, **choice)
        return [(each.time_seconds, zlib.crc32(each.array), each.source_transform) for each in batch]

    everything = read()
    for seed in range(4):
        picked = random.Random(seed).choices(everything, k=1 + seed)
        assert read(at=[each[0] for each in picked]) == picked
    middle = len(everything) // 2
    assert read(start=everything[middle][0]) == everything[middle:]
    assert set(read(count=5) + read(fps=0.9)) <= set(everything)


@pytest.mark.parametrize("name", READABLE[:: 1 if WHOLE else 8])
def test_a_kind_of_input(shop, name):
    check_choices(KINDS[name].make(shop), video_stream=KINDS[name].options.get("video_stream"))


@pytest.mark.parametrize("seed", range(200 if WHOLE else 8))
def test_a_generated_input(shop, seed):
    check_choices(generate(seed, shop)[0])
