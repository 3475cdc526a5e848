"""Where `scale` and `probe` do their work: on the cluster or server that is named, or else here."""

from __future__ import annotations

import argparse
import os
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from framescale.cli.cluster import names_cluster, on_cluster
from framescale.cli.connection import connect, server_address

if TYPE_CHECKING:
    from framescale.client.base import BaseClient

HERE = "none, and the work is done here"


def open_client(arguments: argparse.Namespace) -> AbstractContextManager[BaseClient]:
    """Each imports its own half: a server's client needs no codec, and a local one no gRPC."""
    if names_cluster(arguments):
        return on_cluster(arguments)
    if server_address(arguments):
        return connect(arguments)
    # NumPy's BLAS would start a thread for each CPU, and each spins for a tenth of a second.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from framescale.local import LocalClient

    return LocalClient()
