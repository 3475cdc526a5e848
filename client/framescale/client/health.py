"""gRPC's standard health check."""

import time

from framescale.client.transport import Transport
from framescale.errors import Reason, TimedOut, Unavailable

_CHECK = "/grpc.health.v1.Health/Check"
_ANSWER_SECONDS, _PAUSE_SECONDS = 5.0, 0.1


def check(transport: Transport, wait: float) -> None:
    deadline = time.monotonic() + wait
    while True:
        try:
            _ask(transport)
        except Unavailable:
            if not time.monotonic() < deadline:
                raise
        else:
            return
        transport.pause(_PAUSE_SECONDS)


def _ask(transport: Transport) -> None:
    from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse

    server = f"The server at {transport.address}"
    try:
        answers = list(
            transport.exchange(
                _CHECK, [HealthCheckRequest()], HealthCheckResponse.FromString, (), _ANSWER_SECONDS
            )
        )
    except TimedOut:
        sentence = f"{server} does not answer; check the address and the network."
        raise Unavailable(sentence, Reason.SERVER_UNREACHABLE, retry_after=0) from None
    if [answer.status for answer in answers] != [HealthCheckResponse.SERVING]:
        sentence = f"{server} is warming up or shutting down; try again shortly."
        raise Unavailable(sentence, Reason.NOT_SERVING, retry_after=0)
