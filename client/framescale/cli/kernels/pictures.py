"""The picture that `plot` and `compare` write: whole or not at all."""

import argparse
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from framescale.errors import InvalidOption
from framescale.storage import Delivery, File


def add_picture(parser: argparse.ArgumentParser, formats: dict[str, str]) -> None:
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="FILE", help=" ".join(formats))
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


@contextmanager
def saved_picture(arguments: argparse.Namespace, formats: dict[str, str]) -> Iterator[tuple[io.BytesIO, str]]:
    """A file to draw into and the format that its name asks for, once it is clear that it can be saved."""
    kind, picture = formats.get(arguments.output.suffix.lower()), io.BytesIO()
    if kind is None:
        raise InvalidOption(f"The picture's name must end in one of {' '.join(formats)}.")
    with Delivery([File(arguments.output)], overwrite=arguments.overwrite) as delivery:
        yield picture, kind
        delivery.write(0, "", picture.getvalue())
        delivery.commit()
