"""A program that delivers real results, and is stopped at a chosen step: `python -m tests.delivery.stopping`.

A step is a call that changes or syncs a file or a folder, or a request to a store. Each line of its input is
a JSON order, which it runs in a process of its own and answers with a line.
"""

import copy
import errno
import gc
import io
import json
import os
import signal
import sys
import tempfile
import urllib.error

import fsspec.asyn
import s3fs  # noqa: F401 (loaded once, for all the orders)

from framescale.errors import FramescaleError
from framescale.local import LocalClient
from framescale.storage import File
from framescale.storage.web_client import WebClient
from tests.server.clips import X264, clip

_CALLS = ("mkdir", "link", "symlink", "rename", "replace", "unlink", "rmdir", "fsync", "chmod")
_REQUESTS = ("request", "request to S3")
_NEED_ROOM = ("mkdir", "link", "symlink", "rename", "replace", "fsync", "write")


def outputs(base, version):
    """The older result is the longer, and every file of one differs from the other's."""
    count = {"old": 3, "new": 2}[version]
    return [
        {"path": f"{base}/index.m3u8", "size": "32x24", "preset": "ultrafast"},
        {"path": f"{base}/clip.mp4", "size": "32x24", "preset": "ultrafast"},
        {"path": f"{base}/stills/{{n}}.png", "count": count, "size": "16x"},
        {"path": f"{base}/seek.vtt", "count": count, "tile": "1x1", "size": "16x"},
    ]


def video(version):
    return (
        clip(frames=30, size="64x48")
        if version == "old"
        else clip("ts", 20, "64x48", ("-vf", "negate", *X264))
    )


class Replaying(LocalClient):
    """It scales each video once, and then only repeats the events, as a server would send them."""

    def __init__(self):
        super().__init__()
        self._events = {}

    def deliver(self, base, version, overwrite):
        self._version = version
        self.scale_video(
            video(version), outputs=outputs(base, version), overwrite=overwrite, keyframe_interval=0.4
        )

    def _scale_video(self, spec, source, delivery):
        if self._version not in self._events:
            self._events[self._version] = list(super()._scale_video(spec, source, None))
        yield from copy.deepcopy(self._events[self._version])


class Steps:
    def __init__(self, way, step, has_links):
        self._way, self._step, self.count = way, step, 0
        if not has_links:
            os.link = os.symlink = self._unsupported
        for name in _CALLS:
            setattr(os, name, self._counted(name, getattr(os, name)))
        File.write = self._counted("write", File.write)
        WebClient.request = self._counted("request", WebClient.request)
        fsspec.asyn.sync = self._counted("request to S3", fsspec.asyn.sync)

    @staticmethod
    def _unsupported(*_, **__):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    def _is_step(self, name, arguments):
        if self._way == "refusal":  # A store that refuses to be read counts as one that may only be written.
            asked = name in _REQUESTS and getattr(arguments[1], "__name__", arguments[1])
            return asked in ("PUT", "DELETE", "_call_s3", "_rm_file")
        return name in {"full disk": _NEED_ROOM, "lost answer": _REQUESTS}.get(self._way, [name])

    def _counted(self, name, function):
        def call(*arguments, **options):
            if not self._is_step(name, arguments):
                return function(*arguments, **options)
            self.count += 1
            is_due = self.count == self._step
            if is_due and self._way == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            if is_due and self._way == "full disk":
                raise OSError(errno.ENOSPC, "No space left on device")
            if is_due and self._way == "refusal":
                raise Refusal("", 403, "Forbidden", {}, io.BytesIO())
            answer = function(*arguments, **options)
            if is_due and self._way == "lost answer":
                raise ConnectionResetError(errno.ECONNRESET, "Connection reset by peer")
            if self._way.startswith("Ctrl-C") and (
                is_due or (self._way == "Ctrl-C twice" and self.count == self._step + 2)
            ):
                signal.raise_signal(signal.SIGINT)
            return answer

        return call


class Refusal(urllib.error.HTTPError, PermissionError):
    """A 403, as either library reports it."""


def _run(client, order):
    signal.alarm(100)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    steps, ending = Steps(order["way"], order["step"], order["has_links"]), "done"
    try:
        client.deliver(order["base"], order["version"], order["overwrite"])
    except (FramescaleError, KeyboardInterrupt) as error:
        ending = type(error).__name__
    print(json.dumps({"ending": ending, "steps": steps.count}), flush=True)


def main():
    client = Replaying()
    with tempfile.TemporaryDirectory() as folder:
        for version in ("old", "new"):
            client.deliver(folder, version, True)
    gc.collect()  # A forked process that freed a codec would wait for its threads for ever.
    for order in map(json.loads, sys.stdin):
        if not (process := os.fork()):
            try:
                _run(client, order)
                os._exit(0)
            finally:
                sys.excepthook(*sys.exc_info())
                os._exit(1)
        if status := os.waitstatus_to_exitcode(os.waitpid(process, 0)[1]):
            print(json.dumps({"ending": "killed" if status == -signal.SIGKILL else "crashed"}), flush=True)


if __name__ == "__main__":
    main()
