"""An HTTP server on loopback that keeps files, takes webhooks, and misbehaves on request."""

import contextlib
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import unquote

from tests.server.running import wait_until

HANG_UP = 0


class Request(NamedTuple):
    method: str
    path: str
    query: str
    headers: dict
    body: bytes


class Website(ThreadingHTTPServer):
    def __init__(self, certificate=None):
        """With a `certificate`, which has its .key beside it, it speaks https."""
        super().__init__(("127.0.0.1", 0), _Handler)
        if certificate:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(certificate, certificate.with_suffix(".key"))
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.server_port}"
        self.files, self.redirects, self.requests = {}, {}, []
        self.on_request = lambda request: None
        self.faults = {}
        """By path: the status with which to answer, or HANG_UP, or a function that returns either or None.

        A key that is a method and a path holds for that method alone.
        """

    def under(self, prefix):
        return {
            path.removeprefix(prefix): data
            for path, data in list(self.files.items())
            if path.startswith(prefix)
        }

    def seen(self, path, method=None):
        return [each for each in self.requests if each.path == path and method in (None, each.method)]

    def wait_for_clean_up(self, prefix, kept):
        """Waits until something under the prefix has been deleted, and just the names `kept` are left."""

        def is_done():
            deleted = [e for e in self.requests if e.method == "DELETE" and e.path.startswith(prefix)]
            assert not {each.path.removeprefix(prefix) for each in deleted} & kept
            return deleted and set(self.under(prefix)) == kept

        wait_until(is_done, "a job to take back its own files", 30)

    def wait_for(self, path, count=1, method=None):
        wait_until(lambda: len(self.seen(path, method)) >= count, f"{count} requests for {path}")
        return self.seen(path, method)


class _Handler(BaseHTTPRequestHandler):
    def answer(self):
        site, (path, _, query) = self.server, self.path.partition("?")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Request(self.command, unquote(path), query, headers, body)
        fault = site.faults.get((request.method, request.path), site.faults.get(request.path))
        site.requests.append(request)
        site.on_request(request)
        fault = fault() if callable(fault) else fault
        if fault == HANG_UP:
            return
        status, data = (fault, b"") if fault else self._outcome(request)
        with contextlib.suppress(ConnectionError):
            self.send_response(status)
            if status == 302:
                self.send_header("Location", site.redirects[request.path])
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data)

    do_GET = do_PUT = do_POST = do_DELETE = answer

    def _outcome(self, request):
        files = self.server.files
        if request.path in self.server.redirects:
            return 302, b""
        if request.method == "GET":
            return (200, files[request.path]) if request.path in files else (404, b"")
        if request.method == "PUT":
            if request.headers.get("if-none-match") == "*" and request.path in files:
                return 412, b""
            files[request.path] = request.body
        elif request.method == "DELETE":
            files.pop(request.path, None)
        return 200, b""

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def running_website(certificate=None):
    with Website(certificate) as site:
        threading.Thread(target=site.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield site
        finally:
            site.shutdown()
