"""Pieces on a Dask cluster. Dask decides where a piece runs, and runs it again if its worker dies."""

import asyncio
import os
import sys
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Self

from framescale.cluster.encoding import Unreadable, decode, encode
from framescale.cluster.pieces import Piece, PieceRequest, Unsplittable
from framescale.cluster.worker import PieceResult, scale_piece
from framescale.engine import available_cpus
from framescale.errors import FramescaleError, Reason
from framescale.media import MediaError

_PIECES_A_SLOT = 2
_MAX_BYTES_OUT = 2 << 30
"""The scheduler keeps a piece until its result is here, so that it can hand it out again."""
_POLL_SECONDS, _CLOSING_SECONDS = 1.0, 2.0
_LEAST_ANSWER_SECONDS = 3.0  # A scheduler that takes in a large piece answers nothing meanwhile.
_OTHER_RELEASE = "A worker's release of framescale has another format of pieces; install the same on all."


class ClusterError(FramescaleError):
    """The cluster cannot do the work."""

    _default_reason = Reason.CLUSTER_FAILED


@dataclass(frozen=True)
class _Answer:
    """What a worker sends back for a piece: its result, or why there is none."""

    result: PieceResult | None = None
    problem: str = ""
    reason: Reason | None = None
    """A problem without one is a reason not to split the video."""


