"""How the value of each kind of setting is written."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from framescale.catalog import spellings
from framescale.server.address import Address
from framescale.storage.allowlist import Location, Rule, parse_rule

_SWITCH = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(("0", "false", "no", "off"), False)
_LARGEST = 2**53


@dataclass(frozen=True)
class Syntax:
    """How a setting is written. `parse` raises ValueError with what it expected."""

    metavar: str
    parse: Callable[[str], Any]
    repeats: bool = False
    """Its flag may be given several times. Its variable lists the values."""
    secret: bool = False
    """It may hold a password, so no error repeats it."""


def _amount(metavar: str, units: Mapping[str, int], low: float, high: float, expected: str) -> Syntax:
    def parse(text: str) -> float:
        match = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]{1,9})?) ?([a-z]*)", text.lower())
        if match and match[2] in units:
            value = float(match[1]) * units[match[2]]
            if low <= value <= high and (match[2] or value.is_integer()):
                return int(value)
        raise ValueError(expected)

    return Syntax(metavar, parse)


def duration(low: float, expected: str) -> Syntax:
    def parse(text: str) -> float:
        with contextlib.suppress(ValueError):
            if low <= (value := spellings.seconds(text)) <= 10**10:
                return value
        raise ValueError(expected)

    return Syntax("TIME", parse)


def count(low: int, high: int = _LARGEST) -> Syntax:
    bounds = f"of at least {low}" if high == _LARGEST else f"from {low} to {high}"
    return _amount("N", {"": 1}, low, high, f"a whole number {bounds}")


def _choice(metavar: str, choices: Mapping[str, object], subject: str = "") -> Syntax:
    """`subject` says which aliases apply."""

    def parse(text: str) -> object:
        if (word := spellings.meant(subject, text) if subject else text.lower()) not in choices:
            raise ValueError(f"one of {', '.join(choices)}")
        return choices[word]

    return Syntax(metavar, parse)


def words(*choices: str, subject: str = "") -> Syntax:
    return _choice("|".join(choices), {word: word for word in choices}, subject)


def _replica(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9-]{0,62}", text):
        raise ValueError("up to 63 lower-case letters, digits and hyphens")
    return text


def _database(text: str) -> str:
    if not text.startswith(("postgresql://", "postgres://")):
        raise ValueError("a URL such as postgresql://user@host/name")
    return text


def _storage(text: str) -> Location | Path:
    if "://" not in text:
        return Path(text).absolute()
    with contextlib.suppress(ValueError):
        if (place := Location.of(text)).scheme == "s3":
            return place
    raise ValueError("a folder, or a URL such as s3://bucket/prefix")


def _rules(text: str) -> tuple[Rule, ...]:
    try:
        return tuple(map(parse_rule, re.findall(r"[^,\s]+", text)))
    except ValueError:
        raise ValueError(
            "the start of an s3, http or https URL, without user or query, or a network such as 10.0.0.0/8"
        ) from None


SWITCH = _choice("", _SWITCH)
ADDRESS = Syntax("HOST:PORT", Address.parse)
FILE = Syntax("FILE", Path)
SIZE = _amount("SIZE", spellings.BYTE_UNITS, 1, _LARGEST, "a size above zero, such as 4096, 500MB or 20GiB")
TIME = duration(0.001, "a time above zero, such as 30, 90s, 15m, 12h or 7d")
DELAY = duration(0, "a time, such as 0, 90s or 15m")
FOLDER = Syntax("DIR", Path)
REPLICA = Syntax("NAME", _replica)
DATABASE = Syntax("URL", _database, secret=True)
STORAGE = Syntax("URL|DIR", _storage, secret=True)
RULES = Syntax("PREFIX", _rules, repeats=True, secret=True)
