"""Connections to the fleet's PostgreSQL. They block, in threads, so that a frozen database hangs no call."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import re
from collections.abc import Callable
from typing import Any, TypeVar

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.rows import DictRow, dict_row
from psycopg_pool import ConnectionPool, PoolTimeout

from framescale.errors import FramescaleError, InvalidOption, Reason, ServerError
from framescale.server.threads import DetachedThreads, detached

Connection = psycopg.Connection[DictRow]
_T = TypeVar("_T")

AWAY = (psycopg.OperationalError, psycopg.InterfaceError, psycopg.InternalError)
"""The last includes a session that was ended for idling, and a primary that has become a standby."""
_DEFAULTS = {
    "application_name": "framescale",
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": 30_000,
}
_SESSION = {
    "search_path": "framescale",
    "default_transaction_isolation": "read committed",
    # These two bound how long a process that is frozen, or cut off, keeps the fleet's lock.
    "idle_in_transaction_session_timeout": "3s",
    "tcp_user_timeout": "30s",
    "jit": "off",
}
_REFUSALS = re.compile(r"authentication failed|does not exist|no password|pg_hba|permission denied|invalid ")


class Database:
    def __init__(self, url: str) -> None:
        self._options = _options(url)
        self.timeout_seconds = 10.0
        self.reading, self.writing, self.queueing = DetachedThreads(2), DetachedThreads(1), DetachedThreads(1)
        """Apart, so that neither reads nor heartbeats wait for the lock."""
        logging.getLogger("psycopg").setLevel(logging.ERROR)  # It warns of every try to connect.
        self._pool: ConnectionPool[Connection] = ConnectionPool(
            kwargs=self._options,
            configure=_configure,
            check=ConnectionPool.check_connection,
            min_size=1,
            max_size=4,
            max_idle=60,
            timeout=2,
            reconnect_timeout=2,
            open=False,
        )

    async def open(self) -> None:
        """Raises `ServerError` where waiting would not help."""
        try:
            await detached(lambda: self.connect().close())
        except AWAY as error:
            if _REFUSALS.search(str(error)):
                raise refusal(error) from None
            raise unavailable("database", _cause(error)) from None
        self._pool.open()

    def close(self) -> None:
        self._pool.close(timeout=0)

    def connect(self) -> Connection:
        """One outside the pool."""
        connection: Connection = psycopg.connect(**self._options)
        _configure(connection)
        return connection

    async def run(self, threads: DetachedThreads, work: Callable[[Connection], _T]) -> _T:
        """After `STORE_UNAVAILABLE`, the work may yet turn out to have been done."""
        try:
            async with asyncio.timeout(self.timeout_seconds):
                return await threads.run(lambda: self._run(work))
        except (TimeoutError, PoolTimeout):
            raise unavailable("database", "it does not answer") from None
        except AWAY as error:
            raise unavailable("database", _cause(error)) from None

    def _run(self, work: Callable[[Connection], _T]) -> _T:
        with self._pool.connection() as connection:
            try:
                return work(connection)
            except AWAY:
                connection.close()
                raise


def unavailable(part: str, cause: str) -> FramescaleError:
    """The cause is a note, for the log: it may name hosts and users, of which a caller hears nothing."""
    error = FramescaleError(
        f"The fleet's {part} is away; try again.", Reason.STORE_UNAVAILABLE, retry_after=1
    )
    error.add_note(cause)
    return error


def refusal(error: Exception) -> ServerError:
    return ServerError(f"The fleet's --database cannot be used: {_cause(error)}.", Reason.STARTUP_FAILED)


def _cause(error: Exception) -> str:
    return " ".join(str(error).partition("\n")[0].split()).rstrip(".")


def _options(url: str) -> dict[str, Any]:
    """An error repeats nothing of the URL, since a password that is not escaped can end up in any part."""
    with contextlib.suppress(psycopg.ProgrammingError):
        given = conninfo_to_dict(url)
        is_sound = re.fullmatch(r"[0-9,]*", str(given.get("port", "")))
        if is_sound and not any("@" in str(given.get(part, "")) for part in ("host", "dbname")):
            own = {"autocommit": True, "row_factory": dict_row, "prepare_threshold": None}
            return {**_DEFAULTS, **given, **own}
    raise InvalidOption(
        "--database is not a valid URL; write @, / and % in its password as %40, %2F and %25."
    )


def _configure(connection: Connection) -> None:
    statement = "SELECT set_config(name, value, false) FROM unnest(%s::text[], %s::text[]) AS s (name, value)"
    connection.execute(statement, (list(_SESSION), list(_SESSION.values())))
