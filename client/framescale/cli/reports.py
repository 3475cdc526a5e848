"""Results in words for people, and as JSON for programs."""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from framescale.catalog.outputs import OUTPUT_FORMATS
from framescale.catalog.pictures import OutputKind
from framescale.cli.terminal import printable, say
from framescale.cli.units import counted, length, volume
from framescale.errors import FramescaleError

if TYPE_CHECKING:
    from framescale.client.results import JobWarning, Output, Result


def print_json(value: object) -> None:
    print(json.dumps(value, default=_plain))


def _plain(value: Any) -> object:
    if isinstance(value, FramescaleError):
        return {"reason": value.reason, "message": str(value)}
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def warn(warning: JobWarning) -> None:
    say(f"warning: {warning.message}")


def output_line(output: Output) -> str:
    size, format = f"{output.width}x{output.height}", OUTPUT_FORMATS.get(output.format)
    kind = format.kind if format else OutputKind.VIDEO
    if kind is OutputKind.STILLS:
        at = f" at {length(output.times_seconds[0])}" if output.frames == 1 else ""
        return f"{size} {output.format}, {counted(output.frames, 'still')}{at}, {volume(output.size_bytes)}"
    if kind is OutputKind.SHEETS:
        sheets = counted(len(output.parts) - 1, "sheet")
        return f"{counted(output.frames, 'tile')} of {size} on {sheets}, {volume(output.size_bytes)}"
    if not output.size_bytes:
        return f"{size}, which repeats another size"
    codec = output.format if kind is OutputKind.ANIMATION else f"{output.codec} in {output.format}"
    codec += " (copied)" * output.video_copied
    timing = f"{counted(output.frames, 'frame')}, {length(output.duration_seconds)}"
    found = "" if output.crf is None else f", crf {output.crf:g}"
    found += "" if output.vmaf is None else f", VMAF {output.vmaf:.1f}"
    return f"{size} {codec}, {timing}, {volume(output.size_bytes)}{found}"


def report_saved(result: Result, *, as_json: bool, quiet: bool) -> None:
    """The words go to stderr, because stdout may carry the video."""
    if as_json:
        print_json(result)
    elif not quiet:
        for output in result.outputs:
            say(f"{output.path}: {output_line(output)}" if output.path else output_line(output))


def print_table(rows: Sequence[Sequence[str]], alignments: str) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (f"{cell:{align}{width}}" for cell, align, width in zip(row, alignments, widths, strict=True))
        print(printable("  ".join(cells).rstrip()))
