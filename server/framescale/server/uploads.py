"""Reading an upload: a spec, chunks or frames, and an explicit end, without which it has broken off."""

from __future__ import annotations

import hashlib
from collections.abc import AsyncIterator
from dataclasses import fields
from functools import partial
from typing import Any

from google.protobuf.message import Message

from framescale import media
from framescale.errors import FramescaleError, InvalidOption, Reason
from framescale.server import frame_reader, translation
from framescale.server.calls import Call
from framescale.server.raw_video import RawInput
from framescale.server.settings import Settings
from framescale.server.translation import refuse_unknown_options
from framescale.v1 import jobs_pb2, probe_pb2, reading_pb2, spec_pb2, video_pb2

Request = (
    video_pb2.ScaleVideoRequest
    | probe_pb2.ProbeRequest
    | jobs_pb2.SubmitJobRequest
    | reading_pb2.ReadFramesRequest
)

_LARGEST_SPEC = 64 * 1024
_MOST_HASHED_IN_LOOP = 128 << 10  # Without SHA instructions, a mebibyte would hold up every call for 3 ms.


def media_limits(settings: Settings) -> media.Limits:
    names = (each.name for each in fields(media.Limits) if each.name != "budget")
    return media.Limits(**{name: getattr(settings, name) for name in names})


def check_form(spec: spec_pb2.VideoSpec, settings: Settings) -> None:
    media_limits(settings).check(
        "max_outputs", len(spec.outputs), f"The spec has {len(spec.outputs):,} outputs"
    )
    _check_message(spec, _LARGEST_SPEC)


def checked_spec(spec: spec_pb2.VideoSpec, settings: Settings) -> bytes:
    """Serialised, once everything that needs no input has been checked."""
    check_form(spec, settings)
    translation.job_spec(spec)
    return spec.SerializeToString(deterministic=True)


def _check_message(spec: Message, largest: int) -> None:
    if spec.ByteSize() > largest:
        raise InvalidOption(f"A spec may be at most {largest:,} bytes long.")
    refuse_unknown_options(spec)


class Upload:
    """The messages of one call, from its first, `opening`, which has been read."""

    def __init__(self, call: Call, opening: Request, settings: Settings) -> None:
        self._call = call
        self._opening = opening
        self._settings = settings
        self.digest = hashlib.sha256()
        self._raw: video_pb2.RawVideo | None = None
        if isinstance(opening, video_pb2.ScaleVideoRequest) and opening.HasField("raw_video"):
            self._raw = opening.raw_video
        self.size = 0
        """With `digest`, of the video so far. One that is resumed sets both before `chunks`."""
        self._check_size(expected := getattr(opening, "expected_size_bytes", 0))
        self.finite = 0 < expected <= settings.max_spool_bytes
        """It is known to end, and would fit in a spool."""

    @property
    def sha256(self) -> str:
        return self.digest.hexdigest()

    def spec(self) -> bytes:
        """The opening's, checked and serialised."""
        holder = self._raw or self._opening
        if not holder.HasField("spec"):
            raise FramescaleError("The first message must carry the spec.", Reason.MESSAGE_ORDER)
        spec = holder.spec
        if not isinstance(spec, reading_pb2.ReadSpec):
            serialised = checked_spec(spec, self._settings)
            _check_message(self._raw or spec, _LARGEST_SPEC)
            return serialised
        _check_message(spec, _LARGEST_SPEC + 8 * len(spec.at_seconds))
        frame_reader.read_spec(spec)
        return spec.SerializeToString(deterministic=True)

    def raw_video(self) -> bytes | None:
        """Likewise the description of raw frames, if that is what comes."""
        if self._raw is None:
            return None
        RawInput(self._raw, media_limits(self._settings))
        return self._raw.SerializeToString()

    async def chunks(self) -> AsyncIterator[bytes]:
        """Ends only after an end message that matches what came; anything else raises `FramescaleError`.

        A piece of a frame is two: the serialised `FramePiece` without its data, and the data.
        """
        message: Any = await self._next() if self._raw or self._opening.HasField("spec") else self._opening
        while (payload := message.WhichOneof("payload")) == ("piece" if self._raw else "chunk"):
            chunk = message.piece.data if self._raw else message.chunk
            self.size += len(chunk)
            self._check_size(self.size)
            self._call.advance(len(chunk))
            if self._raw:
                message.piece.ClearField("data")
                yield message.piece.SerializeToString()
            elif len(chunk) > _MOST_HASHED_IN_LOOP:
                await self._call.compute(partial(self.digest.update, chunk))
            else:
                self.digest.update(chunk)
            yield chunk
            message = await self._next()
        if payload in ("chunk", "piece"):
            raise FramescaleError("Chunks follow a spec, and pieces a raw video.", Reason.MESSAGE_ORDER)
        if payload != "end":
            problem = (
                "The spec may come only once, first" if payload else "A message has no spec, chunk or end"
            )
            raise FramescaleError(f"{problem}.", Reason.MESSAGE_ORDER)
        if message.end.size_bytes != self.size:
            raise FramescaleError(
                f"The upload was said to have {message.end.size_bytes:,} bytes, but {self.size:,} arrived.",
                Reason.UPLOAD_INCOMPLETE,
            )
        if message.end.sha256 and self._raw:
            raise InvalidOption("Raw frames are not checked against a SHA-256; leave it out.")
        if message.end.sha256 and message.end.sha256.lower() != self.sha256:
            raise FramescaleError(
                "The upload does not have the SHA-256 that its end states.", Reason.CHECKSUM_MISMATCH
            )

    async def end_alone(self) -> video_pb2.InputEnd:
        """In place of `chunks`, where the server has them all. It is empty if anything else comes."""
        return (await self._next()).end

    async def _next(self) -> Request:
        message = await self._call.receive(type(self._opening))
        if message is None:
            sentence = f"The upload broke off after {self.size:,} bytes, without an end message."
            raise FramescaleError(sentence, Reason.UPLOAD_INCOMPLETE)
        return message

    def _check_size(self, size: int) -> None:
        if size > (limit := self._settings.max_upload_bytes):
            message = f"The upload is over the limit of {limit:,} bytes."
            raise FramescaleError(message, Reason.LIMIT_EXCEEDED, limit="max_upload_bytes")
