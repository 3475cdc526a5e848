"""What the job store holds, as values."""

from __future__ import annotations

import enum
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from framescale.server.jobs.folder import result_name
from framescale.v1 import jobs_pb2, video_pb2

FREE_RECORD_BYTES = 4096
"""A record counts against the quota by what it has beyond this."""
HIGHEST_PRIORITY = 100
_NOT_STORED = {"stored": False}


class State(enum.StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"

    @property
    def final(self) -> bool:
        return self not in (State.QUEUED, State.RUNNING)


@dataclass(frozen=True)
class Submission:
    id: str
    owner: str
    idempotency_key: str | None
    spec: bytes
    input_bytes: int
    input_sha256: str
    """With `input_bytes`, for an input at a URL: of what was last read from it."""
    options: bytes = b""
    """Serialised, with the secrets of their URLs."""

    @cached_property
    def asked(self) -> jobs_pb2.JobOptions:
        return jobs_pb2.JobOptions.FromString(self.options)

    @property
    def stored_input_bytes(self) -> int:
        return 0 if self.asked.input_url else self.input_bytes


@dataclass(frozen=True, kw_only=True)
class Record(Submission):
    number: int
    place: int
    """In its owner's queue, the lowest first: by priority, and then by number."""
    state: State
    attempts: int
    failed_tries: int
    fruitless_starts: int
    """Since a piece of it was last kept, a running one included."""
    kept_pieces: int
    """When it last started."""
    created: float
    started: float | None
    ended: float | None
    expires: float | None
    description: bytes
    """What the input is and the outputs will be, serialised."""
    outcome: bytes
    """The serialised result or error. A job that has not ended has one while its result is delivered."""
    progress: bytes = field(default=b"", metadata=_NOT_STORED)
    """Serialised."""
    waiting_for: str = field(default="", metadata=_NOT_STORED)
    queue_position: int = field(default=0, metadata=_NOT_STORED)
    """Among its owner's jobs."""

    @property
    def size(self) -> int:
        return len(self.spec) + len(self.options) + len(self.description) + len(self.outcome)


@dataclass(frozen=True)
class JobFilter:
    states: tuple[State, ...] = ()
    labels: tuple[str, ...] = ()
    """Each as KEY=VALUE."""


@dataclass(frozen=True)
class Webhook:
    id: str
    owner: str
    job_id: str
    url: str
    body: bytes
    tries: int = 0


class ResultFile(NamedTuple):
    name: str
    offset: int
    """Where all the files of its result are stored as one."""
    size: int


def result_files(result: video_pb2.VideoResult) -> list[dict[str, ResultFile]]:
    """By output and part. A size of HLS that repeats another has an empty one, which is not stored."""
    outputs: list[dict[str, ResultFile]] = []
    offset = 0
    for index, output in enumerate(result.outputs):
        outputs.append({})
        for part, size in ({e.name: e.size_bytes for e in output.parts} or {"": output.size_bytes}).items():
            outputs[-1][part] = ResultFile(result_name(index, part), offset, size)
            offset += size
    return outputs


def files_in_order(result: video_pb2.VideoResult) -> list[ResultFile]:
    """Those that are stored."""
    return [file for output in result_files(result) for file in output.values() if file.size]


class Usage(NamedTuple):
    jobs: int = 0
    stored_bytes: int = 0


@dataclass(frozen=True)
class JobCounts:
    usage: Mapping[tuple[str, State], Usage]
    """By owner and state."""

    @property
    def stored_bytes(self) -> int:
        return self.bytes_of(*State).total()

    def jobs_of(self, *states: State) -> Counter[str]:
        """By owner."""
        return self._sum(states, 0)

    def bytes_of(self, *states: State) -> Counter[str]:
        return self._sum(states, 1)

    def _sum(self, states: tuple[State, ...], field: int) -> Counter[str]:
        sums: Counter[str] = Counter()
        for (owner, state), usage in self.usage.items():
            if state in states:
                sums[owner] += usage[field]
        return sums
