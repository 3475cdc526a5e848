"""The SQL that SQLite and PostgreSQL share. Every method blocks."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from framescale.server.jobs import webhooks
from framescale.server.jobs.records import JobFilter, Record, State, Submission, Webhook

Row = Mapping[str, Any]

LIVE = "(expires IS NULL OR expires > :now)"
"""A job is gone at its stated time, whenever its files are swept up."""


class JobQueries(ABC):
    _COLUMNS = ", ".join(each.name for each in fields(Record) if each.metadata.get("stored", True))

    @abstractmethod
    def query(self, statement: str, /, **values: Any) -> list[Row]:
        """`:name` stands for a value, and `:now` for the store's own time."""

    @abstractmethod
    def _positions(self, queued: list[Record]) -> dict[int, int]:
        """In their owner's queue, by place. There is at least one."""

    def state(self, job_id: str, owner: str | None = None) -> State | None:
        """It costs the same however long the record is."""
        rows = self.query(f"SELECT state, owner FROM jobs WHERE id = :id AND {LIVE}", id=job_id)
        return State(rows[0]["state"]) if rows and owner in (None, rows[0]["owner"]) else None

    def get(self, owner: str, job_id: str) -> Record | None:
        return self._one(f"id = :id AND owner = :owner AND {LIVE}", id=job_id, owner=owner)

    def record(self, number: int) -> Record:
        (record,) = self._records("number = :number", number=number)
        return record

    def find(self, owner: str, idempotency_key: str | None) -> Record | None:
        where = f"owner = :owner AND idempotency_key = :idempotency_key AND {LIVE}"
        return self._one(where, owner=owner, idempotency_key=idempotency_key)

    def page(
        self,
        owner: str,
        before: int,
        size: int,
        most_bytes: float = math.inf,
        wanted: JobFilter | None = None,
    ) -> list[Record]:
        """The owner's jobs with a number below `before`, newest first, up to the one past `most_bytes`."""
        tables, where, values = _filtered(wanted or JobFilter())
        candidates = self.query(
            f"""SELECT number, length(spec) + length(options) + length(description) + length(outcome) AS bytes
                FROM {tables} WHERE owner = :owner AND number < :before AND {where}
                ORDER BY number DESC LIMIT :size""",
            **values | {"owner": owner, "before": before, "size": size},
        )
        numbers: list[int] = []
        for each in candidates:
            numbers.append(each["number"])
            if (most_bytes := most_bytes - each["bytes"]) < 0 and len(numbers) > 1:
                break
        listed = ", ".join(map(str, numbers))
        return self._records(f"number IN ({listed}) ORDER BY number DESC") if numbers else []

    def note_input(self, job_id: str, size: int, sha256: str) -> None:
        """What has been read from the job's URL."""
        statement = "UPDATE jobs SET input_bytes = :size, input_sha256 = :sha256 WHERE id = :id"
        self.query(statement, id=job_id, size=size, sha256=sha256)

    def webhook_secret(self, owner: str) -> str:
        statement = "SELECT secret FROM secrets WHERE owner = :owner"
        if not self.query(statement, owner=owner):
            self.add_secret(owner, webhooks.new_secret())
        return str(self.query(statement, owner=owner)[0]["secret"])

    def add_secret(self, owner: str, secret: str) -> None:
        """Unless the owner has one."""
        statement = "INSERT INTO secrets (owner, secret) VALUES (:owner, :secret) ON CONFLICT DO NOTHING"
        self.query(statement, owner=owner, secret=secret)

    def count_webhooks(self, owner: str) -> int:
        """Those that have yet to arrive."""
        return self._count("SELECT 1 FROM webhooks WHERE owner = :owner", owner=owner)

    def webhook(self, webhook_id: str) -> Webhook | None:
        rows = self.query(
            "SELECT id, owner, job_id, url, body, tries FROM webhooks WHERE id = :id", id=webhook_id
        )
        return Webhook(**rows[0]) if rows else None

    def settle_webhook(self, webhook_id: str, delay: float | None) -> None:
        """After a try: it is due again after `delay`, or is done with."""
        if delay is None:
            self.query("DELETE FROM webhooks WHERE id = :id", id=webhook_id)
        else:
            statement = "UPDATE webhooks SET tries = tries + 1, due = :now + :delay WHERE id = :id"
            self.query(statement, id=webhook_id, delay=delay)

    def add_webhook(self, webhook: Webhook) -> int:
        """Returns its priority, by which an owner's backlog holds up no other owner's."""
        priority = -self.count_webhooks(webhook.owner)
        self.query(
            """INSERT INTO webhooks (id, owner, job_id, url, body, tries, due, priority)
               VALUES (:id, :owner, :job_id, :url, :body, :tries, :now, :priority)""",
            **vars(webhook),
            priority=priority,
        )
        return priority

    def insert(self, job: Submission) -> int:
        """A queued job with its labels, within a transaction. Returns its number."""
        (row,) = self.query(
            """INSERT INTO jobs (id, owner, idempotency_key, spec, options, priority, input_bytes,
                                 input_sha256, state, stored_bytes, created)
               VALUES (:id, :owner, :idempotency_key, :spec, :options, :priority, :input_bytes,
                       :input_sha256, 'queued', :stored_bytes, :now) RETURNING number""",
            **{each.name: getattr(job, each.name) for each in fields(Submission)},
            priority=job.asked.priority,
            stored_bytes=job.stored_input_bytes,
        )
        for key, value in job.asked.labels.items():
            statement = "INSERT INTO labels (owner, label, number) VALUES (:owner, :label, :number)"
            self.query(statement, owner=job.owner, label=f"{key}={value}", number=row["number"])
        return int(row["number"])

    def hand_over(self, owner: str, heir: str) -> None:
        """Of two jobs with one idempotency key, the heir's keeps it. So does the heir its secret."""
        for statement in (
            """UPDATE jobs SET owner = :heir, idempotency_key = nullif(idempotency_key,
                   (SELECT own.idempotency_key FROM jobs AS own
                    WHERE own.owner = :heir AND own.idempotency_key = jobs.idempotency_key))
               WHERE owner = :owner""",
            "UPDATE labels SET owner = :heir WHERE owner = :owner",
            "UPDATE webhooks SET owner = :heir WHERE owner = :owner",
            "DELETE FROM secrets WHERE owner = :owner AND EXISTS (SELECT 1 FROM secrets WHERE owner = :heir)",
            "UPDATE secrets SET owner = :heir WHERE owner = :owner",
        ):
            self.query(statement, owner=owner, heir=heir)

    def has_any(self, owner: str) -> bool:
        tables = ("jobs", "webhooks", "secrets")
        return any(self.query(f"SELECT 1 FROM {e} WHERE owner = :owner LIMIT 1", owner=owner) for e in tables)

    def _one(self, where: str, **values: Any) -> Record | None:
        return next(iter(self._records(where, **values)), None)

    def _records(self, where: str, **values: Any) -> list[Record]:
        """They must be one owner's."""
        rows = self.query(f"SELECT {self._COLUMNS} FROM jobs WHERE {where}", **values)
        records = [Record(**{**row, "state": State(row["state"])}) for row in rows]
        queued = [each for each in records if each.state is State.QUEUED]
        positions = self._positions(queued) if queued else {}
        return [replace(e, queue_position=positions[e.place]) if e.place in positions else e for e in records]

    def _count(self, selection: str, **values: Any) -> int:
        return int(self.query(f"SELECT count(*) AS n FROM ({selection}) AS counted", **values)[0]["n"])


def _filtered(wanted: JobFilter) -> tuple[str, str, dict[str, Any]]:
    """Tables, condition and values. The first label's index gives the order, so a rare label is cheap too."""
    values = {f"label{n}": label for n, label in enumerate(wanted.labels)}
    conditions = [LIVE, *(["labels.label = :label0"] if values else [])]
    conditions += (
        f"EXISTS (SELECT 1 FROM labels AS other WHERE other.number = jobs.number AND other.label = :{name})"
        for name in list(values)[1:]
    )
    if wanted.states:
        conditions.append("state IN ({})".format(", ".join(f"'{State(each)}'" for each in wanted.states)))
    return "labels JOIN jobs USING (owner, number)" if values else "jobs", " AND ".join(conditions), values
