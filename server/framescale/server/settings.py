"""Every setting of a server: declared, defaulted and validated here.

The field `max_queue` is the flag `--max-queue` and the variable `FRAMESCALE_MAX_QUEUE`; a flag wins.
"""

# ruff: noqa: RUF009 (`_setting` makes a field, not a shared default)

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from framescale.catalog import spellings
from framescale.errors import InvalidOption
from framescale.server.address import Address
from framescale.server.syntax import (
    ADDRESS,
    DATABASE,
    DELAY,
    FILE,
    FOLDER,
    REPLICA,
    RULES,
    SIZE,
    STORAGE,
    SWITCH,
    TIME,
    Syntax,
    count,
    duration,
    words,
)
from framescale.storage.allowlist import Allowlist, Location, Rule

_PREFIX = "FRAMESCALE_"
TOKENS_VARIABLE = "FRAMESCALE_TOKENS"

FLEET_WIDE = {
    *("result_ttl_seconds", "lease_seconds", "max_outage_seconds"),
    *("max_kept_jobs", "max_queued_jobs", "max_stored_bytes"),
    *("max_upload_bytes", "max_spool_bytes", "max_output_bytes", "max_duration_seconds", "max_streams"),
    *("max_input_pixels", "max_output_pixels", "max_sheet_pixels", "max_taps"),
    *("max_outputs", "max_stills", "max_parts"),
}
"""For a fleet's jobs, those of the server that started last hold on every machine."""
OF_WORKERS = {
    *("database", "storage", "allow_url", "data_dir", "workers", "threads", "drain_timeout_seconds"),
    *("max_worker_memory_bytes", "max_stall_seconds"),
    *("log_level", "log_format", "metrics_listen", "allow_public_metrics"),
}
"""The settings of `framescale worker`."""


def _setting(group: str, syntax: Syntax, default: str | None, meaning: str, otherwise: str = "none") -> Any:
    """`otherwise` says in words what holds where the default is no single value."""
    return field(
        default=None if default is None else syntax.parse(default),
        metadata={"group": group, "syntax": syntax, "meaning": meaning, "default": default or otherwise},
    )


