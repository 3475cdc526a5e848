"""A server's life: start, warm up, serve, drain."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import socket
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import grpc

from framescale import engine
from framescale.errors import Reason, ServerError
from framescale.server import memory
from framescale.server.access import Access
from framescale.server.address import Address
from framescale.server.dispatcher import Dispatcher
from framescale.server.drain import Drain, Runner
from framescale.server.health import Health
from framescale.server.jobs.async_store import AsyncJobStore
from framescale.server.jobs.calls import JobCalls
from framescale.server.jobs.downloads import Downloads
from framescale.server.jobs.folder import DataFolder, default_root
from framescale.server.jobs.local import LocalJobs
from framescale.server.jobs.runner import JobRunner
from framescale.server.jobs.submissions import Submissions
from framescale.server.ledger import WINDOW_BYTES, Ledger
from framescale.server.logs import log
from framescale.server.metrics import serving_metrics
from framescale.server.process import Signals, live, report_readiness, run_until_signal, unless_signalled
from framescale.server.service import add_reflection, add_scaler
from framescale.server.settings import Settings
from framescale.server.side_socket import SideSocket
from framescale.server.threads import SharedThreads
from framescale.server.upkeep import Retirement, follow_access
from framescale.server.videos import VideoCalls
from framescale.server.workers.pool import WorkerPool

_OPTIONS = {
    "grpc.so_reuseport": 0,  # Or a second server would silently share the port.
    # A fixed window bounds what gRPC buffers for a call that is not being read; left alone it grows.
    "grpc.http2.bdp_probe": 0,
    "grpc.http2.lookahead_bytes": WINDOW_BYTES,
    "grpc.http2.max_frame_size": 1 << 20,
    "grpc.keepalive_time_ms": 60_000,
    # A ping and its answer queue behind the data, of which a slow link may have megabytes under way.
    "grpc.keepalive_timeout_ms": 600_000,
    "grpc.http2.ping_timeout_ms": 600_000,
    "grpc.keepalive_permit_without_calls": 1,
    "grpc.http2.max_pings_without_data": 0,
    "grpc.http2.min_ping_interval_without_data_ms": 5_000,
}
_LEAST_CONNECTIONS = 4096
"""A caller without a token can hold so many, or twice --max-calls if that is more."""


def serve(settings: Settings, environment: Mapping[str, str] = os.environ) -> None:
    """Serves until a signal, and drains. Raises ServerError. Call it from the main thread."""
    access = Access.load(settings, environment)
    live(partial(_serve, access), settings, environment)


async def _serve(access: Access, settings: Settings, signals: Signals) -> None:
    cpus = engine.available_cpus()
    connections = min(max(_LEAST_CONNECTIONS, 2 * settings.max_calls), 2**31 - 1)

    async with contextlib.AsyncExitStack() as resources:
        server = grpc.aio.server(
            options=[*_OPTIONS.items(), ("grpc.max_allowed_incoming_connections", connections)]
        )
        address = _bind(server, settings.listen, access)
        folder = resources.enter_context(contextlib.closing(_data_folder(settings, address)))
        metrics_address = resources.enter_context(serving_metrics(settings.metrics_listen))
        frame_threads = resources.enter_context(contextlib.closing(SharedThreads(cpus, "frames")))
        ledger = Ledger(settings, folder.root, memory.available_bytes())
        pool = WorkerPool(settings, ledger, cpus, folder.scratch, lambda: access.is_shared)
        store: AsyncJobStore[Any]
        runner: Runner
        if settings.database:
            from framescale.server.fleet.membership import join  # Its libraries are an extra.

            store, runner = await join(settings, ledger, folder, pool, signals, resources, serves=True)
        else:
            store = local = resources.enter_context(contextlib.closing(LocalJobs(settings, folder, ledger)))
            runner = JobRunner(settings, local, pool)
        await unless_signalled(store.bequeath(access.heirs()), signals)
        jobs = JobCalls(store)
        submissions, downloads = Submissions(settings, ledger, store, jobs, pool.size), Downloads(store, jobs)
        resources.callback(submissions.close)
        dispatcher, health = Dispatcher(settings, access, ledger), Health(server, settings, ledger)
        retirement = Retirement(folder.retire, settings.drain_delay_seconds, store, dispatcher)
        resources.callback(retirement.close)
        videos, side_socket = VideoCalls(settings, pool), SideSocket(address)
        add_scaler(
            server, settings, dispatcher, videos, jobs, submissions, downloads, frame_threads, side_socket
        )
        add_reflection(server, dispatcher)
        await server.start()
        log(
            "listening",
            address=address,
            metrics=metrics_address,
            replica=store.replica,
            data_dir=folder.root,
            cpus=cpus,
            workers=pool.size,
        )
        if access.token_digests and not access.credentials and not address.is_local:
            log("tokens travel unencrypted unless a proxy adds TLS", logging.WARNING)

        drain = Drain(settings, server, health, dispatcher, runner, jobs, downloads)
        try:
            duties = (
                *(pool.run(), runner.run(), _report(health, pool, retirement)),
                *(follow_access(access, store, dispatcher), retirement.follow(pool.changed.set)),
            )
            await run_until_signal(duties, drain.run, signals, lambda: server.stop(None))
        finally:
            await server.stop(None)
            await dispatcher.calls.wait_until_idle()


async def _report(health: Health, pool: WorkerPool, retirement: Retirement) -> None:
    """Healthy means warm: the workers, and the loops that raw frames need in this process."""
    await asyncio.to_thread(engine.warm_up)
    await report_readiness(pool, lambda: health.report(pool.usable and not retirement.asked))


def _bind(server: grpc.aio.Server, address: Address, access: Access) -> Address:
    unavailable = ServerError(
        f"Cannot listen on {address}: it is in use, or not this machine's; choose another with --listen.",
        Reason.STARTUP_FAILED,
    )
    if address.port is None:
        with socket.socket(socket.AF_UNIX) as probe, contextlib.suppress(OSError):
            probe.connect(address.host.removeprefix("unix:"))
            raise unavailable  # gRPC would take the path from the server that has it.
    try:
        if access.credentials:
            port = server.add_secure_port(str(address), access.credentials)
        else:
            port = server.add_insecure_port(str(address))
    except RuntimeError:
        raise unavailable from None
    return address if address.port is None else replace(address, port=port)


def _data_folder(settings: Settings, address: Address) -> DataFolder:
    if settings.data_dir:
        return DataFolder(settings.data_dir)
    # By port, so that several plain servers can run at once and each finds its jobs again.
    root, lasting = default_root(str(address.port or "socket"))
    if not lasting:
        log("jobs are kept in a temporary folder; pass --data-dir to keep them for good", logging.WARNING)
    return DataFolder(root)
