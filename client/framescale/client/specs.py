"""Keyword arguments to the API's messages."""

import os
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from framescale.catalog.pictures import OutputKind
from framescale.client import fields
from framescale.client.options import FrameOptions, Option, ReadOptions, WriteOptions, declared
from framescale.client.outputs import OPTIONS, Entry, entries_of
from framescale.errors import InvalidOption, Reason, named
from framescale.targets import asked_format, name_parts
from framescale.v1.frames_pb2 import FrameSpec
from framescale.v1.reading_pb2 import ReadSpec
from framescale.v1.spec_pb2 import OutputSpec, VideoSpec
from framescale.v1.video_pb2 import RawVideo

_Flat = TypeVar("_Flat", FrameSpec, ReadSpec)
_FRAME_OPTIONS = declared(FrameOptions)
_READ_OPTIONS = declared(ReadOptions)


def video_spec(options: Mapping[str, Any]) -> VideoSpec:
    """The spec with one output for each size, for a result that is not saved now."""
    spec, places = spec_and_places(None, options)
    for output, place in zip(spec.outputs, places, strict=True):
        if format := asked_format(output):
            name_parts(spec, output, format, place)
    return spec


def spec_and_places(
    destination: Any, options: Mapping[str, Any], video_size: str | None = None
) -> tuple[VideoSpec, list[Any]]:
    """The spec, and where each of its outputs is to go. `video_size` is for videos that are given none."""
    entries, job = entries_of(destination, fields.given(options, ["outputs", *OPTIONS]))
    spec, places = VideoSpec(), list[Any]()
    for entry in entries:
        outputs = _outputs(entry, video_size, is_listed=options.get("outputs") is not None)
        several = isinstance(entry.place, list | tuple)
        if several and len(entry.place) != len(outputs):
            raise InvalidOption(
                f"There are {len(entry.place)} destinations for {len(outputs)} sizes; give one for each."
            )
        spec.outputs.extend(outputs)
        places += entry.place if several else [entry.place] * len(outputs)
    for name, value in job.items():
        fields.fill(spec, name, OPTIONS[name], value)
    return spec, places


def probe_spec(options: Mapping[str, Any]) -> VideoSpec | None:
    """As `video_spec`, but `None` where no option is given."""
    return video_spec(options) if fields.given(options, ["outputs", *OPTIONS]) else None


def raw_video(destination: Any, options: Mapping[str, Any]) -> tuple[RawVideo, list[Any]]:
    """As `spec_and_places`. The frames keep their size unless one is given."""
    known = declared(WriteOptions)
    given = fields.given(options, ["outputs", *known])
    own = {
        name: given.pop(name) for name in list(given) if name == "fps" or name not in ("outputs", *OPTIONS)
    }
    spec, places = spec_and_places(destination, given, "100%")
    video = RawVideo(spec=spec)
    for name, value in own.items():
        fields.fill(video, name, known[name], value)
    return video, places


def frame_spec(options: Mapping[str, Any]) -> FrameSpec:
    return _flat(FrameSpec(), fields.given(options, _FRAME_OPTIONS), _FRAME_OPTIONS)


def read_spec(options: Mapping[str, Any]) -> ReadSpec:
    return _flat(ReadSpec(), {"size": "100%"} | fields.given(options, _READ_OPTIONS), _READ_OPTIONS)


def _outputs(entry: Entry, video_size: str | None, is_listed: bool) -> list[OutputSpec]:
    """One for each size. Pictures, `web` and a copy have a default, which the server knows."""
    options = dict(entry.options)
    size, is_video = options.pop("size", None), entry.effective_format.kind is OutputKind.VIDEO
    if size is None and is_video and not (options.get("web") or options.get("video") == "copy"):
        if video_size is None and is_listed:
            subject = (
                f"The output {named(entry.place)}"
                if isinstance(entry.place, str | os.PathLike)
                else "A video"
            )
            raise InvalidOption(f"{subject} needs a size, such as 720p, 100% or auto.", Reason.INVALID_SIZE)
        sizes = fields.sizes(video_size)
    else:
        sizes = [""] if size is None else fields.sizes(size)
    outputs = [OutputSpec(size=each) for each in sizes]
    if is_listed and entry.format and not isinstance(entry.place, list | tuple):
        options.setdefault("format", entry.format.name)
    for name, value in options.items():
        values = fields.listed(value) if OPTIONS[name].per_size else [value]
        if len(values) not in (1, len(outputs)):
            raise InvalidOption(
                f"The {name} has {len(values)} values for {len(outputs)} "
                f"size{'s' * (len(outputs) > 1)}; give one value, or one for each size."
            )
        if name == "at" and isinstance(value, Iterator):  # Each size would draw on it.
            values = [list(value)]
        for index, output in enumerate(outputs):
            if (own := values[index % len(values)]) is not None:
                fields.fill(output, name, OPTIONS[name], own)
    return outputs


def _flat(spec: _Flat, given: dict[str, Any], known: Mapping[str, Option]) -> _Flat:
    spec.size, *others = fields.sizes(given.pop("size", None))
    if others:
        raise InvalidOption("A stream of frames has one size; open a stream for each.", Reason.INVALID_SIZE)
    for name, value in given.items():
        fields.fill(spec, name, known[name], value)
    return spec
