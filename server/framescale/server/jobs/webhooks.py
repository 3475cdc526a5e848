"""A webhook's body, signature and retries, by the Standard Webhooks specification."""

from __future__ import annotations

import base64
import hmac
import json
import random
import secrets
from datetime import UTC, datetime
from typing import Any

from framescale.errors.phrases import without_secrets
from framescale.server.jobs.records import Record, State, Webhook
from framescale.targets import targets_at
from framescale.v1 import jobs_pb2, spec_pb2, video_pb2

TRIES = 36
"""With `delay_after`, they span a day."""
_LONGEST_DELAY, _MOST_WARNINGS = 3600, 20


def new_secret() -> str:
    return "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()


def of_end(job: Record) -> Webhook | None:
    """For a job that has just ended, if it asks for one."""
    if not (asked := job.asked).notify_url:
        return None
    data: dict[str, Any] = {"id": job.id, "state": job.state, "labels": dict(asked.labels)}
    if job.state is State.FAILED:
        error = jobs_pb2.JobError.FromString(job.outcome)
        data["error"] = {"reason": error.reason, "message": error.message}
    elif job.state is State.SUCCEEDED:
        result, urls = (
            video_pb2.VideoResult.FromString(job.outcome),
            list(map(without_secrets, asked.output_urls)),
        )
        targets = targets_at(urls, spec_pb2.VideoSpec.FromString(job.spec), result.outputs) if urls else ()
        warnings = result.warnings[:_MOST_WARNINGS]
        data["output_urls"] = list(dict.fromkeys(each.path for each in targets))
        data["warnings"] = [{"code": each.code, "message": each.message} for each in warnings]
    moment = datetime.fromtimestamp(job.ended or 0, UTC).isoformat()
    body = json.dumps({"type": f"job.{job.state}", "timestamp": moment, "data": data}).encode()
    return Webhook(f"msg_{job.id.rpartition('.')[2]}", job.owner, job.id, asked.notify_url, body)


def headers(webhook: Webhook, secret: str, now: float) -> dict[str, str]:
    key, moment = base64.b64decode(secret.removeprefix("whsec_")), str(int(now))
    signature = hmac.digest(key, f"{webhook.id}.{moment}.".encode() + webhook.body, "sha256")
    return {
        "Content-Type": "application/json",
        "webhook-id": webhook.id,
        "webhook-timestamp": moment,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }


def delay_after(tries: int) -> float | None:
    """`None` after the last. It is spread, so that those that failed together do not return together."""
    return None if tries >= TRIES else min(2.0 ** (tries - 1), _LONGEST_DELAY) * random.uniform(1, 1.2)
