"""Between the API's messages and media's values.

The two mirror each other by rule, so a new option needs no code here. A field has media's name, perhaps
with a unit after it; an enum value is media's word in capitals after the enum's prefix; and what is unset,
empty or UNSPECIFIED takes media's default.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any, TypeVar

from google.protobuf.descriptor import EnumDescriptor, FieldDescriptor
from google.protobuf.message import Message

from framescale import media
from framescale.errors import InvalidOption, Reason
from framescale.v1 import probe_pb2, spec_pb2, video_pb2

_M = TypeVar("_M", bound=Message)
_RENAMED = {
    "size_bytes": "bytes",
    "max_file_size_bytes": "max_file_size",
    "output_index": "output",
    "stage_seconds": "stage_seconds",
}
_EXCERPT = {
    f"framescale.v1.OutputSpec.{name}_{unit}": f"excerpt_{name}{ending}"
    for name in ("start", "duration")
    for unit, ending in (("seconds", ""), ("percent", "_percent"))
}
_MOST_ENTRIES, _LONGEST_TEXT_BYTES = 200, 4096
_EVENTS = {
    media.Accepted: "accepted",
    media.Chunk: "chunk",
    media.Progress: "progress",
    media.JobWarning: "warning",
    media.Result: "result",
}


def refuse_unknown_options(spec: Message) -> None:
    """Ignoring an option that a newer client set would give it a result that it did not ask for."""
    size = spec.ByteSize()
    spec.DiscardUnknownFields()
    if spec.ByteSize() != size:
        raise InvalidOption("The spec sets an option that this server is too old to know.")


def job_spec(spec: spec_pb2.VideoSpec) -> media.JobSpec:
    """Raises `MediaError` for an option that is not valid."""
    outputs = tuple(media.OutputSpec(**{"size": "", **options(output)}) for output in spec.outputs)
    return media.JobSpec(**{**options(spec), "outputs": outputs})


def options(message: Message) -> dict[str, Any]:
    """The fields of a spec that are set, as media's keyword arguments."""
    values: dict[str, Any] = {}
    for field, value in message.ListFields():
        if field.enum_type is not None:
            value = _word(field.enum_type, value)
        elif isinstance(value, spec_pb2.Crop):
            value = (value.x, value.y, value.width, value.height)
        elif field.is_repeated:
            value = tuple(value)
        values[media_name(field)] = value
    return values


def response(event: media.Event) -> video_pb2.ScaleVideoResponse:
    return filled(video_pb2.ScaleVideoResponse(), event)


def filled(response: _M, event: media.Event) -> _M:
    """`response`, with `event` in the field for its kind."""
    _fill(getattr(response, _EVENTS[type(event)]), event)
    return response


def probe_response(accepted: media.Accepted) -> probe_pb2.ProbeResponse:
    return _fill(probe_pb2.ProbeResponse(), accepted)


def media_name(field: FieldDescriptor) -> str:
    stem, _, unit = field.name.rpartition("_")
    plain = _RENAMED.get(field.name, stem if unit in ("seconds", "degrees", "bps") else field.name)
    return _EXCERPT.get(field.full_name, plain)


def enum_number(enum: EnumDescriptor, word: str) -> int:
    return enum.values_by_name[f"{enum.name}_{word}".upper().replace("-", "_")].number


def _word(enum: EnumDescriptor, number: int) -> str:
    if number not in enum.values_by_number:
        raise media.MediaError(
            Reason.INVALID_OPTION, f"This server knows no {enum.name.lower()} with the number {number}."
        )
    return enum.values_by_number[number].name.partition("_")[2].lower().replace("_", "-")


def _fill(message: _M, source: object) -> _M:
    message.SetInParent()
    field: Any  # The stubs know two unrelated classes of descriptor.
    for field in message.DESCRIPTOR.fields:
        value = getattr(source, media_name(field))
        if value is None:
            continue
        target = getattr(message, field.name)
        if isinstance(value, Mapping):
            target.update(_entries(value))
        elif field.is_repeated and field.message_type:
            for item in value:
                _fill(target.add(), item)
        elif field.is_repeated:
            target.extend(map(_plain, value))
        elif field.message_type:
            _fill(target, value)
        else:
            setattr(
                message, field.name, enum_number(field.enum_type, value) if field.enum_type else _plain(value)
            )
    return message


def _entries(mapping: Mapping[str, object]) -> dict[str, Any]:
    return {_plain(key): _plain(item) for key, item in itertools.islice(mapping.items(), _MOST_ENTRIES)}


def _plain(value: Any) -> Any:
    """Text from a file may be of any length and hold undecodable bytes, which a message may not."""
    if isinstance(value, str):
        return value.encode(errors="replace")[:_LONGEST_TEXT_BYTES].decode(errors="ignore")
    return value
