"""Where `scale` and `probe` do their work: on the cluster or server that is named, or else here."""

from __future__ import annotations

import argparse
import os
from contextlib import AbstractContextManager
from importlib.util import find_spec
from typing import TYPE_CHECKING

from framescale.cli.cluster import names_cluster, on_cluster
from framescale.cli.connection import connect, server_address
from framescale.errors import FramescaleError

if TYPE_CHECKING:
    from framescale.client.base import BaseClient

HERE = "none, and the work is done here"


def has_engine() -> bool:
    """The distribution framescale-client has neither the engine nor the server."""
    return find_spec("framescale.engine") is not None


def require_engine(subject: str) -> None:
    if not has_engine():
        raise FramescaleError(
            f"{subject} needs the full install, and this is the client alone; "
            "run `pip uninstall framescale-client`, then `pip install .` in framescale's folder."
        )


def open_client(arguments: argparse.Namespace) -> AbstractContextManager[BaseClient]:
    """Each imports its own half: a server's client needs no codec, and a local one no gRPC."""
    if names_cluster(arguments):
        require_engine("--cluster")
        return on_cluster(arguments)
    if server_address(arguments):
        return connect(arguments)
    require_engine("Work without --server")
    # NumPy's BLAS would start a thread for each CPU, and each spins for a tenth of a second.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from framescale.local import LocalClient

    return LocalClient()
