"""Parts of the sentences that errors are."""

import os
import re
from collections.abc import Sequence


def quoted(value: object) -> str:
    """A caller's value, short and on one line."""
    shown = repr(value)
    return shown if len(shown) <= 42 else shown[:38] + "..." + shown[-1]


def named(place: str | os.PathLike[str]) -> str:
    """A path or URL, on one line."""
    return repr(without_secrets(os.fspath(place)))


def is_web(url: str) -> bool:
    return url[:8].lower().startswith(("http://", "https://"))


def without_secrets(place: str) -> str:
    """A URL's user and password, and the query of a signed one, may be secrets."""
    if unclear := re.match(r"([\w+.-]+://)[^/?#]*[?#][^/]*@", place):  # Either side of the @ may be one.
        return f"{unclear[1]}..."
    place = re.sub(r"^([\w+.-]+://)[^/]*@", r"\1", place)
    return re.split("[?#]", place)[0] if is_web(place) else place


def one_of(names: Sequence[str]) -> str:
    """`a, b or c`."""
    return " or ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def mid_sentence(words: str) -> str:
    """Without their first capital, unless it is that of an abbreviation such as IP, S3 or I/O."""
    return words if re.match(r".[A-Z0-9/]", words) else words[:1].lower() + words[1:]


def cause(error: OSError) -> str:
    """The system's words for `error`, to end a sentence with."""
    words = error.strerror or str(error) or type(error).__name__
    return mid_sentence(words).rstrip(".")
