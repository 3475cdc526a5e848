"""Calls to one server: metadata, typed failures, cancellation and retries."""

import logging
import random
import re
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from framescale.client.cancellation import CURRENT_SCOPE, Scope
from framescale.client.channel import Channels
from framescale.client.status import connection_error, is_from_proxy, reported_error
from framescale.errors import FramescaleError, InvalidOption, Reason, TransferError

_Answer = TypeVar("_Answer")
_Message = TypeVar("_Message", bound=Message)
Metadata = tuple[tuple[str, str], ...]

_SERVICE = "/framescale.v1.ScalerService/"
_UPLOADS = ("ScaleVideo", "ScaleFrames", "ReadFrames", "Probe", "SubmitJob")
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
_CLOSING_SECONDS = 1.0
_LONGEST_TIMEOUT = 1e9  # Far beyond it, gRPC's deadline overflows into the past.
_UNKNOWN_SERVER_SECONDS = 0.5  # A server that has never answered is more likely mistyped than restarting.

log = logging.getLogger("framescale.client")


class Transport:
    def __init__(
        self,
        channels: Channels,
        address: str,
        *,
        secure: bool,
        token: str | None,
        timeout: float | None,
        retry_seconds: float,
    ) -> None:
        if token is not None and not re.fullmatch(r"[!-~]+", token):
            raise InvalidOption("A token must be ASCII characters without spaces.")
        if not retry_seconds >= 0:
            raise InvalidOption(f"The seconds to retry for must be 0 or more, not {retry_seconds}.")
        if timeout is not None and not 0 < timeout < _LONGEST_TIMEOUT:
            raise InvalidOption(f"A timeout must be a positive number of seconds or None, not {timeout}.")
        self._channels = channels
        self.address = address
        self._secure = secure
        self._credentials: Metadata = (("authorization", f"Bearer {token}"),) if token else ()
        self._timeout = timeout
        self._retry_seconds = retry_seconds
        self.has_answered = False
        self._lifetime = Scope()

    def close(self) -> None:
        """Close the channels, but do not wait for ever: after Ctrl-C inside gRPC, they may never close."""
        self._lifetime.cancel()
        for channel in self._channels:
            closer = threading.Thread(target=channel.close, name="framescale-close", daemon=True)
            closer.start()
            closer.join(_CLOSING_SECONDS)

    def exchange(
        self,
        method: str,
        requests: Iterable[Message | bytes],
        parse: Callable[[bytes], _Answer],
        metadata: Metadata = (),
        timeout: float | None = None,
        on_end: Callable[[], object] | None = None,
    ) -> Generator[_Answer, None, None]:
        """Make one call and yield its answers. Closing the generator cancels it.

        On the wire every kind of call is a two-way stream. `requests` is drawn on by a thread of gRPC's, so
        reading never waits for writing; an exception from it cancels the call and is raised here.
        Another thread calls `on_end` when the call is over, even if nobody is reading.
        """
        scope = CURRENT_SCOPE.get() or self._lifetime
        self.check_cancelled(scope)
        feed = _Feed(requests)
        channel = self._channels.uploads if method in _UPLOADS else self._channels.queries
        start: Any = channel.stream_stream(method if method.startswith("/") else _SERVICE + method)
        call = start(
            feed.messages(),
            metadata=self._credentials + metadata,
            timeout=self._timeout if timeout is None else timeout,
        )
        if on_end:
            call.add_done_callback(lambda _: on_end())
        midway = False
        try:
            with scope.guarding(call.cancel), feed.failing.guarding(call.cancel):
                for answer in call:
                    midway = self.has_answered = True
                    yield parse(answer)
            return
        except grpc.RpcError:
            pass
        finally:
            call.cancel()
        if feed.error is not None:
            raise feed.error
        self.check_cancelled(scope)
        if error := reported_error(call):
            self.has_answered = True
            raise error
        # gRPC takes a second message only once the first is on the wire.
        if feed.sent > 2:
            midway = self.has_answered = True
        self.has_answered |= is_from_proxy(call)
        raise connection_error(call, self.address, secure=self._secure, midway=midway)

    def retrying(
        self,
        attempt: Callable[[], Generator[_Answer, None, None]],
        may_repeat: Callable[[], bool] = lambda: True,
    ) -> Generator[_Answer, None, None]:
        """Yield from `attempt()`, and from a new one after each failure that time may cure."""
        patience = Patience(self)
        while True:
            try:
                with closing(attempt()) as answers:
                    for answer in answers:
                        patience.renew()
                        yield answer
                return
            except FramescaleError as error:
                if not (may_repeat() and (delay := patience.delay(error))):
                    raise
            patience.wait(delay)

    @property
    def retry_seconds(self) -> float:
        return self._retry_seconds if self.has_answered else min(self._retry_seconds, _UNKNOWN_SERVER_SECONDS)

    def ask(
        self,
        method: str,
        requests: Callable[[], Iterable[Message]],
        answer: type[_Message],
        metadata: Metadata = (),
        may_repeat: Callable[[], bool] = lambda: True,
    ) -> _Message:
        """Make a call that has one answer, with retries."""
        answers = list(
            self.retrying(lambda: self.exchange(method, requests(), answer.FromString, metadata), may_repeat)
        )
        if not answers:
            raise TransferError(
                "The server ended the call without an answer; try again.", Reason.RESULT_MISSING
            )
        return answers[-1]

    def pause(self, seconds: float) -> None:
        scope, woken = CURRENT_SCOPE.get() or self._lifetime, threading.Event()
        with scope.guarding(woken.set), self._lifetime.guarding(woken.set):
            woken.wait(seconds)
        self.check_cancelled(scope)

    def check_cancelled(self, scope: Scope | None = None) -> None:
        (scope or CURRENT_SCOPE.get() or self._lifetime).check()
        self._lifetime.check()


class Patience:
    """The clock of a call's retries. It runs while the server is away or refuses, not while data flows."""

    def __init__(self, transport: Transport) -> None:
        self._transport, self._began = transport, time.monotonic()
        self.renew()

    def renew(self) -> None:
        """The call has come further."""
        self._spent, self._pause = 0.0, _FIRST_PAUSE

    def delay(self, error: FramescaleError) -> float | None:
        """How long to wait before another attempt, if there is to be one."""
        if error.retry_after is None:
            return None
        is_first, limit = not self._spent, self._transport.retry_seconds
        if error.reason == Reason.SERVER_UNREACHABLE and not (is_first and self._transport.has_answered):
            self._spent += time.monotonic() - self._began
        delay = max(error.retry_after, self._pause) * random.uniform(1, 1.25)
        self._spent, self._pause = self._spent + delay, min(2 * self._pause, _LONGEST_PAUSE)
        if self._spent > limit:
            return None
        if is_first and self._transport.has_answered:
            log.info("%s Trying again for up to %g s.", error, limit)
        return delay

    def wait(self, delay: float) -> None:
        self._transport.pause(delay)
        self._began = time.monotonic()


class _Feed:
    """A call's requests. It keeps their exception, which gRPC would log and turn into UNKNOWN."""

    def __init__(self, requests: Iterable[Message | bytes]) -> None:
        self._requests = requests
        self.sent = 0
        self.error: BaseException | None = None
        self.failing = Scope()

    def messages(self) -> Iterator[bytes]:
        try:
            for request in self._requests:
                self.sent += 1
                yield request if isinstance(request, bytes) else request.SerializeToString()
        except GeneratorExit:
            raise
        except BaseException as error:
            self.error = error
            self.failing.cancel()
