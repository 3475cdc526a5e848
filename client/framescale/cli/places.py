"""What IN and OUT name, as the library's sources and destinations. Every command opens them here."""

from __future__ import annotations

import argparse
import functools
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from framescale.errors import BadInput, FramescaleError, InvalidOption, named
from framescale.errors.reasons import Kind

if TYPE_CHECKING:
    from framescale.storage import SourceLike
    from framescale.targets import Destination

_STDIN, _STDOUT = 0, 1


@contextmanager
def opened_input(name: str) -> Iterator[SourceLike]:
    """A failure of the input gains its name, which neither the pipeline nor a server knows."""
    if name in ("-", "/dev/stdin"):
        if os.isatty(_STDIN):
            raise InvalidOption("IN is stdin, which is a terminal; pipe a video in, or name a file.")
        # Unbuffered: live bytes are not held back, and a blocked reader holds no lock when Python exits.
        yield io.FileIO(_STDIN, "rb", closefd=False)
        return
    try:
        yield name
    except FramescaleError as error:
        sentence = str(error).replace("The input ", f"The input {named(name)} ", 1)
        if error.kind is not Kind.INPUT or named(name) in str(error) or sentence == str(error):
            raise
        raise BadInput(sentence, error.reason) from error


def destination(arguments: argparse.Namespace) -> Destination | None:
    """`None` with a job file."""
    if arguments.job and arguments.output is not None:
        raise InvalidOption("OUT does not go with --job, whose outputs have their own paths; leave one out.")
    return None if arguments.job else _place(arguments.output, arguments)


def with_places(options: dict[str, Any], arguments: argparse.Namespace) -> dict[str, Any]:
    """The options of a job file, whose paths mean what OUT would."""
    outputs = options.get("outputs")
    if not (isinstance(outputs, list) and all(isinstance(each, dict) for each in outputs)):
        return options
    return options | {"outputs": [each | {"path": _place(each.get("path"), arguments)} for each in outputs]}


def _place(name: object, arguments: argparse.Namespace) -> Destination:
    if not isinstance(name, str):
        raise InvalidOption("Each output of the job file needs a path, as text.")
    if name not in ("-", "/dev/stdout"):
        return name
    if arguments.json:
        raise InvalidOption("The video and --json cannot both go to stdout; name a file as OUT.")
    if os.isatty(_STDOUT):
        raise InvalidOption("OUT is stdout, which is a terminal; pipe it to a player, or name a file.")
    return _stdout()


@functools.cache  # Two outputs are then seen to be in the same place.
def _stdout() -> io.FileIO:
    return io.FileIO(_STDOUT, "wb", closefd=False)
