"""`--cluster`: the embedded run, with its frames scaled on a Dask cluster."""

from __future__ import annotations

import argparse
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from framescale.cli.failure import WRONG_USAGE, Failure

if TYPE_CHECKING:
    from framescale.cli.embedded import Embedded
    from framescale.client.video import Events
    from framescale.v1.spec_pb2 import VideoSpec


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("cluster")
    group.add_argument(
        "--cluster", metavar="ADDRESS", help="split the video over this Dask scheduler's workers"
    )
    group.add_argument(
        "--piece-seconds",
        type=float,
        metavar="N",
        help="the least length of a piece (default: 2 to 30, to suit the video and the cluster)",
    )


def names_cluster(arguments: argparse.Namespace) -> bool:
    """Also refuses the flags that do not go with the answer."""
    address, seconds = getattr(arguments, "cluster", None), getattr(arguments, "piece_seconds", None)
    if address and arguments.server:
        raise Failure("--cluster and --server name two places for the work; give one.", WRONG_USAGE)
    if seconds is not None and not address:
        raise Failure("--piece-seconds is for a cluster; add --cluster, or leave it out.", WRONG_USAGE)
    if seconds is not None and not 0 < seconds < math.inf:
        raise Failure(f"--piece-seconds must be more than 0, not {seconds:g}.", WRONG_USAGE)
    return bool(address)


@contextmanager
def on_cluster(arguments: argparse.Namespace) -> Iterator[Embedded]:
    try:
        from framescale import cluster
    except ModuleNotFoundError as error:
        if error.name != "distributed":
            raise
        raise Failure("--cluster needs Dask; install framescale with its extra, [cluster].") from None
    from framescale.cli.embedded import Embedded
    from framescale.server import translation

    def scale(spec: VideoSpec, source: Any, *, destinations: Sequence[Path | None]) -> Events:
        files = {index: path for index, path in enumerate(destinations) if path is not None}
        job = translation.job_spec(spec)
        with closing(
            cluster.run(job, source, workers, piece_seconds=arguments.piece_seconds, files=files)
        ) as events:
            yield from map(translation.response, events)

    for name in ("distributed", "distributed.client", "tornado", "asyncio"):  # Their lines would bury ours.
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        with cluster.Cluster(arguments.cluster, arguments.retry_seconds) as workers:
            yield Embedded(scale)
    except cluster.ClusterError as error:
        raise Failure(str(error)) from error
