import pytest


@pytest.fixture(scope="module", params=["sqlite"])
def store():
    """The settings that give a server an empty job store of either kind."""
    return {}
