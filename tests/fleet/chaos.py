"""Jobs on two servers and three workers, while each kind of part is killed, and frozen, in turn.

The database is also restored from a backup, and jobs are cancelled and submitted again.
"""

import contextlib
import random
import re
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from standardwebhooks import Webhook

from framescale.client import Client
from framescale.errors import FramescaleError, JobNotFound
from tests.deploy.object_store import running_store
from tests.fleet.database import running_postgres
from tests.fleet.machines import Fleet, frozen
from tests.fleet.videos import LONG, SHORT, grays_in, signed_grays, video_of
from tests.jobs.website import running_website
from tests.server.running import wait_until

LEASE_SECONDS = 2
PATIENCE = 240
_PADDING = (17 << 20).to_bytes(4) + b"free" + bytes((17 << 20) - 8)
"""With it, an MP4 is stored in several parts."""
FAULTS = [(way, part) for way in ("kill", "freeze") for part in ("worker", "server", "database", "store")]
FAULTS += [("restore", "database"), ("cancel", "jobs")]
_LOST_IN_A_RESTORE = ("DATA_LOST", "OUTPUT_EXISTS")
"""A job that is wound back may have given up its input, or have written its output, since the backup."""


@dataclass
class Order:
    number: int
    values: list
    options: dict
    is_remote: bool
    output: str
    """The key that it is delivered to, if any."""
    video: bytes
    id: str = ""
    submissions: int = 0


