import pytest

from tests.server.running import wait_until
from tests.server.stubs import calling


@pytest.fixture(scope="package")
def shared_caller(tmp_path_factory):
    with calling(tmp_path_factory.mktemp("server")) as caller:
        yield caller
        assert not caller.server.strange_lines()


@pytest.fixture
def caller(shared_caller):
    """A caller of a server with default limits, one idle worker and no jobs."""
    shared_caller.delete_all()
    shared_caller.idle()
    wait_until(lambda: shared_caller.server.metric("workers", state="idle") == 1, "an idle worker")
    return shared_caller
