"""The form in which pieces are stored and sent: a line that names the format, and then MessagePack.

The schema is the type annotations of the class that is asked for. Decoding checks every value against them
and builds nothing else, so no bytes can make their reader run code.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any, TypeVar

import msgspec
import numpy as np

FORMAT = 1
"""Raise this when a field keeps its name and type but changes its meaning."""
_HEADING = b"framescale pieces %d\n" % FORMAT
_FRACTION, _FLOATS = 1, 2
"""MessagePack's extension types: a fraction as text, and a row of little-endian doubles."""
_T = TypeVar("_T")


class Unreadable(ValueError):
    """The bytes are damaged, or in another format."""


def encode(value: object) -> bytes:
    """Return a value's bytes, which are the same in every process."""
    return _HEADING + _encoder.encode(value)


def decode(data: bytes, kind: type[_T]) -> _T:
    """Return the value of this kind that `data` holds, or raise `Unreadable`."""
    if not data.startswith(_HEADING):
        raise Unreadable(f"it is not in format {FORMAT}")
    try:
        return msgspec.msgpack.decode(memoryview(data)[len(_HEADING) :], type=kind, ext_hook=_from_extension)
    except Exception as error:  # The classes check their own values too, and raise errors of their own.
        raise Unreadable(str(error)) from error


def _to_plain(value: Any) -> Any:
    if isinstance(value, Fraction):
        return msgspec.msgpack.Ext(_FRACTION, b"%d/%d" % value.as_integer_ratio())
    if isinstance(value, np.ndarray) and value.ndim == 1:
        return msgspec.msgpack.Ext(_FLOATS, value.astype("<f8").tobytes())
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str):  # MessagePack takes no subclass of it.
        return str(value)
    raise NotImplementedError(f"A piece cannot hold a {type(value).__name__}.")


def _from_extension(code: int, data: memoryview) -> object:
    if code == _FLOATS:
        return np.frombuffer(data, "<f8").astype(np.float64)
    if code != _FRACTION:
        raise ValueError(f"there is no extension type {code}")
    numerator, denominator = map(int, bytes(data).split(b"/"))
    return Fraction(numerator, denominator)


_encoder = msgspec.msgpack.Encoder(enc_hook=_to_plain, order="deterministic")
