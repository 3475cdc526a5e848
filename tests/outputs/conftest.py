import pytest

from framescale.local import LocalClient
from tests.client.conftest import remote, server  # noqa: F401
from tests.media.conftest import make  # noqa: F401


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def scale():
    return LocalClient().scale_video


@pytest.fixture(params=["embedded", "served", "job"])
def anywhere(request):
    """`scale_video`, in each of the three ways."""
    if request.param == "embedded":
        return LocalClient().scale_video
    client = request.getfixturevalue("remote")

    def as_job(source, destination=None, **options):
        if destination:
            options["outputs"] = [{"path": destination}]
        return client.submit(source, **options).fetch(outputs=options["outputs"], wait=True)

    return client.scale_video if request.param == "served" else as_job
