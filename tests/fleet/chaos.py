"""Jobs on two servers and three workers, while each kind of part is killed, and frozen, in turn."""

import contextlib
import random
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from standardwebhooks import Webhook

from framescale.client import Client
from framescale.errors import FramescaleError
from tests.deploy.object_store import running_store
from tests.fleet.database import running_postgres
from tests.fleet.machines import Fleet, frozen
from tests.fleet.videos import LONG, SHORT, grays, grays_in, video_of
from tests.jobs.website import running_website
from tests.server.running import wait_until

LEASE_SECONDS = 2
PATIENCE = 240
_PADDING = (17 << 20).to_bytes(4) + b"free" + bytes((17 << 20) - 8)
"""With it, an MP4 is stored in several parts."""
FAULTS = [(way, part) for way in ("kill", "freeze") for part in ("worker", "server", "database", "store")]


@dataclass
class Order:
    number: int
    values: list
    options: dict
    is_remote: bool
    is_delivered: bool
    id: str = ""


def _orders(chance, count):
    """Every fifth is long enough to be spread."""
    for number in range(count):
        options, frames = (LONG, 330) if number % 5 == 0 else (SHORT, 30)
        values = grays(chance.random(), frames + chance.randrange(20))
        yield Order(number, values, options, chance.random() < 0.5 and number != 1, chance.random() < 0.5)


class Chaos:
    def __init__(self, fleet, postgres, bucket, site, chance):
        self.fleet, self._postgres, self._bucket, self._site, self._chance = (
            fleet,
            postgres,
            bucket,
            site,
            chance,
        )
        starts = [(fleet.server, f"server{n}") for n in range(2)] + [
            (fleet.worker, f"worker{n}") for n in range(3)
        ]
        with ThreadPoolExecutor(len(starts)) as pool:  # They also set the database up at once.
            self._processes = dict(pool.map(lambda each: (each[1], each[0](each[1])), starts))
        for process in self._processes.values():
            process.wait_for("ready")
        self._addresses = [self._processes[f"server{n}"].address for n in range(2)]
        self._secret, self._events = Webhook(self.call(0, Client.webhook_secret)), {}

    def call(self, number, action):
        """As a proxy would, it goes to the other server when one fails."""
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                with Client(self._addresses[number % 2], timeout=5, retry_seconds=0) as client:
                    return action(client)
            except FramescaleError as error:
                if (
                    error.retry_after is None and error.reason != "DEADLINE_EXCEEDED"
                ) or time.monotonic() > deadline:
                    raise
            number += 1
            time.sleep(0.2)

    def submit(self, order, video):
        order.id = self.call(
            order.number,
            lambda client: client.submit(
                f"s3://videos/in/{order.number}.mp4" if order.is_remote else video,
                remote=order.is_remote,
                output=f"s3://videos/out/{order.number}.mp4" if order.is_delivered else None,
                notify=f"{self._site.url}/hook",
                idempotency_key=str(order.number),
                **order.options,
            ),
        ).id

    def strike(self, way, part):
        """Each is struck while a step runs, and a worker while that is its own. A freeze outlasts a lease."""
        self.fleet.wait_for_steps("state = 'running'")
        if part in ("worker", "server"):
            names = {each: name for name, each in self._processes.items() if name.startswith(part)}
            shuffled = self._chance.sample(list(names), len(names))
            victim, thaw = (
                self.fleet.freeze_at_work(shuffled)
                if part == "worker"
                else (shuffled[0], frozen(shuffled[0]))
            )
            with thaw:
                time.sleep(2.5 * LEASE_SECONDS) if way == "freeze" else victim.kill()
            if way == "kill":
                self._processes[names[victim]] = getattr(self.fleet, part)(names[victim])
            return
        server = self._postgres if part == "database" else self._bucket.server
        server.signal(signal.SIGSTOP) if way == "freeze" else server.kill()
        time.sleep(2 * LEASE_SECONDS)
        if way == "freeze":
            server.signal(signal.SIGCONT)
        else:
            (self._postgres.start if part == "database" else self._bucket.start_server)()

    def heard(self):
        """The events of the webhooks so far. A signature can be verified for only five minutes."""
        for each in self._site.seen("/hook"):
            if each.body not in self._events:
                self._events[each.body] = self._secret.verify(each.body, each.headers)
        return list(self._events.values())

    def check(self, orders):
        wait_until(lambda: len(self.heard()) >= len(orders), "every webhook", PATIENCE, pause=0.2)
        events = self.heard()
        assert sorted((each["data"]["id"], each["type"]) for each in events) == sorted(
            (order.id, "job.succeeded") for order in orders
        ), [each for each in events if each["type"] != "job.succeeded"]
        listed = self.call(1, lambda client: [each.id for each in client.list_jobs()])
        assert sorted(listed) == sorted(order.id for order in orders)
        for order in orders:
            assert grays_in(self._result(order), order.options) == order.values, order.id
        delivered = {f"out/{order.number}.mp4" for order in orders if order.is_delivered}
        assert set(self._bucket.under("out/")) == delivered
        self._wait_for_objects(len(orders) - len(delivered))
        self._leave_strays()
        for order in orders:
            self.call(order.number, lambda client, order=order: client.job(order.id).delete())
        self._wait_for_objects(0)

    def _result(self, order):
        if order.is_delivered:
            return self._bucket[f"out/{order.number}.mp4"]
        return self.call(order.number, lambda client: b"".join(client.job(order.id).download()))

    def _leave_strays(self):
        """As would writers that woke up after their objects had been swept up, and then died."""
        folder = self._bucket.under("fleet/")[0].rpartition("/")[0]
        self._bucket[f"{folder}/{'0' * 32}"] = b"late"
        self._bucket.begin_upload(f"{folder}/{'1' * 32}")
        self.fleet.query("UPDATE fleet SET listed = 0")

    def _wait_for_objects(self, count):
        """Beside the marker."""
        wait_until(
            lambda: len(self._bucket.under("fleet/")) == count + 1 and not self._bucket.unfinished(),
            f"all but {count} objects to go",
            pause=0.2,
        )


