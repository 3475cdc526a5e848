import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def test_data():
    """The folder that holds `media/`, `stills/` and `inputs/`: real files that are not in the repository."""
    folder = os.environ.get("FRAMESCALE_TEST_DATA")
    if not folder:
        pytest.skip("FRAMESCALE_TEST_DATA does not name a folder of real videos and photographs")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def postgres():
    from tests.fleet.database import running_postgres

    with running_postgres() as running:
        yield running
