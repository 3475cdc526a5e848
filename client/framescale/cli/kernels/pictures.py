"""The picture that `plot` and `compare` write: whole or not at all."""

import argparse
import os
from pathlib import Path

from framescale.cli.failure import WRONG_USAGE, Failure


def add_picture(parser: argparse.ArgumentParser, formats: dict[str, str]) -> None:
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="FILE", help=" ".join(formats))
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


def picture_format(arguments: argparse.Namespace, formats: dict[str, str]) -> str:
    """The format that the output's name asks for, once it is clear that the file may be written."""
    path: Path = arguments.output
    if path.suffix.lower() not in formats:
        raise Failure(f"The picture's name must end in one of {' '.join(formats)}.", WRONG_USAGE)
    if os.path.lexists(path) and not arguments.overwrite:
        raise Failure(f"{path} exists already; add --overwrite to replace it.")
    if not os.path.isdir(path.parent):
        raise Failure(f"There is no folder {path.parent} to write {path.name} in.")
    return formats[path.suffix.lower()]


def save_picture(path: Path, data: bytes) -> None:
    partial = path.with_name(f".framescale-{os.getpid()}.part")
    try:
        try:
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise Failure(f"Cannot write {path}: {error.strerror}.") from None
