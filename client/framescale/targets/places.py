"""Where each output goes, and what that says about its format."""

import io
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from framescale.catalog.containers import DEFAULT_FORMAT
from framescale.catalog.outputs import OUTPUT_FORMATS, OutputFormat, are_several, is_auto, is_segmented
from framescale.catalog.pictures import OutputKind
from framescale.errors import InvalidOption, OutputError, Reason, TransferError, named, one_of
from framescale.storage import Delivery, File, Parts, Place, Segments, Sheets, Stills, is_url, place_at
from framescale.targets.names import asked_format, file_name, format_of, name_parts, plain_stem
from framescale.v1 import spec_pb2
from framescale.v1.spec_pb2 import OutputSpec, VideoSpec

SIZE_FIELD = "{size}"
NUMBER_FIELD = re.compile(r"\{n(?::0?([1-9])d?)?\}")
"""`{n}`, or `{n:03}` for three digits."""


class Writable(Protocol):
    def write(self, data: bytes, /) -> object: ...


PlaceLike = str | os.PathLike[str] | Writable
Destination = PlaceLike | Sequence[PlaceLike]


@dataclass(frozen=True)
class Target:
    given: Any
    output: OutputSpec
    rung: str = ""
    """What stands for its size, once an automatic ladder is known."""

    @cached_property
    def format(self) -> OutputFormat | None:
        """As asked for, or else as the name's extension says."""
        return asked_format(self.output) or format_of(self.given)

    @property
    def kind(self) -> OutputKind:
        return self.format.kind if self.format else OutputKind.VIDEO

    @property
    def segmented(self) -> bool:
        return is_segmented(self.format)

    @property
    def is_numbered(self) -> bool:
        output = self.output
        return self.kind is OutputKind.STILLS and are_several(
            output.at_seconds, output.every_seconds, output.count
        )

    @property
    def awaits_rungs(self) -> bool:
        """Whether it stands for files that only the source can name."""
        return (
            is_auto(self.output.size)
            and not self.rung
            and self.kind is OutputKind.VIDEO
            and not self.segmented
        )

    @property
    def template(self) -> str | None:
        return os.fspath(self.given) if isinstance(self.given, str | os.PathLike) else None

    @cached_property
    def place(self) -> Place:
        """Of its own file."""
        if self.template is not None:
            return self._file(1)
        if isinstance(self.given, io.TextIOBase):
            raise TypeError("The output is open as text; open it in binary mode ('wb').")
        if not hasattr(self.given, "write"):
            raise TypeError(f"The output must be a path or a binary file, not {type(self.given).__name__}.")
        return Place(self.given)

    @property
    def path(self) -> Any:
        """That of `place`. A URL's is known without its store's library."""
        return self._name(1) if is_url(self.given) else self.place.path

    @property
    def parts(self) -> Parts | None:
        """Return where its other files go, or where those of an older result may be."""
        if self.kind is OutputKind.STILLS and NUMBER_FIELD.search(self.template or ""):
            return Stills(self._file, _number)
        if (self.segmented or self.kind is OutputKind.SHEETS) and isinstance(self.place, File):
            return (Segments if self.segmented else Sheets)(self.place, plain_stem(self.given, self.output))
        return None

    def saved_parts(self, names: Sequence[str]) -> tuple[str, ...]:
        """Stills are named as they were saved, in their order."""
        if self.kind is not OutputKind.STILLS or self.template is None:
            return tuple(names)
        return tuple(str(file_name(self._name(number))) for number in range(1, len(names) + 1))

    def _name(self, number: int) -> str:
        name = self.template or ""
        if self.kind is OutputKind.STILLS:
            name = NUMBER_FIELD.sub(lambda field: str(number).zfill(int(field[1] or 1)), name)
        return name.replace(SIZE_FIELD, (self.rung or self.output.size or "default").replace(os.sep, "_"))

    def _file(self, number: int) -> File:
        name = self._name(number)
        if is_url(self.given):
            return place_at(name)
        if not name or name.endswith(os.sep) or os.path.isdir(name):
            example = named(
                os.path.join(name, f"out.{self.format.extensions[0] if self.format else DEFAULT_FORMAT}")
            )
            message = f"The output {named(name)} is a folder; name a file, such as {example}."
            raise OutputError(message, Reason.OUTPUT_UNWRITABLE)
        many = self.segmented or self.is_numbered or self.kind is OutputKind.SHEETS
        return File(Path(name), many or os.path.dirname(name) != os.path.dirname(self.template or ""))


def targets_for(places: Sequence[Any], spec: VideoSpec) -> tuple[Target, ...]:
    """One target for each output of `spec`. The outputs of HLS share theirs, the master playlist."""
    if any(each is None for each in places):
        raise InvalidOption("Every output needs a destination: a path, a URL or a binary file.")
    targets = tuple(map(Target, places, spec.outputs))
    for each in targets:
        _check_name(each)
    if len({each.place.key for each in targets if each.segmented}) > 1:
        raise InvalidOption(
            f"One master playlist lists every size of HLS; give them one name, without {SIZE_FIELD} in it."
        )
    _check_apart(targets)
    return targets


