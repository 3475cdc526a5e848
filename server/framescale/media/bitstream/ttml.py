"""The cues of a TTML document, which is one sample of a track of subtitles in MP4."""

import math
import re
from collections.abc import Iterator
from xml.etree import ElementTree

from framescale.media.bitstream.cue_text import Run

_PARAMETER, _STYLING = "{http://www.w3.org/ns/ttml#parameter}", "{http://www.w3.org/ns/ttml#styling}"
_ID = "{http://www.w3.org/XML/1998/namespace}id"
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)(?::(\d+)(?:\.\d+)?)?")
_OFFSET = re.compile(r"(\d+(?:\.\d+)?)(h|ms|m|s|f|t)")
_EMPHASES = {"b": ("fontWeight", "bold"), "i": ("fontStyle", "italic"), "u": ("textDecoration", "underline")}

Cue = tuple[float, float, list[Run]]
"""The start and the end in seconds on the track's clock, and the text."""


def cues(document: bytes) -> list[Cue]:
    """Return the cues, sorted by start time. Raises `ValueError` if the document is not valid TTML."""
    try:
        if b"<!ENTITY" in document:
            raise ValueError("TTML has no entities of its own.")
        root = ElementTree.fromstring(document)
        return sorted(_Document(root).cues(root, 0, math.inf, frozenset()), key=lambda cue: cue[0])
    except (ElementTree.ParseError, RecursionError, LookupError, ArithmeticError) as error:
        raise ValueError(str(error)) from error


class _Document:
    def __init__(self, root: ElementTree.Element) -> None:
        top, bottom = map(int, root.get(f"{_PARAMETER}frameRateMultiplier", "1 1").split())
        frame = bottom / (top * int(root.get(f"{_PARAMETER}frameRate", 30)))
        tick = 1 / int(root.get(f"{_PARAMETER}tickRate", 1))
        self._units = {"h": 3600, "m": 60, "s": 1, "ms": 0.001, "f": frame, "t": tick}
        self._styles = {each.get(_ID): each for each in root.iterfind(".//{*}style")}

    def cues(
        self, element: ElementTree.Element, start: float, end: float, emphasis: frozenset[str]
    ) -> Iterator[Cue]:
        """Yield an element's cues. `start` and `end` are its parent's, within which its own times count."""
        begin = start + self._seconds(element.get("begin"), 0)
        end = min(
            end,
            start + self._seconds(element.get("end"), math.inf),
            begin + self._seconds(element.get("dur"), math.inf),
        )
        has_timed_parts = not _is_timed(element) and any(map(_is_timed, element))
        if _name(element) in ("p", "span") and not has_timed_parts:
            yield begin, end, _trimmed(list(self._runs(element, emphasis)))
        elif _name(element) in ("tt", "body", "div", "p", "span"):
            for child in element:
                yield from self.cues(child, begin, end, self._emphasis(element, emphasis))

    def _runs(self, element: ElementTree.Element, emphasis: frozenset[str]) -> Iterator[Run]:
        emphasis = self._emphasis(element, emphasis)
        yield Run(_collapsed(element.text), emphasis)
        for child in element:
            if _name(child) == "br":
                yield Run("\n", emphasis)
            elif _name(child) == "span":
                yield from self._runs(child, emphasis)
            yield Run(_collapsed(child.tail), emphasis)

    def _emphasis(self, element: ElementTree.Element, inherited: frozenset[str]) -> frozenset[str]:
        named = (self._styles[name] for name in element.get("style", "").split() if name in self._styles)
        stated = {key: value for each in (*named, element) for key, value in each.items()}
        return frozenset(
            name
            for name, (key, value) in _EMPHASES.items()
            if stated.get(_STYLING + key, value * (name in inherited)) == value
        )

    def _seconds(self, time: str | None, default: float) -> float:
        if clock := _CLOCK.fullmatch(time or ""):
            hours, minutes, seconds, frames = (float(each or 0) for each in clock.groups())
            return 3600 * hours + 60 * minutes + seconds + frames * self._units["f"]
        offset = _OFFSET.fullmatch(time or "")
        return float(offset[1]) * self._units[offset[2]] if offset else default


def _name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _is_timed(element: ElementTree.Element) -> bool:
    return not {"begin", "end", "dur"}.isdisjoint(element.keys())


def _collapsed(text: str | None) -> str:
    return re.sub(r"[ \t\r\n]+", " ", text or "")


def _trimmed(runs: list[Run]) -> list[Run]:
    """Remove the spaces that the document's indentation leaves at the ends of lines."""
    kept: list[Run] = []
    for run in (*runs, Run("\n")):
        text = run.text.lstrip(" ") if not kept or kept[-1].text[-1] in " \n" else run.text
        if text == "\n" and kept and (last := kept.pop()).text.rstrip(" "):
            kept.append(last._replace(text=last.text.rstrip(" ")))
        if text:
            kept.append(run._replace(text=text))
    return kept[:-1]
