import pytest

pytest.register_assert_rewrite("tests.matrix.contents", "tests.matrix.judge", "tests.matrix.rfc8216")
