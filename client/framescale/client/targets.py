"""Where each output goes, and what that says about its format."""

import hashlib
import io
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from framescale.catalog.containers import EXTENSIONS, FORMATS, Container
from framescale.client.results import enum_names
from framescale.errors import InvalidOption, OutputError, Reason, named, one_of
from framescale.storage import Delivery, File, Place, StoredObject, is_url
from framescale.v1 import spec_pb2
from framescale.v1.spec_pb2 import VideoSpec

SIZE_FIELD = "{size}"
FORMAT_NAMES = enum_names(spec_pb2.Format.DESCRIPTOR)


class Writable(Protocol):
    def write(self, data: bytes, /) -> object: ...


PlaceLike = str | os.PathLike[str] | Writable
Destination = PlaceLike | Sequence[PlaceLike]


class Target(NamedTuple):
    place: Place
    container: Container | None
    """As asked for, or else as the name's extension says."""

    @property
    def segmented(self) -> bool:
        return self.container is not None and self.container.segmented


def targets_for(destination: Destination, spec: VideoSpec) -> tuple[Target, ...]:
    """One target for each output of `spec`. The outputs of HLS share theirs, the master playlist."""
    count = len(spec.outputs)
    given = list(destination) if isinstance(destination, list | tuple) else [destination] * count
    if len(given) != count:
        raise InvalidOption(f"There are {len(given)} destinations for {count} sizes; give one for each.")
    targets = tuple(map(_target, given, spec.outputs))
    playlists = [each.place for each in targets if each.segmented]
    if any(each.path is None or each.flows for each in playlists):
        raise InvalidOption("HLS is many files, so its output must be a path, such as show/index.m3u8.")
    if len({each.key for each in playlists}) > 1:
        raise InvalidOption(
            f"One master playlist lists every size of HLS; leave {SIZE_FIELD} out of its name."
        )
    others = [each.place.key for each in targets if not each.segmented]
    if len(set(others)) < len(others):
        raise InvalidOption(
            f"Several sizes would go to the same place; give each size once and put {SIZE_FIELD} in the "
            f"output's name, as in out_{SIZE_FIELD}.mp4."
        )
    return targets


def delivery_to(targets: Sequence[Target], *, overwrite: bool, protected: object = None) -> Delivery:
    segmented = [index for index, each in enumerate(targets) if each.segmented]
    places = [each.place for each in targets]
    return Delivery(places, overwrite=overwrite, protected=protected, segmented=segmented)


def fit_to_targets(spec: VideoSpec, targets: Sequence[Target], *, streamed: bool | None) -> None:
    """Give `spec` what its targets imply: formats, streaming into pipes, and the names of HLS's files."""
    for output, (place, container) in zip(spec.outputs, targets, strict=True):
        output.streamed = place.flows if streamed is None else streamed
        if container:
            output.format = spec_pb2.Format.Value(f"FORMAT_{container.name.upper()}")
        elif place.path is not None and not place.flows:
            endings = one_of([f".{each.extensions[0]}" for each in FORMATS.values()])
            raise InvalidOption(
                f"The name {named(Path(place.path).name)} shows no format that can be written; end it in "
                f"{endings}, or name a format."
            )
        if container and container.segmented and not spec.hls_name:
            spec.hls_name = _hls_name(Path(place.path).stem)


def container_by_name(name: object) -> Container | None:
    suffix = Path(name).suffix.lower() if isinstance(name, str | os.PathLike) else ""
    return FORMATS.get(EXTENSIONS.get(suffix[1:], ""))


def _target(given: Any, output: spec_pb2.OutputSpec) -> Target:
    asked = FORMATS.get(FORMAT_NAMES.get(output.format, ""))
    if isinstance(given, str | os.PathLike):
        template = os.fspath(given)
        name = template.replace(SIZE_FIELD, output.size.replace(os.sep, "_"))
        container = asked or container_by_name(name)
        if is_url(given):
            return Target(StoredObject(name), container)
        if not name or name.endswith(os.sep) or os.path.isdir(name):
            example = named(os.path.join(name, "out.mp4"))
            message = f"The output {named(name)} is a folder; name a file, such as {example}."
            raise OutputError(message, Reason.OUTPUT_UNWRITABLE)
        makes_folders = bool(container and container.segmented) or SIZE_FIELD in os.path.dirname(template)
        return Target(File(Path(name), makes_folders), container)
    if isinstance(given, io.TextIOBase):
        raise TypeError("The output is open as text; open it in binary mode ('wb').")
    if not hasattr(given, "write"):
        raise TypeError(f"The output must be a path or a binary file, not {type(given).__name__}.")
    return Target(Place(given), asked or container_by_name(getattr(given, "name", None)))


def _hls_name(stem: str) -> str:
    """`stem` in characters that need no escaping in a playlist, and still unlike that of any other stem."""
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", stem).lstrip(".-")[:80]
    return plain if plain == stem else f"{plain}_{hashlib.sha256(os.fsencode(stem)).hexdigest()[:8]}"
