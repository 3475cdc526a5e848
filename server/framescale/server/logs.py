"""Structured logs: one event a line on standard error, with the id of the request or job that it concerns."""

from __future__ import annotations

import contextlib
import contextvars
import json
import logging
import os
import queue
import sys
import threading
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from types import MappingProxyType

_logger = logging.getLogger("framescale.server")
_subject: contextvars.ContextVar[Mapping[str, str | None]] = contextvars.ContextVar(
    "subject", default=MappingProxyType({})
)


def log(
    event: str, level: int = logging.INFO, *, error: BaseException | None = None, **fields: object
) -> None:
    _logger.log(level, event, exc_info=error, extra={"fields": {**_subject.get(), **fields}})


def concern(**ids: str | None) -> None:
    """Adds these ids to every later line of the current task."""
    _subject.set({**_subject.get(), **ids})


@contextlib.contextmanager
def logging_to_stderr(style: str, level: str) -> Iterator[None]:
    handler = _UnblockingHandler()
    handler.setFormatter(_Formatter(as_json=style == "json" or (style == "auto" and not sys.stderr.isatty())))
    handler.addFilter(_is_news)
    logging.getLogger().addHandler(handler)
    logging.captureWarnings(True)
    _logger.setLevel(level.upper())
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        handler.finish()


def _is_news(record: logging.LogRecord) -> bool:
    """When an object store hangs up, aiohttp can leave a task's error behind, beside failing the request."""
    error = record.exc_info[1] if record.exc_info else None
    return not (record.name == "asyncio" and type(error).__module__.startswith("aiohttp."))


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        head = {"time": time, "level": record.levelname.lower(), "event": record.getMessage()}
        fields = {name: value for name, value in getattr(record, "fields", {}).items() if value is not None}
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps(head | fields, default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
        return " ".join([*head.values(), *pairs])


class _UnblockingHandler(logging.Handler):
    """Writes from a thread, and drops lines rather than let a stalled log reader stall the server."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str | None] = queue.Queue(10_000)
        self._writer = threading.Thread(target=self._write, name="logs", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(self.format(record))

    def finish(self) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(None)
        self._writer.join(2)

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            rest = f"{line}\n".encode()
            with contextlib.suppress(OSError):
                while rest:
                    rest = rest[os.write(2, rest) :]
