"""HTTP requests, which an allowlist can confine and another thread can break off."""

from __future__ import annotations

import base64
import contextlib
import http.client
import socket
import ssl
import threading
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Mapping
from functools import cache, partial
from typing import IO, Any

from framescale.errors import FramescaleError, Reason
from framescale.errors.phrases import mid_sentence
from framescale.storage.allowlist import Allowlist

FAILURES = (OSError, http.client.HTTPException, ValueError)
_PASSING = (408, 429, 500, 502, 503, 504)
_TIMEOUT_SECONDS = 60.0


class WebClient:
    """For one request at a time. With an allowlist it uses no proxy, which would hide the addresses."""

    def __init__(self, allowlist: Allowlist | None = None) -> None:
        self._allowlist, self._lock, self._closed = allowlist, threading.Lock(), False
        self._socket: socket.socket | None = None
        self._opener = urllib.request.OpenerDirector()  # A redirect can then lead to no other scheme.
        kinds = ("HTTPDefaultErrorHandler", "UnknownHandler", "HTTPErrorProcessor")
        for kind in kinds if allowlist else ("ProxyHandler", *kinds):
            self._opener.add_handler(getattr(urllib.request, kind)())
        self._opener.add_handler(_Connections(self))
        self._redirects = _Redirects(allowlist)
        self._opener.add_handler(self._redirects)

    def request(
        self,
        method: str,
        url: str,
        headers: Mapping[str, str],
        body: bytes | IO[bytes] | None = None,
        *,
        redirects: bool = True,
    ) -> Any:
        """The response. Raises one of `FAILURES`, or the allowlist's refusal. Only a GET is redirected."""
        if self._allowlist:
            self._allowlist.check(url, "A URL")
        parts = urllib.parse.urlsplit(url)
        user, _, host = parts.netloc.rpartition("@")
        path, query = (urllib.parse.quote(each, "%/:=&?~+!$,;'@()*[]") for each in (parts.path, parts.query))
        plain = urllib.parse.urlunsplit((parts.scheme, host, path, query, ""))
        request = urllib.request.Request(plain, body, {"User-Agent": "framescale", **headers}, method=method)
        if user:
            secret = base64.b64encode(urllib.parse.unquote_to_bytes(user if ":" in user else f"{user}:"))
            request.add_unredirected_header("Authorization", f"Basic {secret.decode()}")
        self._redirects.are_followed = redirects and method == "GET"
        return self._opener.open(request, timeout=_TIMEOUT_SECONDS)

    def close(self) -> None:
        """Ends the request under way, and refuses all further ones."""
        with self._lock:
            self._closed = True
            if self._socket:
                with contextlib.suppress(OSError), self._socket:
                    self._socket.shutdown(socket.SHUT_RDWR)

    def check_open(self) -> None:
        """Raise if the client has been closed. A transfer by another library asks this as it goes."""
        if self._closed:
            raise _cancelled()

    def connect(self, host: str, port: int) -> socket.socket:
        """To an address that has been checked, since a name may resolve otherwise the next time."""
        addresses = [str(each[4][0]) for each in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)]
        for address in addresses:
            if self._allowlist:
                self._allowlist.check_address(host, address)
        for address in addresses[:-1]:
            with contextlib.suppress(OSError):
                return self._connect(address, port)
        return self._connect(addresses[-1], port)

    def _connect(self, address: str, port: int) -> socket.socket:
        if not self._closed:
            connection = socket.create_connection((address, port), _TIMEOUT_SECONDS)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with self._lock:
                if not self._closed:
                    if self._socket:
                        self._socket.close()
                    self._socket = connection.dup()  # TLS takes the original over.
                    return connection
            connection.close()
        raise _cancelled()


def _cancelled() -> FramescaleError:
    return FramescaleError("The transfer was cancelled.", Reason.CANCELLED)


class _Connections(urllib.request.AbstractHTTPHandler):
    def __init__(self, client: WebClient) -> None:
        super().__init__()
        self._client = client

    def http_request(self, request: urllib.request.Request) -> urllib.request.Request:
        has_type = request.has_header("Content-type")
        request = self.do_request_(request)
        if not has_type:  # urllib would make one up, which a URL's signature may not cover.
            request.remove_header("Content-type")
        return request

    https_request = http_request

    def http_open(self, request: urllib.request.Request) -> Any:
        return self.do_open(partial(self._connection, http.client.HTTPConnection), request)

    def https_open(self, request: urllib.request.Request) -> Any:
        return self.do_open(partial(self._connection, http.client.HTTPSConnection), request, context=_tls())

    def _connection(self, kind: Any, host: str, **options: Any) -> Any:
        connection = kind(host, blocksize=1 << 18, **options)
        assert hasattr(connection, "_create_connection"), "the allowlist depends on this hook"
        connection._create_connection = lambda address, *_: self._client.connect(*address)
        return connection


class _Redirects(urllib.request.HTTPRedirectHandler):
    def __init__(self, allowlist: Allowlist | None) -> None:
        self._allowlist, self.are_followed = allowlist, False

    def redirect_request(self, req: Any, fp: Any, code: int, msg: str, headers: Any, newurl: str) -> Any:
        fp.close()  # Or its body would be read, however long.
        if not self.are_followed:
            return None
        if self._allowlist:
            self._allowlist.check(newurl, "A redirect's target")
        return super().redirect_request(req, fp, code, msg, headers, newurl)


@cache
def _tls() -> ssl.SSLContext:
    """Loading the authorities takes longer than a handshake, and each segment of HLS is a request."""
    context = ssl.create_default_context()
    context.set_alpn_protocols(["http/1.1"])
    return context


def cause_of(error: Exception) -> str:
    """In words that quote nothing of the URL."""
    if isinstance(error, urllib.error.HTTPError):
        return f"its server answered {error.code} {http.client.responses.get(error.code, '')}".strip()
    reason = _reason(error)
    if isinstance(reason, TimeoutError):
        return "its server does not answer"
    if isinstance(reason, OSError) and (words := getattr(reason, "verify_message", None) or reason.strerror):
        return mid_sentence(words).rstrip(".")
    return "it is no valid http or https address" if _is_invalid(reason) else "the connection broke off"


def is_transient(error: Exception) -> bool:
    if isinstance(error, urllib.error.HTTPError):
        return error.code in _PASSING
    return not (_is_invalid(reason := _reason(error)) or isinstance(reason, ssl.SSLCertVerificationError))


def _reason(error: Exception) -> object:
    return error.reason if isinstance(error, urllib.error.URLError) else error


def _is_invalid(reason: object) -> bool:
    return isinstance(reason, ValueError | http.client.InvalidURL | str)
