import pytest

from tests.fleet.machines import Fleet


@pytest.fixture
def shared(postgres, tmp_path):
    """The settings of a new fleet."""
    return {"database": postgres.new_database(), "storage": tmp_path / "storage"}


@pytest.fixture
def fleet(shared, tmp_path):
    with Fleet(tmp_path, shared) as running:
        yield running
