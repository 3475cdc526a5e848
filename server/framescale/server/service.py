"""What a server offers: the scaler's methods, health checking and reflection."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import Executor

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2

from framescale.server import embedded
from framescale.server.admission import ConcurrencyLimit
from framescale.server.calls import Call, Context
from framescale.server.dispatcher import Dispatcher
from framescale.server.frames import scale_frames
from framescale.server.jobs.calls import JobCalls
from framescale.server.settings import Settings
from framescale.server.side_socket import SideSocket
from framescale.server.uploads import media_limits
from framescale.server.videos import VideoCalls
from framescale.v1 import capabilities_pb2, service_pb2

SERVICE = service_pb2.DESCRIPTOR.services_by_name["ScalerService"].full_name


def add_scaler(
    server: grpc.aio.Server,
    settings: Settings,
    dispatcher: Dispatcher,
    videos: VideoCalls,
    jobs: JobCalls,
    frame_threads: Executor,
    side_socket: SideSocket,
) -> None:
    frame_streams = ConcurrencyLimit(
        settings.max_frame_streams, "max_frame_streams", "streams of frames at once"
    )

    async def frames(call: Call) -> None:
        with frame_streams.enter():
            await scale_frames(call, media_limits(settings), frame_threads, side_socket)

    async def capabilities(call: Call) -> None:
        await call.request(capabilities_pb2.GetCapabilitiesRequest)
        answer = await asyncio.to_thread(embedded.capabilities)
        answer.limits.update(settings.limits() | {"result_ttl_seconds": settings.result_ttl_seconds})
        answer.durable_jobs = True
        await call.reply(answer)

    work = {
        "ScaleVideo": videos.scale_video,
        "ScaleFrames": frames,
        "ReadFrames": videos.read_frames,
        "Probe": videos.probe,
        "SubmitJob": jobs.submit,
    }
    queries = {
        "GetCapabilities": capabilities,
        "GetJob": jobs.get,
        "ListJobs": jobs.list,
        "WatchJob": jobs.watch,
        "FetchResult": jobs.fetch,
        "CancelJob": jobs.cancel,
        "DeleteJob": jobs.delete,
    }
    handlers = {
        name: dispatcher.handler(name, method, is_work=name in work)
        for name, method in (work | queries).items()
    }
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE, handlers)])


def add_reflection(server: grpc.aio.Server, dispatcher: Dispatcher) -> None:
    """The standard servicer, behind the same tokens and limits as everything else."""
    servicer = reflection.aio.ReflectionServicer([SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME])

    async def reflect(call: Call) -> None:
        async def requests() -> AsyncIterator[object]:
            while (request := await call.receive(reflection_pb2.ServerReflectionRequest)) is not None:
                yield request

        async for answer in servicer.ServerReflectionInfo(requests(), None):
            await call.reply(answer)

    handlers = {"ServerReflectionInfo": dispatcher.handler("ServerReflectionInfo", reflect)}
    # The two versions differ only in name.
    for name in (reflection.SERVICE_NAME, reflection.SERVICE_NAME.replace("v1alpha", "v1")):
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(name, handlers)])


class Health(health.aio.HealthServicer):  # type: ignore[misc]
    """The standard servicer, which needs no token. A drain can send its watchers away."""

    def __init__(self, server: grpc.aio.Server) -> None:
        super().__init__()
        self._dismissed = asyncio.Event()
        health_pb2_grpc.add_HealthServicer_to_server(self, server)

    async def report(self, serving: bool) -> None:
        statuses = health_pb2.HealthCheckResponse
        for name in ("", SERVICE):
            await self.set(name, statuses.SERVING if serving else statuses.NOT_SERVING)

    def dismiss_watchers(self) -> None:
        self._dismissed.set()

    async def Watch(self, request: object, context: Context) -> None:
        async with asyncio.TaskGroup() as group:
            watching = group.create_task(super().Watch(request, context))
            await self._dismissed.wait()
            watching.cancel()
