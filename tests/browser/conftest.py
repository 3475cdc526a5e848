import pytest

from tests.browser.chromium import CHROMIUM, HLS_JS
from tests.client.conftest import server  # noqa: F401
from tests.media.conftest import make  # noqa: F401


@pytest.fixture(autouse=True)
def needs_a_browser():
    if CHROMIUM is None or not HLS_JS.exists():
        pytest.skip("needs Chromium, and npm install in examples/site")
