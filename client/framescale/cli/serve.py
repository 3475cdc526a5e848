"""`framescale serve`, and for a fleet, `worker` and `migrate`."""

from __future__ import annotations

import argparse
import os
from collections.abc import Collection
from dataclasses import fields
from importlib.util import find_spec
from typing import Any

from framescale.cli import terminal
from framescale.cli.parser import add_command
from framescale.errors import FramescaleError, InvalidOption, Reason
from framescale.server.settings import OF_WORKERS, Settings, flag, variable
from framescale.server.syntax import SWITCH

_SPELLING = """\
Every flag is also a variable: --data-dir is FRAMESCALE_DATA_DIR. A flag wins.
A SIZE is 4096, 500MB or 20GiB; a TIME is 30, 90s, 15m, 12h or 7d.
SIGTERM or Ctrl-C lets work in progress finish; a second signal stops at once.
"""
_FLEET = "--database postgresql://framescale@db/jobs --storage s3://bucket/fleet"
_SERVE = f"""{_SPELLING}
examples:
  framescale serve
  framescale serve --data-dir /var/lib/framescale --workers 4 --metrics-listen 127.0.0.1:9464
  framescale serve --listen 0.0.0.0:50051 --token-file tokens --tls-cert cert.pem --tls-key key.pem
  framescale serve {_FLEET} --workers 0"""
_WORKER = f"""{_SPELLING}The limits on videos and jobs are those of the fleet's servers.

examples:
  framescale worker {_FLEET}"""
_MIGRATE = f"""\
Stop the folder's server first. A run that is cut short can be repeated.

examples:
  framescale migrate --data-dir data {_FLEET}"""
_OF_MIGRATE = ("data_dir", "database", "storage")
_OWN_HELP = {
    ("worker", "data_dir"): "Where its temporary files go (default: ~/.local/state/framescale/worker-N)",
    ("worker", "workers"): "Videos or pieces scaled at once (default: one per CPU, from 2 to 16)",
    ("worker", "drain_timeout_seconds"): "After SIGTERM, how long work may go on (default: 1h)",
    ("migrate", "data_dir"): "The folder whose jobs are to move",
}


def add_commands(commands: Any) -> None:
    every = [setting.name for setting in fields(Settings)]
    for name, summary, examples, names, run in (
        ("serve", "run the gRPC server", _SERVE, every, _serve),
        ("worker", "run a fleet's jobs", _WORKER, OF_WORKERS, _work),
        ("migrate", "move a server's jobs into a fleet", _MIGRATE, _OF_MIGRATE, _migrate),
    ):
        parser = add_command(commands, name, summary, usage="[options]", examples=examples)
        _add_settings(parser, name, names)
        parser.set_defaults(run=run)


def _add_settings(parser: argparse.ArgumentParser, command: str, names: Collection[str]) -> None:
    groups = {}
    for setting in (each for each in fields(Settings) if each.name in names):
        title, syntax = setting.metadata["group"], setting.metadata["syntax"]
        if title not in groups:
            groups[title] = parser.add_argument_group(title)
        text = "{meaning} (default: {default})".format_map(setting.metadata).replace("%", "%%")
        text = _OWN_HELP.get((command, setting.name), text)
        if syntax is SWITCH:
            groups[title].add_argument(flag(setting.name), action="store_const", const="on", help=text)
        else:
            action = "append" if syntax.repeats else "store"
            groups[title].add_argument(flag(setting.name), action=action, metavar=syntax.metavar, help=text)


def _settings(arguments: argparse.Namespace) -> Settings:
    """Of the variables, only those count whose flags the command has."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Or it starts one for each of the host's cores.
    foreign = {variable(each.name) for each in fields(Settings) if each.name not in arguments}
    settings = Settings.load(vars(arguments), {k: v for k, v in os.environ.items() if k not in foreign})
    if settings.database and not all(map(find_spec, ("procrastinate", "psycopg", "psycopg_pool"))):
        message = "A fleet needs more packages; install framescale with its extra, [fleet]."
        raise FramescaleError(message, Reason.STARTUP_FAILED)
    return settings


def _serve(arguments: argparse.Namespace) -> int:
    settings = _settings(arguments)
    from framescale.server.lifecycle import serve

    serve(settings)
    return 0


def _work(arguments: argparse.Namespace) -> int:
    if not (settings := _settings(arguments)).database:
        raise InvalidOption("A worker belongs to a fleet; name that with --database and --storage.")
    if settings.workers == 0:
        raise InvalidOption("With --workers 0 a worker would run nothing.")
    from framescale.server.fleet.worker import work
    from framescale.server.process import live

    live(work, settings, os.environ)
    return 0


def _migrate(arguments: argparse.Namespace) -> int:
    if not ((settings := _settings(arguments)).database and settings.data_dir):
        raise InvalidOption("Name the folder with --data-dir, and the fleet with --database and --storage.")
    from framescale.server.fleet.migration import migrate

    moved = migrate(settings, lambda sentence: terminal.say(f"warning: {sentence}"))
    print(f"Moved {moved:,} job{'s' * (moved != 1)}.")
    return 0
