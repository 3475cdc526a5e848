"""Procrastinate: its tasks are deferred within our transactions, and its workers outlast any outage."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import threading
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

import procrastinate
import psycopg
from procrastinate.connector import BaseAsyncConnector, Notify
from procrastinate.jobs import Job
from procrastinate.manager import JobManager
from psycopg import sql

from framescale.errors import FramescaleError
from framescale.server.fleet.database import AWAY, Connection, Database
from framescale.server.fleet.transaction import Transaction
from framescale.server.logs import log

TURNS, WEBHOOKS = "turns", "webhooks"
"""Each is a queue with one task of its name."""
HEARTBEAT_SECONDS = 0.5
_POLL_SECONDS, _FORGOTTEN_SECONDS = 0.5, 30 * 86400
_WEBHOOK_SECONDS, _TURN_SECONDS = 20, 3600
"""The most that a try takes, and that a turn waits behind a server's calls. Others are given meanwhile."""
_DEFERRER = JobManager(procrastinate.SyncPsycopgConnector())

Handler = Callable[[str, int], Awaitable[float | None]]
"""It is given a task's subject and number, and returns the seconds after which to run it again, if at all."""


def defer_webhook(db: Transaction, webhook_id: str, priority: int) -> None:
    _defer(db, WEBHOOKS, webhook_id, priority, None)


def defer_forgotten_webhooks(db: Transaction) -> None:
    """Queue those that lost their task: after a restore, a finished task's number may be another's."""
    for row in db.query(
        """SELECT id, priority FROM webhooks WHERE NOT EXISTS (
               SELECT 1 FROM procrastinate_jobs
               WHERE queue_name = :queue AND args ->> 'subject' = webhooks.id)""",
        queue=WEBHOOKS,
    ):
        defer_webhook(db, row["id"], row["priority"])


def defer_turn(db: Transaction, owner: str, priority: int) -> None:
    """A turn that the owner has in the queue keeps its place among those of the new priority."""
    statement = "SELECT id, priority FROM procrastinate_jobs WHERE queueing_lock = :lock AND status = 'todo'"
    if not (rows := db.query(statement, lock=f"turn {owner}")):
        _defer(db, TURNS, owner, priority, f"turn {owner}")
    elif rows[0]["priority"] != priority:
        db.query(
            "UPDATE procrastinate_jobs SET priority = :new WHERE id = :id", id=rows[0]["id"], new=priority
        )


def is_current(db: Transaction, turn: int) -> bool:
    return bool(db.query("SELECT 1 FROM procrastinate_jobs WHERE id = :id", id=turn))


def recover_stalled(db: Transaction, silent_since: float) -> None:
    """Tasks of silent workers, and those that a worker never heard it had been given."""
    stalled = db.query(
        f"""SELECT task.id, queue_name FROM procrastinate_jobs AS task
            LEFT JOIN procrastinate_workers AS worker ON worker.id = worker_id
            WHERE status = 'doing' AND (
                coalesce(last_heartbeat < to_timestamp(:since), true)
                OR NOT EXISTS (SELECT 1 FROM steps WHERE turn = task.id)
                   AND (SELECT max(at) FROM procrastinate_events WHERE job_id = task.id) < to_timestamp(
                       :since - CASE queue_name WHEN :webhooks THEN {_WEBHOOK_SECONDS}
                                                ELSE {_TURN_SECONDS} END
                   ))
            FOR UPDATE OF task SKIP LOCKED""",
        since=silent_since,
        webhooks=WEBHOOKS,
    )
    for task in stalled:
        if task["queue_name"] == TURNS:
            db.query("SELECT procrastinate_finish_job_v1(:id, 'failed', true)", id=task["id"])
        else:
            db.query("SELECT procrastinate_retry_job_v2(:id, now(), NULL, NULL, NULL)", id=task["id"])


def _defer(db: Transaction, queue: str, subject: str, priority: int, lock: str | None) -> None:
    task = Job(
        queue=queue,
        task_name=queue,
        task_kwargs={"subject": subject},
        priority=priority,
        lock=None,
        queueing_lock=lock,
    )
    try:
        _DEFERRER.defer_job(task, connection=db.connection)
    except procrastinate.exceptions.ConnectorException as error:
        raise (error.__cause__ or error) from None


