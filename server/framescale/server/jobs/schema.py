"""The tables of the job store. A new database goes through the same steps as an old one."""

import sqlite3

_STEPS = (
    """
    CREATE TABLE jobs (
        number INTEGER PRIMARY KEY AUTOINCREMENT,  -- the order of acceptance
        id TEXT NOT NULL UNIQUE,
        owner TEXT NOT NULL,
        idempotency_key TEXT,
        spec BLOB NOT NULL,
        input_bytes INTEGER NOT NULL,
        input_sha256 TEXT NOT NULL,
        state TEXT NOT NULL,
        stored_bytes INTEGER NOT NULL,
        attempts INTEGER NOT NULL DEFAULT 0,
        failed_tries INTEGER NOT NULL DEFAULT 0,
        created REAL NOT NULL,
        started REAL,
        ended REAL,
        expires REAL,
        description BLOB NOT NULL DEFAULT x'',
        outcome BLOB NOT NULL DEFAULT x'',
        UNIQUE (owner, idempotency_key)
    );
    CREATE INDEX jobs_by_state ON jobs (state, number, stored_bytes);
    CREATE INDEX jobs_by_owner ON jobs (owner, number);
    CREATE INDEX jobs_by_expiry ON jobs (expires);
    """,
    """
    ALTER TABLE jobs ADD COLUMN fruitless_starts INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE jobs ADD COLUMN kept_pieces INTEGER NOT NULL DEFAULT 0;
    CREATE INDEX jobs_by_turn ON jobs (state, owner, number, input_bytes);
    """,
    """
    ALTER TABLE jobs ADD COLUMN options BLOB NOT NULL DEFAULT x'';
    ALTER TABLE jobs ADD COLUMN priority INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE jobs ADD COLUMN place INTEGER GENERATED ALWAYS AS (number - (priority << 44)) VIRTUAL;
    CREATE INDEX jobs_by_place ON jobs (state, owner, place, number) WHERE state = 'queued';
    CREATE INDEX jobs_by_input ON jobs (owner, stored_bytes) WHERE ended IS NULL;
    CREATE TABLE labels (
        owner TEXT NOT NULL,
        label TEXT NOT NULL,  -- KEY=VALUE
        number INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
        PRIMARY KEY (number, label)
    ) WITHOUT ROWID;
    CREATE INDEX labels_by_owner ON labels (owner, label, number);
    CREATE TABLE webhooks (
        id TEXT PRIMARY KEY,
        owner TEXT NOT NULL,
        job_id TEXT NOT NULL,
        url TEXT NOT NULL,
        body BLOB NOT NULL,
        tries INTEGER NOT NULL,
        due REAL NOT NULL,
        priority INTEGER NOT NULL
    );
    CREATE INDEX webhooks_by_owner ON webhooks (owner);
    CREATE INDEX webhooks_by_due ON webhooks (due);
    CREATE TABLE secrets (owner TEXT PRIMARY KEY, secret TEXT NOT NULL);
    """,
)
SCHEMA_VERSION = len(_STEPS)


def migrate(db: sqlite3.Connection, version: int) -> None:
    """In one transaction, so that a crash leaves the old version whole."""
    if version < SCHEMA_VERSION:
        db.executescript(
            f"BEGIN; {''.join(_STEPS[version:])} PRAGMA user_version = {SCHEMA_VERSION}; COMMIT;"
        )
