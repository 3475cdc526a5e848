"""Keyword arguments to the API's messages. Only their form is checked here; their meaning is the server's."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any, TypeVar

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from framescale.catalog.containers import FORMATS
from framescale.client.options import FrameOptions, Option, ReadOptions, VideoOptions, WriteOptions, declared
from framescale.client.results import enum_names
from framescale.errors import InvalidOption, Reason, one_of, quoted
from framescale.v1.frames_pb2 import FrameSpec
from framescale.v1.reading_pb2 import ReadSpec
from framescale.v1.spec_pb2 import OutputSpec, VideoSpec
from framescale.v1.video_pb2 import RawVideo

_Flat = TypeVar("_Flat", FrameSpec, ReadSpec)
_VIDEO_OPTIONS = declared(VideoOptions)
_FRAME_OPTIONS = declared(FrameOptions)
_READ_OPTIONS = declared(ReadOptions)
_FFMPEG_NAMES = {
    "libx264": "h264",
    "libx265": "hevc",
    "h265": "hevc",
    "libsvtav1": "av1",
    "libvpx-vp9": "vp9",
    "prores-ks": "prores",
    **{each.muxer: each.name for each in reversed(FORMATS.values())},
}


def video_spec(options: Mapping[str, Any]) -> VideoSpec:
    """The spec with one output for each size."""
    given = _given(options, _VIDEO_OPTIONS)
    spec = VideoSpec(outputs=[OutputSpec(size=size) for size in _sizes(given.pop("size", None))])
    for name, value in given.items():
        option = _VIDEO_OPTIONS[name]
        if (option.field or name) in VideoSpec.DESCRIPTOR.fields_by_name:
            _fill(spec, name, option, value)
            continue
        values = _listed(value) if option.per_size else [value]
        if len(values) not in (1, len(spec.outputs)):
            raise InvalidOption(
                f"The {name} has {len(values)} values for {len(spec.outputs)} "
                f"size{'s' * (len(spec.outputs) > 1)}; give one value, or one for each size."
            )
        for index, output in enumerate(spec.outputs):
            if (own := values[index % len(values)]) is not None:
                _fill(output, name, option, own)
    return spec


def probe_spec(options: Mapping[str, Any]) -> VideoSpec | None:
    """As `video_spec`, but `None` where no option is given."""
    return video_spec(options) if _given(options, _VIDEO_OPTIONS) else None


def raw_video(options: Mapping[str, Any]) -> RawVideo:
    """The frames keep their size unless one is given."""
    known = declared(WriteOptions)
    given = {"size": "100%", **_given(options, known)}
    video = RawVideo(spec=video_spec({name: given[name] for name in given if name in _VIDEO_OPTIONS}))
    for name in given.keys() - _VIDEO_OPTIONS.keys():
        _fill(video, name, known[name], given[name])
    return video


def frame_spec(options: Mapping[str, Any]) -> FrameSpec:
    return _flat(FrameSpec(), _given(options, _FRAME_OPTIONS), _FRAME_OPTIONS)


def read_spec(options: Mapping[str, Any]) -> ReadSpec:
    return _flat(ReadSpec(), {"size": "100%"} | _given(options, _READ_OPTIONS), _READ_OPTIONS)


def _flat(spec: _Flat, given: dict[str, Any], known: Mapping[str, Option]) -> _Flat:
    spec.size, *others = _sizes(given.pop("size", None))
    if others:
        raise InvalidOption("A stream of frames has one size; open a stream for each.", Reason.INVALID_SIZE)
    for name, value in given.items():
        _fill(spec, name, known[name], value)
    return spec


def _given(options: Mapping[str, Any], known: Mapping[str, Option]) -> dict[str, Any]:
    for name in options.keys() - known.keys():
        guess = "".join(f"; did you mean {close}?" for close in get_close_matches(name, known, 1))
        raise TypeError(f"There is no option {name!r}{guess or '.'}")
    return {name: value for name, value in options.items() if value is not None}


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return list(value) if isinstance(value, Sequence) else [value]


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and all(isinstance(n, Integral) for n in value)


def _sizes(value: Any) -> list[str]:
    sizes = [] if value is None else [value] if _is_pair(value) else _listed(value)
    if not sizes:
        raise InvalidOption("A size is needed, such as 720p, 1280x720 or 50%.", Reason.INVALID_SIZE)
    if isinstance(value, str) and len(sizes) > 1 and all(size.isdigit() for size in sizes):
        sizes = [value]  # "1280,720" is one mistake, and is best refused whole.
    texts = [f"{size[0]}x{size[1]}" if _is_pair(size) else str(size) for size in sizes]
    return [text.encode(errors="replace").decode() for text in texts]


def _fill(message: Message, name: str, option: Option, value: Any) -> None:
    field = message.DESCRIPTOR.fields_by_name[option.field or name]
    try:
        converted = option.parse(value) if option.parse else _converted(field, value)
        message.MergeFrom(type(message)(**{field.name: converted}))
    except (ValueError, TypeError, KeyError, OverflowError):
        expected = option.expects or _expected(field)
        raise InvalidOption(
            f"The {name.replace('_', ' ')} must be {expected}, not {quoted(value)}."
        ) from None


def _converted(field: Any, value: Any) -> Any:
    if field.enum_type:
        numbers = {name: number for number, name in enum_names(field.enum_type).items()}
        word = str(value).lower().replace("_", "-")
        return numbers[_FFMPEG_NAMES.get(word, word)]
    if field.type == FieldDescriptor.TYPE_BOOL:
        return {True: True, False: False}[value]
    if field.type == FieldDescriptor.TYPE_STRING:
        return str(value) if isinstance(value, int) else value
    if field.type == FieldDescriptor.TYPE_DOUBLE:
        return float(value)
    return int(str(value))


def _expected(field: Any) -> str:
    if field.enum_type:
        return one_of(list(enum_names(field.enum_type).values()))
    return {
        FieldDescriptor.TYPE_BOOL: "True or False",
        FieldDescriptor.TYPE_STRING: "a name",
        FieldDescriptor.TYPE_DOUBLE: "a number",
    }.get(field.type, "a whole number")
