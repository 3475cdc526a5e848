import pytest

from tests.delivery.stores import Folders, Prefixes, running_nginx
from tests.deploy.object_store import running_store


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return Folders(tmp_path_factory.mktemp("folders"))


@pytest.fixture(scope="module")
def nginx(tmp_path_factory):
    with running_nginx(tmp_path_factory.mktemp("nginx")) as store:
        yield store


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with running_store(tmp_path_factory.mktemp("s3")) as bucket, pytest.MonkeyPatch.context() as patch:
        for name, value in bucket.environment.items():
            patch.setenv(name, value)
        yield Prefixes(bucket)


@pytest.fixture(params=["folder", "nginx", "s3"])
def store(request):
    return request.getfixturevalue(request.param)