async def consume(
    database: Database, queue: str, handle: Handler, at_once: int, is_open: Callable[[], bool] = lambda: True
) -> None:
    """Runs a queue's tasks until cancelled. While not `is_open`, it takes no new one."""
    logging.getLogger("procrastinate").setLevel(logging.CRITICAL)  # It takes every retry for an error.
    connector = _Connector(database)
    app = procrastinate.App(connector=connector)
    app.job_manager = _Gate(connector, lambda: is_open() and not connector.closing)

    @app.task(name=queue, queue=queue, pass_context=True, retry=_Retries())
    async def run(context: procrastinate.JobContext, subject: str) -> None:
        assert context.job.id
        try:
            delay = await handle(subject, context.job.id)
        except Exception as error:
            log("task raised", logging.ERROR, error=error, queue=queue)
            raise
        if delay is not None:
            raise _Later(delay)

    working = asyncio.create_task(
        app.run_worker_async(
            queues=[queue],
            concurrency=at_once,
            delete_jobs="always",
            fetch_job_polling_interval=_POLL_SECONDS,
            abort_job_polling_interval=_FORGOTTEN_SECONDS,  # A step looks for itself.
            update_heartbeat_interval=HEARTBEAT_SECONDS,
            stalled_worker_timeout=_FORGOTTEN_SECONDS,  # A worker that wakes can fetch only with its row.
            shutdown_graceful_timeout=0,
            install_signal_handlers=False,
        )
    )
    try:
        await asyncio.shield(working)
    finally:
        connector.closing, database.timeout_seconds = True, 2
        working.cancel()
        await asyncio.gather(working, return_exceptions=True)


class _Later(Exception):
    """Its argument is the seconds."""


class _Retries(procrastinate.BaseRetryStrategy):
    def get_retry_decision(self, *, exception: BaseException, job: Job) -> procrastinate.RetryDecision | None:
        """A turn is never repeated: its step goes back to wait for a new one."""
        seconds = exception.args[0] if isinstance(exception, _Later) else 1
        return None if job.queue == TURNS else procrastinate.RetryDecision(retry_in={"seconds": seconds})


class _Gate(JobManager):
    """A worker that is told to stop ends its heartbeat at once, so one that drains is only given nothing."""

    def __init__(self, connector: BaseAsyncConnector, is_open: Callable[[], bool]) -> None:
        super().__init__(connector)
        self._is_open = is_open

    async def fetch_job(self, queues: Iterable[str] | None, worker_id: int) -> Job | None:
        return await super().fetch_job(queues, worker_id) if self._is_open() else None


class _Connector(BaseAsyncConnector):
    """It tries until the database answers. With Procrastinate's own, one failure ends a worker."""

    def __init__(self, database: Database) -> None:
        self._database, self.closing = database, False

    async def open_async(self, pool: object = None) -> None:
        """The database is opened and closed by its owner."""

    close_async = open_async

    async def execute_query_async(self, query: str, **arguments: Any) -> None:
        await self.execute_query_all_async(query, **arguments)

    async def execute_query_one_async(self, query: str, **arguments: Any) -> dict[str, Any]:
        for row in await self.execute_query_all_async(query, **arguments):
            return row
        raise procrastinate.exceptions.NoResult

    async def execute_query_all_async(self, query: str, **arguments: Any) -> list[dict[str, Any]]:
        def execute(connection: Connection) -> list[dict[str, Any]]:
            with contextlib.suppress(psycopg.errors.RaiseException):  # The task was recovered meanwhile.
                cursor = connection.execute(query.encode(), arguments)
                return cursor.fetchall() if cursor.description else []
            return []

        while True:
            with contextlib.suppress(FramescaleError):
                return await self._database.run(self._database.queueing, execute)
            if self.closing:
                return []
            await asyncio.sleep(_POLL_SECONDS)

    async def listen_notify(self, on_notification: Notify, channels: Iterable[str]) -> None:
        loop, done, names = asyncio.get_running_loop(), threading.Event(), list(channels)
        heard: asyncio.Queue[psycopg.Notify] = asyncio.Queue()

        def tell(news: psycopg.Notify) -> None:
            loop.call_soon_threadsafe(heard.put_nowait, news)

        threading.Thread(target=self._listen, args=(names, tell, done), name="listener", daemon=True).start()
        try:
            while True:
                news = await heard.get()
                await on_notification(channel=news.channel, payload=news.payload)
        finally:
            done.set()

    def _listen(
        self, channels: list[str], tell: Callable[[psycopg.Notify], object], done: threading.Event
    ) -> None:
        while not done.is_set():
            # The last is from a loop that has closed.
            with contextlib.suppress(*AWAY, RuntimeError), self._database.connect() as connection:
                for name in channels:
                    connection.execute(sql.SQL("LISTEN {}").format(sql.Identifier(name)))
                while not done.is_set():
                    for news in connection.notifies(timeout=1):
                        tell(news)
            done.wait(1)
