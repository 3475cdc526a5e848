"""A server from before jobs had options, which ignores the fields that it does not know."""

from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from framescale.client import Client, ServerError
from framescale.v1 import jobs_pb2

JOBS = [{"id": "old.1", "state": "JOB_STATE_FAILED"}, {"id": "old.2", "state": "JOB_STATE_SUCCEEDED"}]


@pytest.fixture
def deleted():
    return []


@pytest.fixture
def client(deleted):
    def submit(requests, _):
        opening, *_ = map(jobs_pb2.SubmitJobRequest.FromString, requests)
        job = (
            JOBS[1] if opening.idempotency_key == "earlier" else {"id": "old.3", "state": "JOB_STATE_QUEUED"}
        )
        return jobs_pb2.SubmitJobResponse(job=job)

    def delete(requests, _):
        deleted.append(jobs_pb2.DeleteJobRequest.FromString(next(requests)).job_id)
        return jobs_pb2.DeleteJobResponse()

    methods = {
        "SubmitJob": submit,
        "DeleteJob": delete,
        "ListJobs": lambda *_: jobs_pb2.ListJobsResponse(jobs=JOBS),
    }
    handlers = {
        name: grpc.stream_unary_rpc_method_handler(method, None, lambda answer: answer.SerializeToString())
        for name, method in methods.items()
    }
    service = grpc.method_handlers_generic_handler("framescale.v1.ScalerService", handlers)
    server = grpc.server(ThreadPoolExecutor(1), [service])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    with Client(f"127.0.0.1:{port}") as connected:
        yield connected
    server.stop(None).wait()


def test_a_job_whose_options_were_ignored_is_taken_back(client, deleted):
    assert client.submit(b"x", size="60p").id == "old.3"
    for key in (None, "new", "earlier"):
        with pytest.raises(ServerError, match="too old"):
            client.submit(b"x", size="60p", output="s3://out/a.mp4", idempotency_key=key)
    assert deleted == ["old.3", "old.3"]
    with pytest.raises(ServerError, match="older than this client"):
        client.submit("s3://in/a.mov", remote=True, size="60p")


def test_the_client_filters_for_it(client):
    assert [each.id for each in client.list_jobs()] == ["old.1", "old.2"]
    assert [each.id for each in client.list_jobs(state="failed")] == ["old.1"]
    assert not list(client.list_jobs(labels={"a": "b"}))
