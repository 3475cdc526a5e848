"""One connection to the fleet's records, for one question or one change. Every method blocks."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from psycopg.types.json import Jsonb

from framescale.server.fleet.database import Connection
from framescale.server.fleet.schema import SPAN_BITS
from framescale.server.jobs.queries import JobQueries, Row
from framescale.server.jobs.records import JobCounts, Record, State, Usage
from framescale.server.settings import FLEET_WIDE, Settings

_NOW = "date_part('epoch', statement_timestamp())"


class Transaction(JobQueries):
    # A fleet counts tries for each step, and not for the job.
    _COLUMNS = "progress, waiting_for, " + re.sub(
        r"(failed_tries|fruitless_starts|kept_pieces)", r"0 AS \1", JobQueries._COLUMNS
    )

    def __init__(self, connection: Connection, settings: Settings) -> None:
        self.connection, self.settings = connection, settings

    def query(self, statement: str, /, **values: Any) -> list[Row]:
        if key := values.get("idempotency_key"):
            values["idempotency_key"] = key.encode()
        cursor = self.connection.execute(_translated(statement), values)
        rows = cursor.fetchall() if cursor.description else []
        for row in rows:
            if row.get("idempotency_key"):
                row["idempotency_key"] = row["idempotency_key"].decode()
        return list(rows)

    @contextlib.contextmanager
    def locked(self, *, is_news: bool = True) -> Iterator[None]:
        """Within it, `settings` are the fleet's. Each server's watchers wake at news."""
        with self.connection.transaction():
            statement = "UPDATE fleet SET changes = changes + :news RETURNING settings"
            self._follow(self.query(statement, news=int(is_news))[0]["settings"])
            yield

    def read_settings(self) -> Settings:
        self._follow(self.query("SELECT settings FROM fleet")[0]["settings"])
        return self.settings

    def publish_settings(self) -> None:
        shared = {name: getattr(self.settings, name) for name in FLEET_WIDE}
        self.query("UPDATE fleet SET settings = :shared", shared=Jsonb(shared))

    def changes(self) -> int:
        return int(self.query("SELECT changes FROM fleet")[0]["changes"])

    def counts(self) -> JobCounts:
        rows = self.query("SELECT owner, state, records, bytes FROM usage WHERE records > 0")
        return JobCounts({(e["owner"], State(e["state"])): Usage(e["records"], e["bytes"]) for e in rows})

    def _follow(self, shared: dict[str, Any]) -> None:
        self.settings = replace(self.settings, **{name: shared[name] for name in FLEET_WIDE & shared.keys()})

    def _positions(self, queued: list[Record]) -> dict[int, int]:
        """From the counts of whole spans, so that the middle of a long queue costs no pass over it."""
        rows = self.query(
            f"""SELECT place, ahead + within AS position
                FROM (SELECT span, sum(queued) OVER (ORDER BY span) - queued AS ahead
                      FROM queue_spans WHERE owner = :owner) AS spans,
                LATERAL (SELECT place, row_number() OVER (ORDER BY place) AS within FROM jobs
                         WHERE state = 'queued' AND owner = :owner
                         AND place >= span << {SPAN_BITS} AND place < (span + 1) << {SPAN_BITS}) AS own
                WHERE span = ANY(:spans::bigint[]) AND place = ANY(:places::bigint[])""",
            owner=queued[0].owner,
            spans=list({each.place >> SPAN_BITS for each in queued}),
            places=[each.place for each in queued],
        )
        return {each.place: 1 for each in queued} | {row["place"]: int(row["position"]) for row in rows}


@functools.lru_cache(256)
def _translated(statement: str) -> bytes:
    named = re.sub(r"(?<![:\w]):([a-z]\w*)", lambda e: _NOW if e[1] == "now" else f"%({e[1]})s", statement)
    return named.encode()