def run(folder, seed, jobs, rounds=1, durable=False):
    """Checks every job, and returns counts of what happened on the way."""
    chance = random.Random(seed)
    orders = list(_orders(chance, jobs))
    faults = [fault for _ in range(rounds) for fault in chance.sample(FAULTS, len(FAULTS))]
    (folder / "store").mkdir()
    with contextlib.ExitStack() as stack:
        postgres = stack.enter_context(running_postgres(durable))
        bucket, site = (
            stack.enter_context(running_store(folder / "store")),
            stack.enter_context(running_website()),
        )
        shared = {"database": postgres.new_database(), "storage": "s3://videos/fleet"}
        shared["allow_url"] = f"s3://videos/in s3://videos/out {site.url}"
        fleet = stack.enter_context(Fleet(folder, shared, bucket.environment, lease_seconds=LEASE_SECONDS))
        videos = [video_of(order.values) + _PADDING * (order.number % 20 == 1) for order in orders]
        for order in (each for each in orders if each.is_remote):
            bucket[f"in/{order.number}.mp4"] = videos[order.number]
        chaos = Chaos(fleet, postgres, bucket, site, chance)
        with ThreadPoolExecutor(3) as callers:
            for turn, fault in enumerate(faults):
                batch = orders[turn * jobs // len(faults) : (turn + 1) * jobs // len(faults)]
                sending = [callers.submit(chaos.submit, order, videos[order.number]) for order in batch]
                chaos.strike(*fault)
                for each in sending:
                    each.result()
                chaos.heard()
        chaos.check(orders)
        names = ("job spread", "piece finished", "step withdrawn", "jobs held up", "job waits")
        seen = Counter({name: len(fleet.events(name)) for name in names})
        seen["steps taken back"] = sum(event["count"] for event in fleet.events("steps taken back"))
        seen["webhooks"] = len(site.seen("/hook"))
    return seen
