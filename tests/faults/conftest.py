from dataclasses import dataclass
from pathlib import Path

import pytest

from framescale import cluster
from framescale.client import FramescaleError
from framescale.cluster.worker import scale_piece
from framescale.local import LocalClient
from tests.extent import LEAST
from tests.matrix.conftest import client, make, shop  # noqa: F401


class InPieces(LocalClient):
    """Cuts a video at every key frame that it can, and makes the pieces in this process."""

    def _run(self, job, source, files, finite):
        return cluster.run(job, source, self, piece_seconds=0.2, files=files)

    def scale(self, request, pieces):
        for number, piece in enumerate(pieces):
            yield number, scale_piece(request, piece, 2)


@dataclass
class Scaled:
    path: Path
    result: object

    @property
    def warnings(self):
        return {each.code: each.message for each in self.result.warnings if each.code != "NOT_SPLIT"}

    @property
    def is_split_if_asked(self):
        return all(each.code != "NOT_SPLIT" for each in self.result.warnings)

    @property
    def size(self):
        return self.result.outputs[0].width, self.result.outputs[0].height


@pytest.fixture(params=["embedded"] if LEAST else ["embedded", "served", "pieces"])
def scaler(request):
    if request.param == "served":
        return request.getfixturevalue("client")
    return InPieces() if request.param == "pieces" else LocalClient()


@pytest.fixture(params=["embedded"] if LEAST else ["embedded", "served"])
def reader(request):
    """For arrays, which are never made in pieces."""
    return request.getfixturevalue("client") if request.param == "served" else LocalClient()


@pytest.fixture
def fault(test_data):
    return lambda name: test_data / "faults" / name


@pytest.fixture
def scale(scaler, tmp_path):
    def scale(source, name="out.mp4", **options):
        result = scaler.scale_video(source, tmp_path / name, overwrite=True, **{"size": "50%"} | options)
        return Scaled(tmp_path / name, result)

    return scale


@pytest.fixture
def refusal(scale, tmp_path):
    """Like `scale`, for a job that must fail and leave nothing. Returns the error."""

    def refusal(source, name="refused.mp4", **options):
        with pytest.raises(FramescaleError) as caught:
            scale(source, name, **options)
        assert not list(tmp_path.glob("refused*"))
        return caught.value

    return refusal
