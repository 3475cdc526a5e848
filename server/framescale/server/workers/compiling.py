"""Machine code for a confined task, which may read the cache but not write it.

The task names the loop that it needs, in a line of JSON. Its worker checks the line against the loop's type,
and compiles the loop from the program's own source. The worker also keeps it loaded, for all later tasks.
"""

from __future__ import annotations

import contextlib
import socket
import threading
from collections.abc import Hashable
from itertools import islice
from typing import Any

import msgspec

from framescale.engine import code_cache
from framescale.engine.backends import BACKENDS
from framescale.engine.loops.library import loop_address
from framescale.engine.loops.variants import Variant
from framescale.engine.warping.sampler import SamplerLoops

_LONGEST_LINE, _MOST_REQUESTS = 1 << 16, 256
_DONE = b"\n"


class _Request(msgspec.Struct, array_like=True):
    kind: str
    """The name of a class: `SamplerLoops`, or a `Variant`."""
    fields: dict[str, Any]
    backend: int = 0


def ask_through(worker: socket.socket) -> None:
    """Have this task's worker build each loop before the task loads it."""
    lock = threading.Lock()

    def ask(recipe: Hashable) -> None:
        with lock, contextlib.suppress(OSError):  # Without an answer, the task compiles the loop for itself.
            worker.sendall(encoded(recipe))
            worker.recv(1)

    code_cache.delegate_to(ask)


def answer(task: socket.socket) -> None:
    """Build what a task asks for, until it ends or has asked for too much."""
    with task, task.makefile("rb") as lines, contextlib.suppress(ConnectionError):
        for line in islice(iter(lambda: lines.readline(_LONGEST_LINE), b""), _MOST_REQUESTS):
            with contextlib.suppress(Exception):  # The task meets the same error, and reports it.
                recipe = decoded(line)
                recipe.load() if isinstance(recipe, SamplerLoops) else loop_address(*recipe)
            task.sendall(_DONE)


def encoded(recipe: Any) -> bytes:
    """Return the line that names a `SamplerLoops`, or a variant with its back end."""
    loop, backend = recipe if isinstance(recipe, tuple) else (recipe, BACKENDS[0])
    fields = msgspec.to_builtins(loop)
    return msgspec.json.encode(_Request(type(loop).__name__, fields, BACKENDS.index(backend))) + b"\n"


def decoded(line: bytes) -> Any:
    """Return the recipe that a line names. Raises unless every field has its declared type."""
    request = msgspec.json.decode(line, type=_Request)
    kinds: dict[str, type] = {each.__name__: each for each in Variant.__subclasses__()}
    kinds[SamplerLoops.__name__] = SamplerLoops
    loop: Any = msgspec.convert(request.fields, kinds[request.kind])
    return loop if isinstance(loop, SamplerLoops) else (loop, BACKENDS[request.backend])
