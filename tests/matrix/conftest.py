import pytest

from framescale.client import Client
from tests.extent import LEAST
from tests.matrix.judge import judge
from tests.matrix.kinds import KINDS, Workshop
from tests.media.conftest import make  # noqa: F401
from tests.server.running import running_server


@pytest.fixture(scope="session")
def shop(make, tmp_path_factory):  # noqa: F811
    return Workshop(make, tmp_path_factory.mktemp("written"))


@pytest.fixture(scope="session")
def client(tmp_path_factory):
    with (
        running_server(tmp_path_factory.mktemp("server"), workers=1, threads=2) as server,
        Client(server.address) as client,
    ):
        yield client


@pytest.fixture(params=["embedded"] if LEAST else ["embedded", "served"])
def scaler(request):
    """For `Case.run`."""
    return request.getfixturevalue("client") if request.param == "served" else None


@pytest.fixture
def run(shop, scaler, tmp_path):
    """Scales a file, or a kind of input by its name. Returns the output and the warnings by code."""

    def run(source, case, *, judged=True, **options):
        kind = KINDS.get(source)
        options = (kind.options if kind else {}) | options
        path, result = case.run(kind.make(shop) if kind else source, tmp_path, scaler, **options)
        if kind and judged:
            judge(shop.expected(kind), path, result, **kind.judging)
        return path, {each.code: each.message for each in result.warnings}

    return run