def _orders(chance, count):
    """Every fifth is long enough to be spread."""
    for number in range(count):
        options, frames = (LONG, 330) if number % 5 == 0 else (SHORT, 30)
        values = signed_grays(number, frames + chance.randrange(20))
        output = chance.choice(["", "", f"out/{number}/a.mp4", f"out/{number}/a.m3u8"])
        video = video_of(values) + _PADDING * (number % 20 == 1)
        yield Order(number, values, options, chance.random() < 0.5 and number != 1, output, video)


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
        self.orders, self.counts, self._cancelled = [], Counter(), set()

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

    def submit(self, order):
        """A second submission replaces what the first may have delivered."""
        order.submissions += 1
        order.id = self.call(
            order.number,
            lambda client: client.submit(
                f"s3://videos/in/{order.number}.mp4" if order.is_remote else order.video,
                remote=order.is_remote,
                output=f"s3://videos/{order.output}" if order.output else None,
                overwrite=bool(order.output) and order.submissions > 1,
                notify=f"{self._site.url}/hook",
                idempotency_key=f"{order.number} {order.submissions}",
                **order.options,
            ),
        ).id

    def _status(self, order):
        with contextlib.suppress(JobNotFound):
            return self.call(order.number, lambda client: client.job(order.id).status())

    def _freeze_a_worker(self):
        workers = [each for name, each in self._processes.items() if name.startswith("worker")]
        return self.fleet.freeze_at_work(self._chance.sample(workers, len(workers)))[1]

    def _cancel_and_submit_again(self):
        """The running jobs, of which one has a worker that sleeps until their second submissions have run."""
        with self._freeze_a_worker():
            running = {each["id"] for each in self.fleet.query("SELECT id FROM jobs WHERE state = 'running'")}
            for order in [each for each in self.orders if each.id in running]:
                if (
                    self.call(0, lambda client, order=order: client.job(order.id).cancel()).state
                    == "cancelled"
                ):
                    self._cancelled.add(order.id)
                    self.counts["cancelled and submitted again"] += 1
                    self.submit(order)
            time.sleep(2.5 * LEASE_SECONDS)

    def back_up(self):
        for process in self._processes.values():
            process.wait_for("ready")
        self._backup = self._postgres.back_up(self.fleet.database)

    def _restore(self):
        """A worker sleeps through it, and wakes when the numbers of its job and its turn are another's."""
        with self._freeze_a_worker():
            self._postgres.restore(self.fleet.database, self._backup)
            self._replace_lost_jobs()
            time.sleep(LEASE_SECONDS)

    def _replace_lost_jobs(self):
        """Returns whether all jobs have succeeded. A result that was delivered is not made again."""
        succeeded = {each["data"]["id"] for each in self.heard() if each["type"] == "job.succeeded"}
        are_done = True
        for order in [each for each in self.orders if each.id and not (each.output and each.id in succeeded)]:
            status = self._status(order)
            if status is None or status.error:
                assert status is None or status.error.reason in _LOST_IN_A_RESTORE, status
                self.counts["lost in a restore and submitted again"] += 1
                self.submit(order)
            are_done &= bool(status and status.result and order.id in succeeded)
        return are_done

    def strike(self, way, part):
        """Each is struck while a step runs, and a worker while that is its own. A freeze outlasts a lease."""
        self.fleet.wait_for_steps("state = 'running'")
        if way in ("restore", "cancel"):
            self._restore() if way == "restore" else self._cancel_and_submit_again()
            return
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

    def check(self):
        wait_until(self._replace_lost_jobs, "every job and its webhook", PATIENCE, pause=0.5)
        for event in self.heard():
            reason = event["data"].get("error", {}).get("reason")
            assert (
                event["type"] == "job.succeeded"
                or reason in _LOST_IN_A_RESTORE
                or event["data"]["id"] in self._cancelled
            )
        self.fleet.wait_for_no_steps()
        delivered = set()
        for order in self.orders:
            result = self._delivered(order.output) if order.output else self._fetched(order)
            assert grays_in(result, order.options) == order.values, order.id
            delivered |= {f"out/{order.number}/{name}" for name in (result if order.output else ())}
        unlisted = set(self._bucket.under("out/")) - delivered
        assert all(re.search(r"\.[0-9a-f]{16}\.", key) for key in unlisted), unlisted
        self.counts["unlisted files of HLS left"] = len(unlisted)
        kept = {order.id for order in self.orders if not order.output}
        self._delete(lambda job_id: job_id not in kept)
        self.fleet.query("UPDATE fleet SET strays_spared_until = 0, listed = 0")
        self.fleet.query("UPDATE objects SET held_until = 0")
        self._wait_for_objects(len(kept))
        self._leave_strays()
        self._delete(bool)
        self._wait_for_objects(0)

    def _delete(self, is_wanted):
        for job_id in filter(
            is_wanted, self.call(1, lambda client: [each.id for each in client.list_jobs()])
        ):
            self.call(0, lambda client, job_id=job_id: client.job(job_id).delete())

    def _fetched(self, order):
        return self.call(order.number, lambda client: b"".join(client.job(order.id).download()))

    def _delivered(self, key):
        """By name, the file and all that it lists."""
        folder, _, name = key.rpartition("/")
        files = {name: self._bucket[key]}
        for listed in re.findall(r"^[^#\n]+", files[name].decode(), re.M) if name.endswith(".m3u8") else ():
            files |= self._delivered(f"{folder}/{listed}")
        return files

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
        for order in (each for each in orders if each.is_remote):
            bucket[f"in/{order.number}.mp4"] = order.video
        chaos = Chaos(fleet, postgres, bucket, site, chance)
        with ThreadPoolExecutor(3) as callers:
            for turn, fault in enumerate(faults):
                if fault[0] == "restore":
                    chaos.back_up()
                batch = orders[turn * jobs // len(faults) : (turn + 1) * jobs // len(faults)]
                chaos.orders += batch
                sending = [callers.submit(chaos.submit, order) for order in batch]
                chaos.strike(*fault)
                for each in sending:
                    each.result()
                chaos.heard()
        chaos.check()
        names = ("job spread", "piece finished", "step withdrawn", "jobs held up", "job waits")
        names += ("the storage's stamp has gone back",)
        seen = Counter({name: len(fleet.events(name)) for name in names})
        seen["steps taken back"] = sum(event["count"] for event in fleet.events("steps taken back"))
        seen["webhooks"] = len(site.seen("/hook"))
    seen.update(chaos.counts)
    return seen
