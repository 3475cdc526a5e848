"""Where `scale` and `probe` do their work: on the cluster or server that is named, or else here."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from framescale.cli.clustered import names_cluster, on_cluster
from framescale.cli.connection import connect, server_address

if TYPE_CHECKING:
    from framescale.cli.embedded import Embedded
    from framescale.client import Client

HERE = "none, and the work is done here"


@contextmanager
def workplace(arguments: argparse.Namespace) -> Iterator[Client | Embedded]:
    """Each imports its own half: a server's client needs no codec, and the embedded run no gRPC."""
    if names_cluster(arguments):
        with on_cluster(arguments) as scaler:
            yield scaler
    elif server_address(arguments):
        with connect(arguments) as client:
            yield client
    else:
        from framescale.cli.embedded import Embedded

        yield Embedded()
