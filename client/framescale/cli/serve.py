"""`framescale serve`."""

from __future__ import annotations

import argparse
import os
from dataclasses import fields
from typing import Any

from framescale.cli.parser import add_command
from framescale.server.settings import SWITCH, Settings, flag

_EXAMPLES = """\
Every flag is also a variable: --max-queue is FRAMESCALE_MAX_QUEUE. A flag wins.
A SIZE is 4096, 500MB or 20GiB; a TIME is 30, 90s, 15m, 12h or 7d.
SIGTERM or Ctrl-C lets work in progress finish; a second signal stops at once.

examples:
  framescale serve
  framescale serve --data-dir /var/lib/framescale --workers 4 --metrics-listen 127.0.0.1:9464
  framescale serve --listen 0.0.0.0:50051 --token-file tokens --tls-cert cert.pem --tls-key key.pem"""


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "serve", "run the gRPC server", usage="[options]", examples=_EXAMPLES)
    groups = {}
    for setting in fields(Settings):
        title, syntax = setting.metadata["group"], setting.metadata["syntax"]
        if title not in groups:
            groups[title] = parser.add_argument_group(title)
        text = "{meaning} (default: {default})".format_map(setting.metadata).replace("%", "%%")
        if syntax is SWITCH:
            groups[title].add_argument(flag(setting.name), action="store_const", const="on", help=text)
        else:
            action = "append" if syntax.repeats else "store"
            groups[title].add_argument(flag(setting.name), action=action, metavar=syntax.metavar, help=text)
    parser.set_defaults(run=_serve)


def _serve(arguments: argparse.Namespace) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Or it starts one for each of the host's cores.
    settings = Settings.load(vars(arguments), os.environ)
    from framescale.server.lifecycle import serve

    serve(settings)
    return 0
