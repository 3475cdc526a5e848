"""`framescale health`."""

import argparse
import os
import re
from typing import Any

from framescale.catalog.spellings import variable
from framescale.cli.connection import add_connection_options, connect
from framescale.cli.parser import add_command, seconds

_EXAMPLES = """\
The exit status is 0 if the server is warm and takes work, and 1 if not. No token is needed.

examples:
  framescale health
  framescale serve & framescale health --wait 60"""


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands, "health", "ask whether a server is ready", usage="[options]", examples=_EXAMPLES
    )
    parser.add_argument(
        "--wait", type=seconds, default=0, metavar="SECONDS", help="keep asking for this long"
    )
    add_connection_options(parser, "where FRAMESCALE_LISTEN says, or else 127.0.0.1:50051")
    parser.set_defaults(run=_health)


def _health(arguments: argparse.Namespace) -> int:
    # Inside a server's container, its own settings say where it is and what certificate it has.
    own = re.sub(r"^(0\.0\.0\.0|\[::\]):", "127.0.0.1:", variable(os.environ, "FRAMESCALE_LISTEN"))
    with connect(arguments, address=own, tls_ca=variable(os.environ, "FRAMESCALE_TLS_CERT")) as client:
        client.check_health(wait=arguments.wait)
    print("SERVING")
    return 0
