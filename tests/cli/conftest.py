import pytest

from tests.client.conftest import dead_address, server, video  # noqa: F401


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["embedded", "remote"])
def where(request):
    """The words that choose who does the work."""
    return ["--server", request.getfixturevalue("server").address] if request.param == "remote" else []
