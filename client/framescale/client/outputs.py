"""The list `outputs`: which options each output gets, and which are the whole job's."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from framescale.catalog.containers import DEFAULT_FORMAT
from framescale.catalog.outputs import OUTPUT_FORMATS, RIVALS, OutputFormat, is_auto, takes
from framescale.catalog.pictures import OutputKind
from framescale.client import fields
from framescale.client.options import VideoOptions, declared
from framescale.errors import InvalidOption, quoted
from framescale.targets import format_of
from framescale.v1.spec_pb2 import OutputSpec, VideoSpec

OPTIONS = declared(VideoOptions)
JOB_OPTIONS = {
    name for name, each in OPTIONS.items() if (each.field or name) in VideoSpec.DESCRIPTOR.fields_by_name
}
_OWN_OPTIONS = {
    name for name, each in OPTIONS.items() if (each.field or name) in OutputSpec.DESCRIPTOR.fields_by_name
}
_OF_HLS = ("live", "live_window", "hls_name")
_OF_VIDEO = ("tonemap", "keyframe_interval", "strip_metadata", "low_latency")


class Entry(NamedTuple):
    """One output, or one ladder."""

    place: Any
    format: OutputFormat | None
    """As asked for, or else as the name's extension says."""
    options: dict[str, Any]

    @property
    def effective_format(self) -> OutputFormat:
        return self.format or OUTPUT_FORMATS[DEFAULT_FORMAT]


def entries_of(destination: Any, options: Mapping[str, Any]) -> tuple[list[Entry], dict[str, Any]]:
    """The outputs, each with its own options, and the options of the job."""
    shared = {name: value for name, value in options.items() if name not in JOB_OPTIONS and name != "outputs"}
    job = {name: value for name, value in options.items() if name in JOB_OPTIONS}
    if "outputs" not in options:
        return [_entry(destination, shared)], job
    if destination is not None:
        raise InvalidOption("A destination does not go with outputs, each of which has its own path.")
    entries = [_entry(place, own, shared.get("format")) for place, own in read(options["outputs"])]
    for name in sorted(JOB_OPTIONS - _OWN_OPTIONS):
        job |= _hoisted(name, entries, job)
    return [each._replace(options=_defaults(each, shared, entries) | each.options) for each in entries], job


def _defaults(entry: Entry, shared: Mapping[str, Any], entries: Sequence[Entry]) -> dict[str, Any]:
    """Those that suit it. One that suits no output is passed on, for the server to say why."""
    return {
        name: value
        for name, value in shared.items()
        if takes(entry.effective_format, name) or not any(takes(e.effective_format, name) for e in entries)
        if not _is_overridden(name, value, entry)
    }


def read(outputs: Any) -> list[tuple[Any, dict[str, Any]]]:
    """Each one's path, and its other keys."""
    is_list = isinstance(outputs, Sequence) and all(isinstance(each, Mapping) for each in outputs)
    if not (is_list and outputs):
        raise InvalidOption(
            f"The outputs must be a list of one or more tables, each with a path, not {quoted(outputs)}."
        )
    found = []
    for output in outputs:
        own = {str(key).replace("-", "_"): value for key, value in output.items() if value is not None}
        for name in own.keys() - {"path", *OPTIONS}:
            raise InvalidOption(fields.no_such_option(name, ["path", *OPTIONS]))
        found.append((own.pop("path", None), own))
    return found


def _entry(place: Any, options: dict[str, Any], default_format: object = None) -> Entry:
    first = place[0] if isinstance(place, list | tuple) and place else place
    asked = options.get("format")
    format = fields.format_named(asked) if asked else format_of(first) or fields.format_named(default_format)
    return Entry(place, format, options)


def _hoisted(name: str, entries: Sequence[Entry], job: Mapping[str, Any]) -> dict[str, Any]:
    """An output may have an option of the job's, if all that it bears on then agree."""
    if not (stated := [each.options[name] for each in entries if name in each.options]):
        return {}
    if name in _OF_HLS:  # They are one presentation, so one of them may speak for all.
        values = [*stated, job.get(name, stated[0])]
    else:
        concerned = (
            e for e in entries if name not in _OF_VIDEO or e.effective_format.kind is OutputKind.VIDEO
        )
        values = [*stated, *(each.options.get(name, job.get(name)) for each in concerned)]
    if any((value or None) != (stated[0] or None) for value in values):
        instead = ", or give one output the colorspace bt709" * (name == "tonemap")
        raise InvalidOption(f"The option {name} holds for all outputs; give it once, beside them{instead}.")
    for each in entries:
        each.options.pop(name, None)
    return {name: stated[0]}


def _is_overridden(name: str, value: Any, entry: Entry) -> bool:
    """Whether a default gives way to something else that the output has."""
    own = entry.options
    if name == "format":
        return format_of(entry.place) is not None
    if name == "size":  # A ladder is for the videos.
        is_ladder = len(sizes := fields.sizes(value)) > 1 or is_auto(sizes[0])
        return is_ladder and entry.effective_format.kind is not OutputKind.VIDEO
    if name in ("audio_bitrate", "audio_channels"):
        return own.get("audio") in ("none", "copy")
    return any(name in group and not own.keys().isdisjoint(group) for group in RIVALS)