def with_rungs(targets: Sequence[Target], outputs: Sequence[Any]) -> tuple[Target, ...]:
    """One for each of the `outputs` that the server plans, or has made."""
    if not any(is_auto(each.output.size) for each in targets):
        return tuple(targets)
    if not all(
        0 <= each.spec_index < len(targets) and re.fullmatch(r"(\d+p)?", each.rung) for each in outputs
    ):
        raise TransferError("The server sent an output that was not asked for.", Reason.UNEXPECTED_ANSWER)
    pairs = ((targets[each.spec_index], each.rung) for each in outputs)
    known = tuple(replace(target, rung=rung) if target.awaits_rungs else target for target, rung in pairs)
    _check_apart(known)
    return known


def targets_at(urls: Sequence[str], spec: VideoSpec, outputs: Sequence[Any]) -> tuple[Target, ...]:
    """One for each of the `outputs` that a server has written to these URLs, which it has checked."""
    if any(is_auto(each.size) for each in spec.outputs):
        made = [(each.spec_index, each.rung) for each in outputs]
    else:
        made = [(index, "") for index in range(len(outputs))]
    targets = ((Target(urls[index % len(urls)], spec.outputs[index]), rung) for index, rung in made)
    return tuple(replace(each, rung=rung) if each.awaits_rungs else each for each, rung in targets)


def delivery_to(targets: Sequence[Target], *, overwrite: bool, **options: Any) -> Delivery:
    """Return a delivery to these targets. `options` are the other arguments of `Delivery`."""
    places = [None if each.awaits_rungs else each.place for each in targets]
    return Delivery(places, overwrite=overwrite, parts=_parts(targets), **options)


def rearrange(delivery: Delivery, targets: Sequence[Target]) -> None:
    delivery.arrange([each.place for each in targets], _parts(targets))


def fit_to_targets(spec: VideoSpec, targets: Sequence[Target], *, streamed: bool | None) -> None:
    """Give `spec` what its targets imply: formats, streaming into pipes, and the names of their parts."""
    for output, target in zip(spec.outputs, targets, strict=True):
        place = target.place
        output.streamed |= place.flows and streamed is None
        if target.format:
            output.format = spec_pb2.Format.Value(f"FORMAT_{target.format.name.upper()}")
            name_parts(spec, output, target.format, target.given)
        elif place.path is not None and not place.flows:
            endings = one_of([f".{each.extensions[0]}" for each in OUTPUT_FORMATS.values()])
            raise InvalidOption(
                f"The name {named(file_name(place.path))} shows no format that can be written; end it in "
                f"{endings}, or name a format."
            )


def with_field(template: str, field: str) -> str:
    if field == "{n}" and (counter := re.search(r"%0?([1-9]?)d", template)):  # As FFmpeg has it.
        return template.replace(counter[0], f"{{n:0{counter[1]}}}" if counter[1] else field, 1)
    stem, extension = os.path.splitext(template)
    return f"{stem}_{field}{extension}"


def _parts(targets: Sequence[Target]) -> dict[int, Parts]:
    return {index: parts for index, each in enumerate(targets) if (parts := each.parts)}


def _number(part: str) -> int:
    if not (found := re.fullmatch(r"([1-9][0-9]{0,9})\.[a-z]+", part)):
        raise TransferError(f"The server sent a file with the unfit name {part!r}.", Reason.UNEXPECTED_ANSWER)
    return int(found[1])


def _example(target: Target, field: str) -> str:
    extension = target.format.extensions[0] if target.format else DEFAULT_FORMAT
    return named(with_field(target.template or f"out.{extension}", field))


def _check_name(target: Target) -> None:
    place, template = target.place, target.template or ""
    if (target.segmented or target.kind is OutputKind.SHEETS) and (place.path is None or place.flows):
        subject = "HLS is" if target.segmented else "Sprite sheets are"
        example = f"show/index.{target.format and target.format.extensions[0]}"
        raise InvalidOption(f"{subject} many files, so the output must be a path, such as {example}.")
    if target.is_numbered and not NUMBER_FIELD.search(template):
        raise InvalidOption(
            f"Several stills would go to the same place; put {{n}} in the output's name, "
            f"as in {_example(target, '{n}')}."
        )
    if target.awaits_rungs and SIZE_FIELD not in template:
        raise InvalidOption(
            f"The size auto makes several files; put {SIZE_FIELD} in the output's name, "
            f"as in {_example(target, SIZE_FIELD)}, or make HLS."
        )


def _check_apart(targets: Sequence[Target]) -> None:
    seen: dict[object, Target] = {}
    for each in targets:
        other = seen.setdefault(each.place.key, each)
        if other is each or (each.segmented and other.segmented):
            continue
        if each.output.size == other.output.size or each.format is not other.format or each.rung:
            advice = "give each size once, or each output a name of its own"
        else:
            advice = f"put {SIZE_FIELD} in the output's name, as in {_example(each, SIZE_FIELD)}"
        raise InvalidOption(f"Several outputs would go to the same place; {advice}.")
