import pytest

from tests.jobs.website import running_website


@pytest.fixture(scope="module", params=["sqlite", "fleet"])
def store(request, tmp_path_factory):
    """The settings that give a server an empty job store of either kind."""
    if request.param == "sqlite":
        return {}
    database = request.getfixturevalue("postgres").new_database()
    return {"database": database, "storage": tmp_path_factory.mktemp("storage"), "lease_seconds": 2}


@pytest.fixture(scope="module")
def site(store):
    """An empty website, which is new for each kind of store."""
    with running_website() as site:
        yield site
