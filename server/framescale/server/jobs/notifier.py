"""Sends the webhooks that the job store holds."""

from __future__ import annotations

import asyncio
import logging
import time
import urllib.error
from contextlib import closing
from http import HTTPStatus
from typing import Any

from framescale.errors import FramescaleError
from framescale.server.jobs import webhooks
from framescale.server.jobs.async_store import AsyncJobStore, persist
from framescale.server.jobs.queries import JobQueries
from framescale.server.jobs.records import Webhook
from framescale.server.logs import log
from framescale.server.threads import detached
from framescale.storage.allowlist import Allowlist
from framescale.storage.web_client import FAILURES, WebClient, cause_of

AT_ONCE = 16
_TIMEOUT_SECONDS = 15


async def notify(jobs: AsyncJobStore[Any], allowlist: Allowlist, webhook_id: str) -> float | None:
    """Tries once. Returns the seconds until the next try, if there is to be one."""
    if (webhook := await persist(lambda: jobs.read(JobQueries.webhook, webhook_id))) is None:
        return None
    secret = await persist(lambda: jobs.read(JobQueries.webhook_secret, webhook.owner))
    problem, is_unwanted = await _post(webhook, secret, allowlist)
    tries = webhook.tries + 1
    delay = webhooks.delay_after(tries) if problem and not is_unwanted else None
    await persist(lambda: jobs.read(JobQueries.settle_webhook, webhook_id, delay))
    event = "webhook sent" if not problem else "webhook given up" if delay is None else "webhook failed"
    log(
        event,
        logging.WARNING if problem else logging.INFO,
        job_id=webhook.job_id,
        tries=tries,
        problem=problem,
    )
    return delay


async def _post(webhook: Webhook, secret: str, allowlist: Allowlist) -> tuple[str | None, bool]:
    """What went wrong, and whether the receiver wants no more. Even a URL's path may be a secret."""
    headers = webhooks.headers(webhook, secret, time.time())
    try:
        with closing(WebClient(allowlist)) as web:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                await detached(lambda: web.request("POST", webhook.url, headers, webhook.body).close())
    except FramescaleError as refusal:
        return str(refusal), False
    except urllib.error.HTTPError as answer:
        answer.close()
        return cause_of(answer), answer.code == HTTPStatus.GONE
    except FAILURES as error:
        return cause_of(error), False
    except Exception as error:  # No receiver's answer may end the server.
        return f"unexpected error ({type(error).__name__})", False
    return None, False
