"""What becomes of one of the input's streams in one output."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from framescale.media.model.events import StreamInfo, TrackPlan
from framescale.media.model.warnings import WarningCode


@dataclass(frozen=True)
class Decision:
    plan: TrackPlan
    warnings: tuple[tuple[WarningCode, str], ...] = ()


def dropped(info: StreamInfo, code: WarningCode | None = None, message: str = "") -> Decision:
    return Decision(TrackPlan(info.index, "drop"), ((code, message),) if code else ())


def joined_warnings(decisions: Iterable[Decision]) -> Iterator[tuple[WarningCode, str]]:
    """Merge warnings that differ only in the stream's number."""
    streams: dict[tuple[WarningCode, str, str], list[str]] = {}
    for code, message in dict.fromkeys(warning for each in decisions for warning in each.warnings):
        if found := re.fullmatch(r"(The .*? of stream) (\d+)(.*)", message):
            streams.setdefault((code, found[1], found[3]), []).append(found[2])
        else:
            yield code, message
    for (code, before, after), (*others, last) in streams.items():
        yield (
            code,
            f"{before}s {', '.join(others)} and {last}{after}" if others else f"{before} {last}{after}",
        )
