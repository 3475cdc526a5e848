"""Where a job's result is saved. The names must suit the outputs that it was submitted with."""

import os
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from framescale.catalog.containers import DEFAULT_FORMAT
from framescale.catalog.outputs import OUTPUT_FORMATS, OutputFormat
from framescale.client import fields
from framescale.client.outputs import OPTIONS, read
from framescale.errors import InvalidOption, named
from framescale.targets import (
    NUMBER_FIELD,
    SIZE_FIELD,
    Target,
    asked_format,
    format_of,
    targets_for,
    with_field,
)
from framescale.v1.spec_pb2 import OutputSpec, VideoSpec


def fetched_to(destination: Any, outputs: Any, spec: VideoSpec) -> tuple[Target, ...]:
    if outputs is not None and destination is not None:
        raise InvalidOption("A destination does not go with outputs, each of which has its own path.")
    for output in spec.outputs:  # Or a name's extension would seem to choose it.
        fields.fill(output, "format", OPTIONS["format"], _format(output).name)
    if outputs is not None:
        places = _spread([(path, own.get("size")) for path, own in read(outputs)], spec.outputs)
    elif isinstance(destination, list | tuple):
        places = _spread([(each, None) for each in destination], spec.outputs)
    else:
        places = [destination] * len(spec.outputs)
    for place in places:
        if isinstance(place, str | os.PathLike):
            sharing = [output for output, other in zip(spec.outputs, places, strict=True) if other == place]
            name = os.fspath(place)
            if os.path.isdir(name) or not os.path.basename(
                name
            ):  # What the refusal of a folder would advise.
                name = os.path.join(name, f"out.{_format(sharing[0]).extensions[0]}")
            _check_name(name, [Target(name, each) for each in sharing], spec)
    return targets_for(places, spec)


def _format(output: OutputSpec) -> OutputFormat:
    return asked_format(output) or OUTPUT_FORMATS[DEFAULT_FORMAT]


def _spread(paths: Sequence[tuple[Any, Any]], outputs: Sequence[OutputSpec]) -> list[Any]:
    """A path for each output, given each with its sizes if those are known. One may serve a whole ladder."""
    places: list[Any] = []
    for number, (path, sizes) in enumerate(paths, 1):
        spare = outputs[len(places) : len(outputs) - len(paths) + number]
        alike = next((len(list(run)) for _, run in groupby(spare, lambda each: each.format)), 0)
        count = len(path) if isinstance(path, list | tuple) else len(fields.sizes(sizes)) if sizes else alike
        places += path if isinstance(path, list | tuple) else [path] * max(count, 1)
    if len(places) != len(outputs):
        raise InvalidOption(f"The job has {_listing(outputs)}; give a destination for each, in that order.")
    return places


def _check_name(name: str, targets: Sequence[Target], spec: VideoSpec) -> None:
    """Of the outputs that share it. TS and M2TS count as one format."""
    first, implied = targets[0], format_of(name)
    made, muxers = _format(first.output), {_muxer(_format(each.output)) for each in targets}
    repeated = len({each.output.size for each in targets}) < len(targets) and not first.segmented
    if repeated or (len(muxers) > 1 and (implied or SIZE_FIELD not in name)):
        raise InvalidOption(
            f"The job has {_listing(spec.outputs)}; pass outputs=[...] with a path for each, in that order."
        )
    fitting = name
    if implied and _muxer(implied) not in muxers:
        fitting = f"{os.path.splitext(name)[0]}.{made.extensions[0]}"
    if first.segmented:
        fitting = fitting.replace(SIZE_FIELD, "index") if len(targets) > 1 else fitting
    elif (len(targets) > 1 or first.awaits_rungs) and SIZE_FIELD not in name:
        fitting = with_field(fitting, SIZE_FIELD)
    if any(each.is_numbered for each in targets) and not NUMBER_FIELD.search(name):
        fitting = with_field(fitting, "{n}")
    if fitting != name:
        raise InvalidOption(
            f"The job's outputs were settled when it was submitted; fetch it as {named(fitting)}, "
            "or submit it again with other options."
        )


def _muxer(format: OutputFormat) -> str:
    return getattr(format, "muxer", format.name)


def _listing(outputs: Sequence[OutputSpec]) -> str:
    each = ", ".join(" ".join(filter(None, (output.size, _format(output).name))) for output in outputs)
    return f"{len(outputs)} output{'s' * (len(outputs) > 1)} ({each})"
