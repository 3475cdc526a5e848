"""The records by which a process tells the fleet's storage from an older copy of it.

The storage's marker holds a number, its *stamp*. Soon after any change in the fleet, a server gives it a
higher one, and the database then stops accepting the one before. A copy keeps its old stamp.

A stamp is accepted before it is written, and is dropped only after it has been seen and replaced. So the real
storage passes whichever servers die or freeze on the way. Every function blocks.
"""

from __future__ import annotations

from typing import NamedTuple

from framescale.server.fleet.transaction import Transaction

_LEAST_SECONDS = 1.0
"""The least time between two stamps. Some stores let an object be written only once a second."""
_MOST_ACCEPTED = 100


class Renewal(NamedTuple):
    old: int
    new: int
    changes: int
    """The count of the fleet's changes that the new stamp is later than."""
    is_restored: bool
    """Whether the storage is ahead of the database, as it is after a restore from a backup."""


def accepted(db: Transaction) -> list[int]:
    """Return the stamps that the real storage may have. It may also have a higher one than all."""
    return list(db.query("SELECT stamps FROM fleet")[0]["stamps"])


def first(db: Transaction) -> int | None:
    """Accept and return a stamp for a new fleet's marker. Return `None` if the fleet has its storage."""
    rows = db.query(
        """UPDATE fleet SET stamps = stamps || coalesce(stamps[cardinality(stamps)] + 1, 1)
           WHERE NOT has_storage RETURNING stamps[cardinality(stamps)] AS stamp"""
    )
    return int(rows[0]["stamp"]) if rows else None


def has_been_renewed(db: Transaction) -> bool:
    return bool(db.query("SELECT 1 FROM fleet WHERE stamped > 0"))


def has_covered(db: Transaction, changes: int) -> bool:
    """Return whether the storage has had a new stamp since the fleet had so many changes."""
    return bool(db.query("SELECT 1 FROM fleet WHERE stamped_changes >= :changes", changes=changes))


def spares_strays(db: Transaction) -> bool:
    """Return whether objects that the database does not know are being kept, because it was restored."""
    return bool(db.query("SELECT 1 FROM fleet WHERE strays_spared_until > :now"))


def is_due(db: Transaction) -> bool:
    statement = "SELECT 1 FROM fleet WHERE changes != stamped_changes AND abs(:now - stamped) >= :seconds"
    return bool(db.query(statement, seconds=_LEAST_SECONDS))


def begin(db: Transaction, old: int) -> Renewal | None:
    """Accept a stamp to follow `old`, unless another server has just done so."""
    with db.locked(is_news=False):
        if not is_due(db):
            return None
        stamps = accepted(db)
        new, is_restored = max([old, *stamps]) + 1, old > max(stamps, default=old)
        if is_restored:
            # A later backup may yet be restored, and needs the objects that this one does not know.
            keep = db.settings.result_ttl_seconds
            db.query("UPDATE fleet SET strays_spared_until = :now + :keep", keep=keep)
            db.query("UPDATE objects SET held_until = :now + :keep WHERE job IS NULL", keep=keep)
        kept = sorted({old, *([] if is_restored else stamps[-_MOST_ACCEPTED:])})
        db.query("UPDATE fleet SET stamps = :stamps::bigint[], stamped = :now", stamps=[*kept, new])
        return Renewal(old, new, db.changes(), is_restored)


def finish(db: Transaction, renewal: Renewal) -> None:
    """Stop accepting the old stamp, now that the storage has the new one."""
    db.query(
        """UPDATE fleet SET stamps = array_remove(stamps, :old::bigint), stamped_changes = :changes
           WHERE :new = ANY(stamps)""",
        **renewal._asdict(),
    )
