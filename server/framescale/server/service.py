"""What a server offers: the scaler's methods, and reflection."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator

import grpc
from grpc_health.v1 import health
from grpc_reflection.v1alpha import reflection, reflection_pb2

from framescale.server import embedded
from framescale.server.calls import Call
from framescale.server.dispatcher import Dispatcher
from framescale.server.frames import scale_frames
from framescale.server.jobs.calls import JobCalls
from framescale.server.jobs.downloads import Downloads
from framescale.server.jobs.submissions import Submissions
from framescale.server.settings import Settings
from framescale.server.side_socket import SideSocket
from framescale.server.threads import SharedThreads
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
    submissions: Submissions,
    downloads: Downloads,
    frame_threads: SharedThreads,
    side_socket: SideSocket,
) -> None:
    async def frames(call: Call) -> None:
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
        "SubmitJob": submissions.submit,
        "CreateJob": submissions.create,
    }
    queries = {
        "GetCapabilities": capabilities,
        "GetUpload": submissions.get_upload,
        "GetJob": jobs.get,
        "ListJobs": jobs.list,
        "WatchJob": jobs.watch,
        "ListParts": downloads.list_parts,
        "FetchResult": downloads.fetch,
        "CancelJob": jobs.cancel,
        "DeleteJob": jobs.delete,
        "GetWebhookSecret": jobs.get_webhook_secret,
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
