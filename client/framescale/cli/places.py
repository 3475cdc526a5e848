"""What IN and OUT name, as the library's sources and destinations. Every command opens them here."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from framescale.cli.failure import WRONG_USAGE, Failure
from framescale.client.errors import BadInput, named

if TYPE_CHECKING:
    from framescale.client.source import SourceLike
    from framescale.client.targets import Destination

_STDIN, _STDOUT = 0, 1


@contextmanager
def opened_input(name: str) -> Iterator[SourceLike]:
    """A failure of the input gains its name, which neither the pipeline nor a server knows."""
    if name in ("-", "/dev/stdin"):
        if os.isatty(_STDIN):
            raise Failure("IN is stdin, which is a terminal; pipe a video in, or name a file.", WRONG_USAGE)
        # Unbuffered: live bytes are not held back, and a blocked reader holds no lock when Python exits.
        yield io.FileIO(_STDIN, "rb", closefd=False)
        return
    try:
        yield name
    except BadInput as error:
        if named(name) not in str(error):
            error.args = (str(error).replace("The input ", f"The input {named(name)} ", 1),)
        raise


@contextmanager
def opened_output(name: str, *, as_json: bool) -> Iterator[Destination]:
    """The block ends without an exception only if every output is complete."""
    if name not in ("-", "/dev/stdout"):
        yield name
        return
    if as_json:
        raise Failure("The video and --json cannot both go to stdout; name a file as OUT.", WRONG_USAGE)
    if os.isatty(_STDOUT):
        raise Failure("OUT is stdout, which is a terminal; pipe it to a player, or name a file.", WRONG_USAGE)
    yield io.FileIO(_STDOUT, "wb", closefd=False)
