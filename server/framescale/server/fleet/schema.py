"""The fleet's tables, with Procrastinate's, in the schema `framescale`. Times are seconds since 1970."""

from __future__ import annotations

from procrastinate.schema import SchemaManager

from framescale.errors import Reason, ServerError
from framescale.server.fleet.database import Connection
from framescale.server.jobs.records import FREE_RECORD_BYTES

SPAN_BITS = 8
_SETUP_LOCK = 0x6672616D65


def _tally(event: str, **signs: int) -> str:
    """A trigger that keeps the counts true. One for each row would make a change of many quadratic."""
    rows = " UNION ALL ".join(
        f"SELECT owner, state, place, {sign} AS n, {sign} * counted_bytes AS size FROM {name}_rows"
        for name, sign in signs.items()
    )
    return f"""
        CREATE FUNCTION tally_{event}() RETURNS trigger LANGUAGE plpgsql SET search_path = framescale AS $$
        BEGIN
            INSERT INTO usage SELECT owner, state, sum(n), sum(size) FROM ({rows}) AS changed
            GROUP BY owner, state HAVING sum(n) != 0 OR sum(size) != 0
            ON CONFLICT (owner, state)
            DO UPDATE SET records = usage.records + excluded.records, bytes = usage.bytes + excluded.bytes;
            INSERT INTO queue_spans SELECT owner, place >> {SPAN_BITS}, sum(n) FROM ({rows}) AS changed
            WHERE state = 'queued' GROUP BY 1, 2 HAVING sum(n) != 0
            ON CONFLICT (owner, span) DO UPDATE SET queued = queue_spans.queued + excluded.queued;
            RETURN NULL;
        END $$;
        CREATE TRIGGER tally_{event} AFTER {event} ON jobs
        REFERENCING {" ".join(f"{name} TABLE AS {name}_rows" for name in signs)}
        FOR EACH STATEMENT EXECUTE FUNCTION tally_{event}();"""


