import pytest

from framescale import cluster
from tests.deploy.processes import DaskCluster
from tests.media.conftest import make

__all__ = ["make"]


@pytest.fixture(scope="session")
def dask(tmp_path_factory):
    with DaskCluster(tmp_path_factory.mktemp("dask")) as running:
        yield running


@pytest.fixture(scope="session")
def workers(dask):
    with cluster.Cluster(dask.address) as connected:
        yield connected
