"""One long video on a Dask cluster: split at key frames, scaled by the workers, and joined here.

The coordinator plans the job and reads the container, as a single machine would. Workers are sent the video's
packets and send back encoded ones. Neighbouring pieces overlap by a few frames, which both must decode to the
same pixels; if they do not, or anything else is in doubt, the video is scaled as one piece.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from framescale.cluster.job import run

if TYPE_CHECKING:
    from framescale.cluster.scheduler import Cluster, ClusterError

__all__ = ["Cluster", "ClusterError", "run"]


def __getattr__(name: str) -> Any:
    """Only `scheduler` needs Dask, so the pieces can be used without it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("framescale.cluster.scheduler"), name)
