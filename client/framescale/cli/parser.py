"""argparse, with mistakes reported in one sentence."""

import argparse
import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, NoReturn

from framescale.catalog import spellings
from framescale.errors import InvalidOption


class Parser(argparse.ArgumentParser):
    """Takes no abbreviations, because every new flag would break some."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(
            **{"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False, **settings}
        )
        self.set_defaults(parser=self)

    def error(self, message: str) -> NoReturn:
        if missing := re.fullmatch(r"the following arguments are required: (.*)", message):
            *others, last = missing[1].split(", ")
            message = f"{', '.join(others)} and {last} are missing" if others else f"{last} is missing"
        elif choice := re.fullmatch(r"argument ([A-Z]+): invalid choice: (.*) \(choose from (.*)\)", message):
            message = f"there is no {choice[1].lower()} {choice[2]}, only " + choice[3].replace("'", "")
        elif time := re.fullmatch(r"argument (\S+): invalid seconds value: (.*)", message):
            message = f"{time[1]} must be a time such as 90, 1.5s or 1m30s, not {time[2]}"
        elif bare := re.fullmatch(r"argument (\S+): expected one argument", message):
            message = f"{bare[1]} needs a value"
        raise InvalidOption(f"{message[0].upper()}{message[1:]}; see `{self.prog} --help`.")

    def refuse(self, words: Sequence[str]) -> NoReturn:
        """Fail on words that no argument took."""
        flag = next((word.partition("=")[0] for word in words if re.match(r"-.", word)), None)
        if flag is None:
            self.error(f"{words[0]!r} is one argument too many")
        for meant in get_close_matches("--" + flag.lstrip("-"), self._option_string_actions, 1, 0.75):
            raise InvalidOption(f"There is no option {flag}; did you mean {meant}?")
        self.error(f"there is no option {flag}")


def seconds(text: str) -> float:
    return spellings.seconds(text)


def parse(parser: Parser, words: Sequence[str]) -> argparse.Namespace:
    joined: list[str] = []
    for word in words:
        # argparse would take the value in `--size -2:720` for a flag.
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    arguments, unknown = parser.parse_known_args(joined)
    if unknown:
        arguments.parser.refuse(unknown)
    return arguments


def add_command(
    commands: Any, name: str, summary: str, *, usage: str | None = None, examples: str | None = None
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        usage=usage and f"%(prog)s {usage}",
        epilog=examples,
    )
    return parser
