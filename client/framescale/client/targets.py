"""Where each output goes, and what that says about its format."""

import hashlib
import io
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from framescale.client.errors import InvalidOption, OutputError, named
from framescale.v1 import spec_pb2
from framescale.v1.spec_pb2 import VideoSpec

SIZE_FIELD = "{size}"
EXTENSIONS = {
    ".mp4": spec_pb2.FORMAT_MP4,
    ".mov": spec_pb2.FORMAT_MOV,
    ".mkv": spec_pb2.FORMAT_MKV,
    ".webm": spec_pb2.FORMAT_WEBM,
    ".ts": spec_pb2.FORMAT_TS,
    ".y4m": spec_pb2.FORMAT_Y4M,
    ".m3u8": spec_pb2.FORMAT_HLS,
    ".m4v": spec_pb2.FORMAT_MP4,
    ".m2ts": spec_pb2.FORMAT_M2TS,
    ".mts": spec_pb2.FORMAT_M2TS,
}


class Writable(Protocol):
    def write(self, data: bytes, /) -> object: ...


Place = str | os.PathLike[str] | Writable
Destination = Place | Sequence[Place]


@dataclass(frozen=True)
class Target:
    """Where one output goes: a path, or else a file that the caller has open."""

    path: Path | None
    file: Any = None
    format: "spec_pb2.Format.ValueType" = spec_pb2.FORMAT_UNSPECIFIED
    """As asked for, or else as the name's extension says."""
    flows: bool = False
    """A pipe or a device: written in place, with someone waiting for the bytes."""
    makes_folders: bool = False

    @property
    def hls(self) -> bool:
        return self.format == spec_pb2.FORMAT_HLS


def targets_for(destination: Destination, spec: VideoSpec) -> tuple[Target, ...]:
    """One target for each output of `spec`. The outputs of HLS share theirs, the master playlist."""
    count = len(spec.outputs)
    places = list(destination) if isinstance(destination, list | tuple) else [destination] * count
    if len(places) != count:
        raise InvalidOption(f"There are {len(places)} destinations for {count} sizes; give one for each.")
    targets = tuple(_target(place, output) for place, output in zip(places, spec.outputs, strict=True))

    playlists = {target.path for target in targets if target.hls}
    if any(target.hls and (target.path is None or target.flows) for target in targets):
        raise InvalidOption("HLS is many files, so its output must be a path, such as show/index.m3u8.")
    if len(playlists) > 1:
        raise InvalidOption(
            f"One master playlist lists every size of HLS; leave {SIZE_FIELD} out of its name."
        )
    others = [target for target in targets if not target.hls]
    places_taken = {os.path.realpath(target.path) if target.path else id(target.file) for target in others}
    if len(places_taken) < len(others):
        raise InvalidOption(
            f"Several sizes would go to the same place; give each size once and put {SIZE_FIELD} in the "
            f"output's name, as in out_{SIZE_FIELD}.mp4."
        )
    return targets


def fitted(spec: VideoSpec, targets: Sequence[Target], *, streamed: bool | None) -> VideoSpec:
    """`spec` with what its targets imply: formats, streaming into pipes, and the names of HLS's files."""
    spec = VideoSpec.FromString(spec.SerializeToString())
    for output, target in zip(spec.outputs, targets, strict=True):
        if target.path is not None and not target.format and not target.flows:
            raise InvalidOption(
                f"The name {named(target.path.name)} shows no format that can be written; end it in "
                f"{', '.join(list(EXTENSIONS)[:6])} or .m3u8, or name a format."
            )
        output.format = target.format
        output.streamed = target.flows if streamed is None else streamed
        if target.hls and target.path is not None and not spec.hls_name:
            spec.hls_name = _hls_name(target.path.stem)
    return spec


def format_by_name(name: object) -> "spec_pb2.Format.ValueType":
    suffix = Path(name).suffix.lower() if isinstance(name, str | os.PathLike) else ""
    return EXTENSIONS.get(suffix, spec_pb2.FORMAT_UNSPECIFIED)


def _target(place: Any, output: spec_pb2.OutputSpec) -> Target:
    if isinstance(place, str | os.PathLike):
        template = os.fspath(place)
        name = template.replace(SIZE_FIELD, output.size.replace(os.sep, "_"))
        if not name or name.endswith(os.sep) or os.path.isdir(name):
            raise OutputError(
                f"The output {named(name)} is a folder; name a file, such as "
                f"{named(os.path.join(name, 'out.mp4'))}.",
                "OUTPUT_UNWRITABLE",
            )
        container = output.format or format_by_name(name)
        return Target(
            Path(name),
            format=container,
            flows=os.path.exists(name) and not os.path.isfile(name),
            makes_folders=container == spec_pb2.FORMAT_HLS or SIZE_FIELD in os.path.dirname(template),
        )
    if isinstance(place, io.TextIOBase):
        raise TypeError("The output is open as text; open it in binary mode ('wb').")
    if not hasattr(place, "write"):
        raise TypeError(f"The output must be a path or a binary file, not {type(place).__name__}.")
    flows = not (hasattr(place, "seekable") and place.seekable())
    return Target(None, place, output.format or format_by_name(getattr(place, "name", None)), flows)


def _hls_name(stem: str) -> str:
    """`stem` in characters that need no escaping in a playlist, and still unlike that of any other stem."""
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", stem).lstrip(".-")[:80]
    return plain if plain == stem else f"{plain}_{hashlib.sha256(os.fsencode(stem)).hexdigest()[:8]}"
