"""The library's options as flags. Their values stay text, for the library and the server to judge."""

import argparse
from typing import Any

from framescale.client.options import VideoOptions, declared
from framescale.errors import InvalidOption

_OPTIONS = declared(VideoOptions)


def add_video_options(parser: argparse.ArgumentParser) -> None:
    groups: dict[str, Any] = {}
    for name, option in _OPTIONS.items():
        if option.group not in groups:
            groups[option.group] = parser.add_argument_group(option.group)
        kind = {"metavar": option.metavar} if option.metavar else {"action": "store_true", "default": None}
        flag = "--" + name.replace("_", "-")
        groups[option.group].add_argument(flag, help=option.help.replace("%", "%%"), **kind)


def video_options(arguments: argparse.Namespace, *, needs_size: bool) -> dict[str, Any]:
    """Those that were given. Any of them needs a size beside it."""
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    if "size" not in options and (needs_size or options):
        raise InvalidOption("A size is needed; add --size, as in --size 720p, 1280x720 or 50%.")
    return options


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON on stdout")


def add_quiet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-q", "--quiet", action="store_true", help="show only warnings and failures")


def add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="IN", help="a video file, a URL such as s3://bucket/key, or - for stdin"
    )


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "output",
        metavar="OUT",
        help="a file, a URL, or - for stdout; {size} in it stands for each size, and .m3u8 makes HLS",
    )
    parser.add_argument("-y", "--overwrite", action="store_true", help="replace OUT if it exists")