_TABLES = f"""
CREATE TABLE fleet (  -- one row, whose lock every change of a job takes
    id text NOT NULL DEFAULT replace(gen_random_uuid()::text, '-', ''),
    version integer NOT NULL,
    has_storage boolean NOT NULL DEFAULT false,
    settings jsonb NOT NULL DEFAULT '{{}}',  -- those of the server that started last
    changes bigint NOT NULL DEFAULT 0,
    kept_up float8 NOT NULL DEFAULT 0,
    calm_until float8 NOT NULL DEFAULT 0,  -- before which no silence is taken for a death
    listed float8 NOT NULL DEFAULT 0  -- when the storage was last searched for strays
);
INSERT INTO fleet (version) VALUES (1);

CREATE TABLE jobs (
    number bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    id text NOT NULL UNIQUE,
    owner text NOT NULL,
    idempotency_key bytea,  -- text could not hold a zero byte
    spec bytea NOT NULL,
    options bytea NOT NULL,
    priority integer NOT NULL,
    place bigint GENERATED ALWAYS AS (number - (priority::bigint << 44)) STORED,
    input_bytes bigint NOT NULL,
    input_sha256 text NOT NULL,
    state text NOT NULL,
    stored_bytes bigint NOT NULL,
    attempts integer NOT NULL DEFAULT 0,
    created float8 NOT NULL,
    started float8,
    ended float8,
    expires float8,
    description bytea NOT NULL DEFAULT '',
    outcome bytea NOT NULL DEFAULT '',
    progress bytea NOT NULL DEFAULT '',
    waiting_for text NOT NULL DEFAULT '',
    piece_frames bigint NOT NULL DEFAULT 0,  -- these three are sums over its finished pieces
    piece_seconds float8 NOT NULL DEFAULT 0,
    piece_bytes bigint NOT NULL DEFAULT 0,
    counted_bytes bigint GENERATED ALWAYS AS (stored_bytes + greatest(
        length(spec) + length(options) + length(description) + length(outcome) - {FREE_RECORD_BYTES}, 0
    )) STORED,
    UNIQUE (owner, idempotency_key)
);
CREATE INDEX ON jobs (owner, number);
CREATE INDEX ON jobs (owner, state, number);
CREATE INDEX ON jobs (owner, place) WHERE state = 'queued';
CREATE INDEX ON jobs (expires) WHERE expires IS NOT NULL;

CREATE TABLE usage (
    owner text,
    state text,
    records bigint NOT NULL,
    bytes bigint NOT NULL,
    PRIMARY KEY (owner, state)
);
CREATE TABLE queue_spans (owner text, span bigint, queued integer NOT NULL, PRIMARY KEY (owner, span));
{_tally("INSERT", NEW=1)}
{_tally("UPDATE", NEW=1, OLD=-1)}
{_tally("DELETE", OLD=-1)}

CREATE TABLE labels (
    owner text NOT NULL,
    label text NOT NULL,
    number bigint NOT NULL REFERENCES jobs ON DELETE CASCADE,
    PRIMARY KEY (number, label)
);
CREATE INDEX ON labels (owner, label, number);
CREATE TABLE webhooks (
    id text PRIMARY KEY,
    owner text NOT NULL,
    job_id text NOT NULL,
    url text NOT NULL,
    body bytea NOT NULL,
    tries integer NOT NULL,
    due float8 NOT NULL,
    priority integer NOT NULL
);
CREATE INDEX ON webhooks (owner);
CREATE TABLE secrets (owner text PRIMARY KEY, secret text NOT NULL);

CREATE TABLE steps (  -- those that are not done
    job bigint NOT NULL REFERENCES jobs ON DELETE CASCADE,
    piece integer NOT NULL DEFAULT 0,
    kind text NOT NULL,
    owner text NOT NULL,
    place bigint NOT NULL,
    state text NOT NULL DEFAULT 'waiting',  -- or running, delayed until `due`, or parked for the quota
    turn bigint,
    due float8,
    starts integer NOT NULL DEFAULT 0,
    failed_tries integer NOT NULL DEFAULT 0,
    outage_began float8,
    frames bigint NOT NULL DEFAULT 0,  -- how far a running piece has come
    seconds float8 NOT NULL DEFAULT 0,
    growth bigint NOT NULL DEFAULT 0,  -- what a parked one needs of the quota
    PRIMARY KEY (job, piece)
);
CREATE INDEX ON steps (owner, place, piece) WHERE state = 'waiting';
CREATE INDEX ON steps (owner, place, piece) WHERE state = 'waiting' AND kind != 'start';
CREATE INDEX ON steps (state, owner) WHERE state != 'waiting';
CREATE UNIQUE INDEX ON steps (turn) WHERE turn IS NOT NULL;
CREATE VIEW queue_depth AS SELECT count(*) AS steps FROM steps WHERE state IN ('waiting', 'running');

CREATE TABLE objects (
    key text PRIMARY KEY,
    job bigint,
    held_until float8 NOT NULL,  -- without a job, it is swept up after that
    doomed boolean NOT NULL DEFAULT false
);
CREATE INDEX ON objects (job) WHERE job IS NOT NULL;
CREATE INDEX ON objects (held_until) WHERE job IS NULL;
CREATE TABLE files (
    job bigint NOT NULL REFERENCES jobs ON DELETE CASCADE,
    name text NOT NULL,
    key text NOT NULL,
    start bigint NOT NULL,
    size bigint NOT NULL,
    sha256 text NOT NULL,
    PRIMARY KEY (job, name)
);
"""
_UPGRADES = (
    """
    ALTER TABLE steps ADD COLUMN token text;  -- of the claim that has its turn
    ALTER TABLE jobs ADD COLUMN deliverers text[] NOT NULL DEFAULT '{}';  -- tokens that may still write URLs
    ALTER TABLE fleet
        ADD COLUMN stamps bigint[] NOT NULL DEFAULT '{}',  -- those that the storage may have; empty for any
        ADD COLUMN stamped float8 NOT NULL DEFAULT 0,
        ADD COLUMN stamped_changes bigint NOT NULL DEFAULT -1,
        ADD COLUMN strays_spared_until float8 NOT NULL DEFAULT 0;
    """,
)
"""The steps from version 1 to each later one. A new database goes through them as an old one does."""
VERSION = 1 + len(_UPGRADES)


def set_up(connection: Connection) -> None:
    """Make or upgrade the tables in one transaction, unless another process has."""
    with connection.transaction():
        connection.execute("SELECT pg_advisory_xact_lock(%s)", (_SETUP_LOCK,))
        if not connection.execute("SELECT 1 FROM pg_namespace WHERE nspname = 'framescale'").fetchone():
            connection.execute("CREATE SCHEMA framescale")
        found = "SELECT 1 FROM pg_tables WHERE schemaname = 'framescale' AND tablename = 'fleet'"
        if not connection.execute(found).fetchone():
            connection.execute(SchemaManager.get_schema().encode())
            connection.execute(_TABLES.encode())
        (row,) = connection.execute("SELECT version FROM fleet")
        if row["version"] < VERSION:
            connection.execute("UPDATE fleet SET version = %s", (VERSION,))  # This takes the fleet's lock.
            connection.execute("".join(_UPGRADES[row["version"] - 1 :]).encode())
    if row["version"] > VERSION:
        raise ServerError(
            f"The fleet's database has schema version {row['version']}, and this framescale knows only "
            f"version {VERSION}; upgrade it.",
            Reason.STARTUP_FAILED,
        )
