"""The library's options as flags. Their values stay text, for the library and the server to judge."""

import argparse
from typing import Any

from framescale.cli.job_file import read_job_file
from framescale.cli.terminal import say
from framescale.client.options import VideoOptions, declared
from framescale.errors import InvalidOption, quoted

_OPTIONS = declared(VideoOptions)


class _Value(argparse.Action):
    """The last value counts, as ever. But whoever gives two probably wants both."""

    def __call__(self, _: Any, namespace: argparse.Namespace, value: Any, flag: str | None = None) -> None:
        if (before := getattr(namespace, self.dest)) not in (None, value):
            both = f"; for both, write {flag} {before},{value}" * (self.dest in ("size", "at"))
            say(f"warning: {flag} {value} replaces {flag} {before}{both}.")
        setattr(namespace, self.dest, value)


def add_video_options(parser: argparse.ArgumentParser) -> None:
    groups: dict[str, Any] = {}
    for name, option in _OPTIONS.items():
        if option.group not in groups:
            groups[option.group] = parser.add_argument_group(option.group)
        kind = {"action": _Value, "metavar": option.metavar} if option.metavar else {"action": "store_true"}
        flag = "--" + name.replace("_", "-")
        groups[option.group].add_argument(flag, default=None, help=option.help.replace("%", "%%"), **kind)


def add_job_file(parser: argparse.ArgumentParser, replaced: argparse.Action | None = None) -> None:
    class JobFile(argparse.Action):
        def __call__(
            self, _: Any, namespace: argparse.Namespace, value: Any, flag: str | None = None
        ) -> None:
            namespace.job = value
            if replaced:  # As an optional positional, it would not be found after a flag.
                replaced.required = False

    meaning = "JSON or TOML with a list `outputs`, each a `path` and its options"
    parser.add_argument(
        "--job", action=JobFile, metavar="FILE", help=meaning + "; replaces OUT" * bool(replaced)
    )


def video_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that were given. A flag wins over the same option at the top of a job file."""
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    return (read_job_file(arguments.job) if arguments.job else {}) | options


def add_labels(parser: argparse.ArgumentParser, meaning: str) -> None:
    parser.add_argument("--label", action="append", default=[], metavar="KEY=VALUE", help=meaning)


def labels(arguments: argparse.Namespace) -> dict[str, str]:
    found: dict[str, str] = {}
    for each in arguments.label:
        key, sign, value = each.partition("=")
        if not sign:
            raise InvalidOption(f"--label is written KEY=VALUE, not {quoted(each)}.")
        if found.setdefault(key, value) != value:
            raise InvalidOption(f"The label {quoted(key)} is given twice, and a job has one value for it.")
    return found


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON on stdout")


def add_quiet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-q", "--quiet", action="store_true", help="show only warnings and failures")


def add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="IN", help="a video file, a URL such as s3://bucket/key, or - for stdin"
    )


def add_output(parser: argparse.ArgumentParser) -> None:
    output = parser.add_argument(
        "output",
        metavar="OUT",
        help="a file, a URL, or - for stdout; {size} in it stands for each size and {n} for each still; "
        ".m3u8 makes HLS, and .vtt sprite sheets",
    )
    add_job_file(parser, output)
    parser.add_argument("-y", "--overwrite", action="store_true", help="replace OUT if it exists")