@dataclass(frozen=True, kw_only=True)
class Settings:
    listen: Address = _setting(
        "serving", ADDRESS, "127.0.0.1:50051", "Where to serve; port 0 takes a free one, and unix:PATH works"
    )
    data_dir: Path | None = _setting(
        "serving",
        FOLDER,
        None,
        "Where jobs and spools are kept; without a writable home, the default is a temporary folder",
        "~/.local/state/framescale/PORT",
    )
    replica: str = _setting("serving", REPLICA, "local", "This server's name, with which its job ids begin")
    workers: int | None = _setting(
        "serving",
        count(0, 1024),
        None,
        "Videos scaled at once, a process each; with 0, a fleet's server runs no jobs",
        "one per CPU, from 2 to 16",
    )
    threads: int | None = _setting(
        "serving",
        count(1, 1024),
        None,
        "Threads for each video",
        "every CPU, and fewer from the third video on",
    )
    result_ttl_seconds: float = _setting("serving", TIME, "7d", "How long a job is kept after it ends")
    drain_delay_seconds: float = _setting(
        "serving",
        DELAY,
        "0",
        "After SIGTERM, how long new work is still taken while health says NOT_SERVING",
    )
    drain_timeout_seconds: float = _setting("serving", DELAY, "1h", "After that, how long work may go on")

    database: str | None = _setting(
        "fleet",
        DATABASE,
        None,
        "The PostgreSQL database of a fleet's records and queue",
    )
    storage: Location | Path | None = _setting(
        "fleet",
        STORAGE,
        None,
        "Where all of the fleet keep videos: s3://bucket/prefix, or a shared folder",
    )
    lease_seconds: float = _setting(
        "fleet",
        duration(2, "a time of at least 2 seconds"),
        "30",
        "How long a silent worker keeps its work, before another takes it",
    )

    tls_cert: Path | None = _setting(
        "access", FILE, None, "The server's certificate chain, in PEM; turns TLS on"
    )
    tls_key: Path | None = _setting("access", FILE, None, "Its private key, in PEM, without a passphrase")
    tls_client_ca: Path | None = _setting(
        "access", FILE, None, "Require client certificates signed by these authorities (mutual TLS)"
    )
    token_file: Path | None = _setting(
        "access",
        FILE,
        None,
        f"Require one of these bearer tokens, one a line, named or not; or list them in {TOKENS_VARIABLE}",
    )
    allow_unauthenticated: bool = _setting(
        "access", SWITCH, "off", "Listen beyond loopback with neither tokens nor client certificates"
    )
    allow_url: tuple[Rule, ...] | None = _setting(
        "access",
        RULES,
        None,
        "Let jobs read, write and notify URLs that begin so, or let names lead into this private network",
    )

    max_upload_bytes: int = _setting("limits", SIZE, "256GiB", "One video, uploaded or read from a URL")
    max_spool_bytes: int = _setting(
        "limits", SIZE, "64GiB", "An upload that cannot be read in one pass, and a GIF's frames"
    )
    max_output_bytes: int = _setting("limits", SIZE, "256GiB", "All outputs of one video")
    max_input_pixels: int = _setting("limits", count(1), "140000000", "One input frame; 16K video fits")
    max_output_pixels: int = _setting("limits", count(1), "140000000", "One output frame")
    max_duration_seconds: float = _setting("limits", TIME, "2d", "The length of one video")
    max_streams: int = _setting("limits", count(1), "256", "Streams in one input, attachments included")
    max_outputs: int = _setting(
        "limits", count(1), "16", "Outputs of one video, each rung of a ladder counted"
    )
    max_stills: int = _setting(
        "limits", count(1), "10000", "Stills and tiles of sprite sheets from one video"
    )
    max_parts: int = _setting(
        "limits", count(1), "250000", "Segments, stills and sheets in all outputs of one video"
    )
    max_sheet_pixels: int = _setting("limits", count(1), "67108864", "One sprite sheet; 8192x8192 fits")
    max_taps: int = _setting("limits", count(1), "16384", "Source samples behind one output sample, per axis")
    max_worker_memory_bytes: int = _setting(
        "limits", SIZE, "16GiB", "The resident memory of one worker; at most 80% of all memory"
    )
    max_idle_seconds: float = _setting("limits", TIME, "5m", "Waiting for a client to send or to read")
    max_stall_seconds: float = _setting(
        "limits", TIME, "5m", "Waiting for a worker or a URL that shows no progress"
    )
    max_outage_seconds: float = _setting(
        "limits", TIME, "1h", "Trying a job's URL again while its server is away"
    )
    max_queue: int = _setting(
        "limits", count(0), "64", "ScaleVideo, ReadFrames and Probe calls waiting for a worker"
    )
    max_extra_workers: int = _setting(
        "limits",
        count(0, 1024),
        "4",
        "Workers beyond --workers, for owners that have none and beside paused readings",
    )
    max_frame_streams: int = _setting("limits", count(1), "32", "ScaleFrames calls at once")
    max_frame_memory_bytes: int = _setting(
        "limits", SIZE, "8GiB", "The frames and tables of all ScaleFrames calls; at most half of all memory"
    )
    max_transfers: int = _setting("limits", count(1), "64", "SubmitJob and FetchResult calls at once")
    max_calls: int = _setting("limits", count(1), "2048", "Calls of every kind at once, health checks aside")
    max_unread_bytes: int = _setting(
        "limits", SIZE, "256MiB", "Answers that clients have yet to read, past which new calls are refused"
    )
    max_health_watchers: int = _setting("limits", count(1), "64", "Health Watch calls at once")
    max_kept_jobs: int = _setting("limits", count(1), "1000000", "Durable jobs on record, in any state")
    max_queued_jobs: int = _setting(
        "limits",
        count(1),
        "10000",
        "Durable jobs waiting for a worker; also one owner's webhooks that have yet to arrive",
    )
    max_stored_bytes: int = _setting(
        "limits", SIZE, "512GiB", "The disk quota for jobs' inputs, results and records"
    )

    log_level: str = _setting(
        "monitoring",
        words("debug", "info", "warning", "error", subject="log level"),
        "info",
        "The least that is logged: debug, info, warning or error",
    )
    log_format: str = _setting(
        "monitoring", words("auto", "json", "text"), "auto", "json, text, or auto: text only on a terminal"
    )
    metrics_listen: Address | None = _setting(
        "monitoring", ADDRESS, None, "Where to serve Prometheus metrics"
    )
    allow_public_metrics: bool = _setting(
        "monitoring", SWITCH, "off", "Serve metrics, which have no authentication, beyond loopback"
    )

    def __post_init__(self) -> None:
        if bool(self.database) != bool(self.storage):
            raise InvalidOption("A fleet needs both --database and --storage.")
        if self.workers == 0 and not self.database:
            raise InvalidOption("With --workers 0 no job would ever run; it is for a server with --database.")
        if bool(self.tls_cert) != bool(self.tls_key) or (self.tls_client_ca and not self.tls_cert):
            raise InvalidOption("TLS needs both --tls-cert and --tls-key.")
        if metrics := self.metrics_listen:
            if metrics.port is None:
                raise InvalidOption("--metrics-listen must be HOST:PORT.")
            if not metrics.is_local and not self.allow_public_metrics:
                raise InvalidOption(
                    f"Anyone who can reach {metrics} could read the metrics; "
                    "pass --allow-public-metrics if that is meant."
                )

    @classmethod
    def load(cls, flags: Mapping[str, str | list[str] | None], environment: Mapping[str, str]) -> Settings:
        """`flags` holds the text of each flag given, by its field's name. An empty variable is unset."""
        values = {}
        for setting in fields(cls):
            source, text = flag(setting.name), flags.get(setting.name)
            syntax = setting.metadata["syntax"]
            if isinstance(text, list):
                text = " ".join(text)
            if text is None:
                source = variable(setting.name)
                text = spellings.variable(environment, source) or None
            if text == "":
                raise InvalidOption(f"{source} is empty; give it a value or leave it out.")
            if text is not None:
                try:
                    values[setting.name] = syntax.parse(text.strip())
                except ValueError as expected:
                    given = "" if syntax.secret else f", not {text!r}"
                    raise InvalidOption(f"{source} must be {expected}{given}.") from None
        return cls(**values)

    @property
    def allowlist(self) -> Allowlist:
        return Allowlist(self.allow_url or (), [self.storage] if isinstance(self.storage, Location) else ())

    def limits(self) -> dict[str, float]:
        return {
            item.name: getattr(self, item.name) for item in fields(self) if item.metadata["group"] == "limits"
        }

    def within(self, memory_bytes: int) -> Settings:
        """With the memory limits cut down to what a machine or container of this size can keep."""
        return replace(
            self,
            max_worker_memory_bytes=min(self.max_worker_memory_bytes, memory_bytes * 4 // 5),
            max_frame_memory_bytes=min(self.max_frame_memory_bytes, memory_bytes // 2),
        )

    def worker_count(self, cpus: int) -> int:
        return min(max(cpus, 2), 16) if self.workers is None else self.workers

    def thread_count(self, cpus: int, videos: int) -> int:
        """For a video that starts as one of `videos`. Stages often wait, so each CPU is given out twice."""
        return self.threads or min(cpus, max(1, 2 * cpus // max(videos, 1)))


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def variable(name: str) -> str:
    return _PREFIX + name.upper()


def misspelt_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """Each variable that is nearly the name of a setting that is not set, with that name."""
    known = {TOKENS_VARIABLE, *(variable(setting.name) for setting in fields(Settings))}
    unset = [name.removeprefix(_PREFIX) for name in known if not environment.get(name)]
    return {
        name: _PREFIX + meant
        for name in environment
        if name.startswith(_PREFIX) and name not in known
        for meant in difflib.get_close_matches(name.removeprefix(_PREFIX), unset, n=1, cutoff=0.8)
    }