class Cluster:
    """A connection to a scheduler. `patience` is how many seconds to wait for it, and for a first worker."""

    def __init__(self, address: str, patience: float = 30.0) -> None:
        self._distributed = _distributed()
        self._address, self._patience = address, max(patience, 1.0)
        self._answer_seconds = max(patience, _LEAST_ANSWER_SECONDS)
        """Dask sets no time limit on a question, and notices only a connection that closes."""
        self._client: Any = None
        self._slots = 0
        self._counted_at = self._had_workers_at = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._client is not None:
            with suppress(TimeoutError):
                self._client.close(timeout=_CLOSING_SECONDS)

    def slots(self) -> int:
        """How many pieces its workers take at once. The first call connects."""
        if self._client is None:
            self._client = self._connect()
        with self._translated():
            threads = self._client.nthreads(callback_timeout=self._answer_seconds)
        self._slots, self._counted_at = sum(threads.values()), time.monotonic()
        return self._slots

    def scale(
        self, request: PieceRequest, pieces: Iterator[Piece]
    ) -> Generator[tuple[int, PieceResult], None, None]:
        """Each piece's number and result, as they finish. Pieces are drawn only as fast as there is room."""
        job, numbered = os.urandom(8).hex(), enumerate(pieces)
        out: dict[Any, tuple[int, int]] = {}  # Each future's number and bytes.
        self.slots()
        self._had_workers_at = time.monotonic()
        try:
            while True:
                self._check_workers()
                few = len(out) < _PIECES_A_SLOT * max(self._slots, 1)
                light = sum(size for _, size in out.values()) < _MAX_BYTES_OUT
                entry = next(numbered, None) if few and light else None
                if entry is not None:
                    number, payload = entry[0], encode((request, entry[1]))
                    out[self._submit(f"framescale-{job}-{number}", number, payload)] = number, len(payload)
                elif not out:
                    return
                for future in self._finished(list(out), wait=entry is None):
                    yield out.pop(future)[0], self._result(future)
        finally:
            for future in out:
                future.release()

    def _check_workers(self) -> None:
        """Dask itself would wait for a worker for ever."""
        now = time.monotonic()
        if self.slots() if now - self._counted_at > _POLL_SECONDS else self._slots:
            self._had_workers_at = now
        if now - self._had_workers_at > self._patience:
            raise ClusterError(
                f"The cluster at {self._address} has had no worker for {self._patience:g} seconds; "
                "start one with `dask worker`, or raise --retry-seconds."
            )

    def _connect(self) -> Any:
        try:
            with warnings.catch_warnings(action="ignore"):  # Of versions, which the format of pieces settles.
                return self._distributed.Client(self._address, timeout=self._patience, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise ClusterError(
                f"No Dask scheduler answers at {self._address}; start one with `dask scheduler`, "
                "and name it as in tcp://127.0.0.1:8786."
            ) from error

    def _submit(self, key: str, number: int, payload: bytes) -> Any:
        """The bytes go in the task, for Dask cannot make scattered data again once its worker has died."""
        client = self._client
        with self._translated(), warnings.catch_warnings(action="ignore"):  # Of a large task.
            future = client.submit(_work, payload, key=key, priority=-number)
            # Dask's queue towards the scheduler has no bound.
            ask = partial(
                client.sync, client.scheduler.get_task_status, callback_timeout=self._answer_seconds
            )
            while not future.done() and not ask(keys=[key])[key]:
                time.sleep(0.005)
        return future

    def _finished(self, tasks: list[Any], wait: bool) -> list[Any]:
        deadline = time.monotonic() + _POLL_SECONDS * wait
        while not (done := [each for each in tasks if each.done()]) and time.monotonic() < deadline:
            time.sleep(0.01)
        return done

    def _result(self, future: Any) -> PieceResult:
        """If its worker has just died, this lasts until another has done the piece again."""

        async def fetch() -> bytes:
            return bytes(await future)

        fetching = asyncio.run_coroutine_threadsafe(fetch(), self._client.loop.asyncio_loop)
        try:
            while not futures.wait([fetching], _POLL_SECONDS).done:
                self._check_workers()
        finally:
            fetching.cancel()
        with self._translated():
            data = fetching.result()
        future.release()
        try:
            answer = decode(data, _Answer)
        except Unreadable as error:
            raise ClusterError(_OTHER_RELEASE) from error
        if answer.result:
            return answer.result
        if answer.reason is Reason.CLUSTER_FAILED:
            raise ClusterError(answer.problem)
        raise MediaError(answer.reason, answer.problem) if answer.reason else Unsplittable(answer.problem)

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError as error:
            raise ClusterError(
                f"The scheduler at {self._address} has not answered for {self._answer_seconds:g} seconds; "
                "check it, or raise --retry-seconds."
            ) from error
        except self._distributed.KilledWorker as error:
            raise ClusterError(
                "One piece of the video ended every worker that took it; see their logs, "
                "and give them more memory or lower --piece-seconds."
            ) from error
        except Exception as error:
            if self._client.status != "running" or isinstance(
                error, OSError | self._distributed.CancelledError
            ):
                raise ClusterError(
                    f"The connection to the cluster at {self._address} was lost; try again."
                ) from error
            cause = str(error.__cause__ or error).strip().partition("\n")[0].rstrip(".")
            raise ClusterError(
                f"The cluster could not run a piece ({type(error).__name__}: {cause}); "
                "its scheduler and workers all need this release of framescale."
            ) from error


def _distributed() -> Any:
    """Nothing else in this package needs Dask, so the pieces can be used without it."""
    if not find_spec("distributed"):
        raise ClusterError("--cluster needs Dask; install framescale with its extra, [cluster].")
    return import_module("distributed")


def _work(payload: bytes) -> bytes:
    """The task. As bytes, packets are not searched for futures, and a result's size is known to Dask."""
    worker = _distributed().get_worker()
    if sys.version_info < (3, 12):
        asyncio.run_coroutine_threadsafe(_stop_profiler(worker), worker.loop.asyncio_loop).result()
    threads = max(available_cpus() // worker.state.nthreads, 1)
    try:
        answer = _Answer(scale_piece(*decode(payload, tuple[PieceRequest, Piece]), threads))
    except Unreadable:
        answer = _Answer(problem=_OTHER_RELEASE, reason=Reason.CLUSTER_FAILED)
    except Unsplittable as error:
        answer = _Answer(problem=str(error))
    except MediaError as error:
        answer = _Answer(problem=str(error), reason=Reason(error.reason))
    return encode(answer)


async def _stop_profiler(worker: Any) -> None:
    """Python 3.11 can deadlock if a thread starts or ends while `sys._current_frames` collects garbage.

    The worker's profiler calls that every 10 ms, and each piece starts threads. See CPython's gh-106883.
    """
    if profiler := worker.periodic_callbacks.get("profile"):
        profiler.stop()
