"""`--cluster`: a local run, with its frames scaled on a Dask cluster."""

from __future__ import annotations

import argparse
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from framescale.cli.parser import seconds
from framescale.errors import InvalidOption

if TYPE_CHECKING:
    from framescale.local import LocalClient


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("cluster")
    group.add_argument(
        "--cluster", metavar="ADDRESS", help="split the video over this Dask scheduler's workers"
    )
    group.add_argument(
        "--piece-seconds",
        type=seconds,
        metavar="N",
        help="the least length of a piece (default: 2 to 30, to suit the video and the cluster)",
    )


def names_cluster(arguments: argparse.Namespace) -> bool:
    """Also refuses the flags that do not go with the answer."""
    address, length = getattr(arguments, "cluster", None), getattr(arguments, "piece_seconds", None)
    if address and arguments.server:
        raise InvalidOption("--cluster and --server name two places for the work; give one.")
    if length is not None and not address:
        raise InvalidOption("--piece-seconds is for a cluster; add --cluster, or leave it out.")
    if length is not None and not 0 < length < math.inf:
        raise InvalidOption(f"--piece-seconds must be more than 0, not {length:g}.")
    return bool(address)


@contextmanager
def on_cluster(arguments: argparse.Namespace) -> Iterator[LocalClient]:
    from framescale import cluster
    from framescale.local import LocalClient

    class OnCluster(LocalClient):
        def _run(self, job: Any, source: Any, files: Any, finite: bool) -> Any:
            return cluster.run(job, source, workers, piece_seconds=arguments.piece_seconds, files=files)

    for name in ("distributed", "distributed.client", "tornado", "asyncio"):  # Their lines would bury ours.
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    with cluster.Cluster(arguments.cluster, arguments.retry_seconds) as workers, OnCluster() as client:
        yield client
