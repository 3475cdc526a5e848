"""The rows that list the objects, and where in them each job's files lie. Every function blocks."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from framescale.server.fleet.database import unavailable
from framescale.server.fleet.transaction import Transaction

INPUT, RESULT = "input", "result"
"""The other names are those in a job's folder of pieces."""
_BATCH, _NEWEST = 100, 10


class StoredFile(NamedTuple):
    name: str
    key: str
    start: int
    size: int
    sha256: str


def register(db: Transaction, key: str) -> None:
    """Before the object is written."""
    lease = db.read_settings().lease_seconds
    db.query("INSERT INTO objects (key, held_until) VALUES (:key, :now + :lease)", key=key, lease=lease)


def hold(db: Transaction, key: str) -> float:
    """For the seconds that it returns."""
    lease = db.read_settings().lease_seconds
    db.query(
        "UPDATE objects SET held_until = :now + :lease WHERE key = :key AND NOT doomed", key=key, lease=lease
    )
    return lease


def adopt(db: Transaction, job: int, files: Sequence[StoredFile]) -> None:
    """Those of one object, if any."""
    if not files:
        return
    statement = "UPDATE objects SET job = :job WHERE key = :key AND NOT doomed RETURNING 1"
    if not db.query(statement, job=job, key=files[0].key):
        raise unavailable("storage", "an object was swept up while its writer was silent")
    db.query(
        """INSERT INTO files (job, name, key, start, size, sha256) SELECT :job, * FROM
           unnest(:name::text[], :key::text[], :start::bigint[], :size::bigint[], :sha256::text[])""",
        job=job,
        **dict(zip(StoredFile._fields, map(list, zip(*files, strict=True)), strict=True)),
    )


def release(db: Transaction, jobs: Sequence[int], but: str = "") -> None:
    """Their objects stay for one more lease, within which a download that is under way holds its own."""
    db.query("DELETE FROM files WHERE job = ANY(:jobs) AND name != :but", jobs=list(jobs), but=but)
    db.query(
        """UPDATE objects SET job = NULL, held_until = :now + :lease WHERE job = ANY(:jobs)
           AND key NOT IN (SELECT key FROM files WHERE job = ANY(:jobs) AND name = :but)""",
        jobs=list(jobs),
        but=but,
        lease=db.settings.lease_seconds,
    )


def of_job(db: Transaction, job_id: str, names: Collection[str] | None = None) -> list[StoredFile]:
    """Those named, or else all."""
    rows = db.query(
        f"""SELECT name, key, start, size, sha256 FROM files JOIN jobs ON number = job
            WHERE id = :id {"" if names is None else "AND name = ANY(:names)"}""",
        id=job_id,
        names=list(names or ()),
    )
    return [StoredFile(**row) for row in rows]


def newest(db: Transaction) -> list[str]:
    """Return the keys of the last few objects that jobs have adopted, leaving out empty ones."""
    rows = db.query(
        f"""SELECT key FROM objects WHERE key IN (SELECT key FROM files WHERE size > 0)
            ORDER BY held_until DESC LIMIT {_NEWEST}"""
    )
    return [row["key"] for row in rows]


def has_spare(db: Transaction) -> bool:
    """Return whether there is an object that nothing needs."""
    return bool(db.query("SELECT 1 FROM objects WHERE job IS NULL AND held_until < :now LIMIT 1"))


def doom(db: Transaction) -> list[str]:
    """Some objects that nothing needs, and that nothing can adopt from now on."""
    rows = db.query(
        f"""UPDATE objects SET doomed = true, held_until = :now + :lease WHERE key = ANY(ARRAY(
                SELECT key FROM objects WHERE job IS NULL AND held_until < :now
                AND (SELECT calm_until FROM fleet) < :now LIMIT {_BATCH} FOR UPDATE SKIP LOCKED))
            RETURNING key""",
        lease=db.read_settings().lease_seconds,
    )
    return [row["key"] for row in rows]


def forget(db: Transaction, keys: list[str]) -> None:
    db.query("DELETE FROM objects WHERE key = ANY(:keys)", keys=keys)


def unknown(db: Transaction, keys: list[str]) -> set[str]:
    known = db.query("SELECT key FROM objects WHERE key = ANY(:keys)", keys=keys)
    return set(keys) - {row["key"] for row in known}
