"""The entry point: find the command, run it, and turn every way of ending into an exit status."""

import atexit
import gc
import os
import re
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from framescale.cli.backend import has_engine, require_engine
from framescale.cli.ffmpeg_flags import refuse_ffmpeg_flags
from framescale.cli.parser import Parser, add_command, parse
from framescale.cli.terminal import say
from framescale.errors import AccessDenied, FramescaleError, InvalidOption, Kind

FAILED, WRONG_USAGE = 1, 2
_IMPORT_SECONDS = 0.4
_COMMANDS = {
    "scale": "scale",
    "probe": "probe",
    "serve": "serve",
    "worker": "serve",
    "migrate": "serve",
    "health": "health",
    "jobs": "jobs",
    "kernels": "kernels",
}
"""Each one's module in this package, which has `add_commands` and imports what it needs only when it runs."""
_NEED_ENGINE = ("serve", "kernels")
"""The modules that the client alone cannot import, or cannot run."""

_EXAMPLES = """\
examples:
  framescale scale in.mov out.mp4 --size 720p
  framescale probe in.mov --size 720p
  framescale serve
  framescale scale in.mov out.mp4 --size 720p --server 127.0.0.1:50051
  framescale jobs submit in.mov --size 720p

`framescale COMMAND --help` has each command's options and more examples.
The exit status is 0 when done, 1 on failure and 2 for wrong usage."""


class _Signalled(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.number = number


def run() -> NoReturn:
    """Run the command as a whole process, without two of Python's chores that a short job would notice."""
    status = FAILED

    @atexit.register
    def leave() -> None:
        """End the process after all other exit handlers, and before every module is taken apart."""
        if status == 0:
            os._exit(status)

    if sys.argv[1:2] in (["scale"], ["probe"]):
        gc.disable()  # Imports make many objects, and no garbage.
        timer = threading.Timer(_IMPORT_SECONDS, gc.enable)
        timer.daemon = True
        timer.start()
    status = main()
    sys.exit(status)


def main(words: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if words is None else words
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # Its lines would bury the one sentence.
    atexit.register(gc.freeze)  # Collecting all that the imports made would add a tenth to a short job.
    _stop_tidily_on_signals()
    try:
        if not {"scale", "probe", "jobs"}.isdisjoint(words[:1]) or "-i" in words:
            refuse_ffmpeg_flags(words)
        arguments = parse(_parser(words[0] if words else ""), words or ["--help"])
        status: int = arguments.run(arguments)
        sys.stdout.flush()
    except FramescaleError as error:
        wrong_usage = isinstance(error, InvalidOption) or error.kind is Kind.USAGE
        return _failed(_in_flags(error), WRONG_USAGE if wrong_usage else FAILED)
    except KeyboardInterrupt as stop:
        return _failed("Stopped.", 128 + getattr(stop, "number", signal.SIGINT))
    except BrokenPipeError:
        # The reader has had enough, as `head` does. Python's last flush must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if os.environ.get("FRAMESCALE_DEBUG"):
            raise
        cause = f"{type(error).__name__}: {error}".rstrip(".: ")
        return _failed(f"Unexpected error ({cause}); set FRAMESCALE_DEBUG=1 to see where it arose.", FAILED)
    return status


def _parser(first_word: str) -> Parser:
    parser = Parser(prog="framescale", description="A fast, exact video scaler.", epilog=_EXAMPLES)
    parser.add_argument(
        "--version", action="version", version=_version() if first_word == "--version" else ""
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    named = _COMMANDS.get(first_word)
    if named in _NEED_ENGINE:
        require_engine(f"`framescale {first_word}`")
    for module in (named,) if named else dict.fromkeys(_COMMANDS.values()):
        if module not in _NEED_ENGINE or has_engine():
            import_module(f"framescale.cli.{module}").add_commands(commands)
        else:
            for name in (name for name, its_module in _COMMANDS.items() if its_module == module):
                add_command(commands, name, "(needs the full install)")
    return parser


def _version() -> str:
    from importlib.metadata import version

    return f"framescale {version('framescale' if has_engine() else 'framescale-client')}"


def _stop_tidily_on_signals() -> None:
    """Unwind, so that unfinished outputs are removed. What `nohup` ignores stays ignored."""

    def stop(number: int, _frame: object) -> None:
        # An exception that lands inside gRPC can trip up its thread, whose traceback would help nobody.
        threading.excepthook = lambda _: None
        raise _Signalled(number)

    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, stop)


def _in_flags(error: FramescaleError) -> str:
    """The library's sentence, with the command's way out."""
    if isinstance(error, AccessDenied):
        return f"{str(error).rstrip('.')}; put a valid one in FRAMESCALE_TOKEN or in a --token-file."
    sentence = re.sub(r"pass (\w+)=True", r"add --\1", str(error))
    sentence = sentence.replace(
        "pass outputs=[...] with", "in place of OUT, add --job FILE whose outputs have"
    )
    return sentence.replace("A size is needed, such as", "A size is needed; add --size, as in --size")


def _failed(sentence: str, status: int) -> int:
    say(f"framescale: {sentence}")
    return status
