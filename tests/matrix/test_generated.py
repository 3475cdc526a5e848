"""Generated inputs behind the matrix's judge. `scripts/matrix` runs 500 of them."""

import pytest

from tests.extent import LEAST, WHOLE
from tests.matrix import contents
from tests.matrix.generator import generate
from tests.matrix.judge import judge


@pytest.mark.parametrize("seed", range(500 if WHOLE else 15 if LEAST else 50))
def test_the_output_is_whole(shop, tmp_path, seed):
    source, case, options = generate(seed, shop)
    print(source, case, options)
    judge(contents.read(source), *case.run(source, tmp_path, **options))
