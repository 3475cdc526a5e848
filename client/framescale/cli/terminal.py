"""stderr: lines that stay, under which a terminal shows one that is redrawn."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_ERASE = "\r\x1b[K"
_drawn = False


def is_interactive() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def width() -> int:
    """The columns that a redrawn line may use. One that reaches the edge would wrap."""
    with suppress(OSError):
        return (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
    return 79


def printable(text: str) -> str:
    """`text` on one line, with nothing that a terminal would obey: it may come from a stranger's file."""
    return "".join(each if each.isprintable() else " " if each.isspace() else "?" for each in text)


def say(line: str) -> None:
    draw("")
    _write(printable(line) + "\n")


def draw(line: str) -> None:
    """Replace the redrawn line; an empty one removes it."""
    global _drawn
    if _drawn or (line and is_interactive()):
        _drawn = bool(line)
        _write(_ERASE + line[: width()])


@contextmanager
def drawn(line: str) -> Iterator[None]:
    """Show `line`, or whatever is drawn over it, until the block ends."""
    draw(line)
    try:
        yield
    finally:
        draw("")


def _write(text: str) -> None:
    with suppress(OSError, AttributeError):  # The work matters more than a closed stderr.
        sys.stderr.write(text)
        sys.stderr.flush()
