"""The command in a process of its own, as a user runs it."""

import subprocess

from tests.server.running import COMMAND, PATIENCE, plain_environment

COMPILING = "Compiling the loops for this kind of job, which is done only once.\n"


def start(*words, environment=None, **popen):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    env = plain_environment() | (environment or {})
    return subprocess.Popen([*COMMAND, *map(str, words)], env=env, **(pipes | popen))


def framescale(*words, status=0, **options):
    """Its stdout and stderr, as text, less the line that depends on what earlier tests have compiled."""
    with start(*words, **options) as process:
        out, errors = (text.decode() for text in process.communicate(timeout=PATIENCE))
    assert process.returncode == status, errors
    return out, errors.replace(COMPILING, "")


def refusal(*words, status=1, **options):
    """The one sentence with which it fails."""
    out, errors = framescale(*words, status=status, **options)
    assert out == ""
    assert errors.startswith("framescale: ") and errors.count("\n") == 1, errors
    assert errors.endswith((".\n", "?\n")) and ". " not in errors and "Unexpected" not in errors, errors
    return errors
