"""What IN and OUT name, as the library's sources and destinations. Every command opens them here."""

from __future__ import annotations

import argparse
import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from framescale.cli.failure import WRONG_USAGE, Failure
from framescale.cli.stores import StoredInput, is_url, save_to_store, shown
from framescale.client.errors import BadInput

if TYPE_CHECKING:
    from framescale.client.results import Result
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
        with StoredInput(name) if is_url(name) else nullcontext(name) as source:
            yield source
    except BadInput as error:
        if shown(name) not in str(error):
            error.args = (str(error).replace("The input ", f"The input {shown(name)} ", 1),)
        raise


def saved(arguments: argparse.Namespace, save: Callable[[Destination], Result]) -> Result:
    """Have `save` write to what OUT names."""
    if is_url(arguments.output):
        if arguments.output == getattr(arguments, "input", None):
            raise Failure("The output is the input itself; give it another name.", WRONG_USAGE)
        sizes = (getattr(arguments, "size", None) or "").replace(",", " ").split()
        return save_to_store(arguments.output, sizes, arguments.overwrite, save)
    return save(_local_output(arguments.output, as_json=arguments.json))


def _local_output(name: str, *, as_json: bool) -> Destination:
    if name not in ("-", "/dev/stdout"):
        return name
    if as_json:
        raise Failure("The video and --json cannot both go to stdout; name a file as OUT.", WRONG_USAGE)
    if os.isatty(_STDOUT):
        raise Failure("OUT is stdout, which is a terminal; pipe it to a player, or name a file.", WRONG_USAGE)
    return io.FileIO(_STDOUT, "wb", closefd=False)
