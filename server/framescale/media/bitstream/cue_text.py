"""The words of a subtitle with their emphasis, read from one form of text and written in another.

Each form has its own markup and its own escapes, so none is converted by way of another.
"""

import html
import re
import struct
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

from framescale.media.bitstream import boxes

_EMPHASES = "biu"
"""The letters for bold, italic and underlined, in the order of their flags in MP4's timed text."""
_WHITE = 0xFFFFFF
_SUBRIP_MARKUP = re.compile(r"<(/?)([bius]|br ?/?|font(?: [^<>]*)?)>|\{\\[^{}]*\}", re.I)
_WEBVTT_MARKUP = re.compile(r"<(/?)([\w:]+)[^<>]*>")
_ASS_MARKUP = re.compile(r"\\([Nnh{}])|\\\u2060|\{([^{}]*)\}")
_ASS_OVERRIDE = re.compile(r"\\(?:([biup])(\d*)(?![a-z])|1?c(?:&H([0-9A-Fa-f]{1,8}))?(?![a-z])|(r))")
_ASS_ESCAPES = {"N": "\n", "n": " ", "h": "\N{NO-BREAK SPACE}", "{": "{", "}": "}", None: "\\"}
_LIKE_MARKUP = re.compile(r"<(?=/?[A-Za-z][^<>]*>)|\{(?=\\|\w:)")
_STYLE_RECORD = struct.Struct(">HHHBBI")
_FONT, _FONT_SIZE, _LONGEST_TIMED_TEXT = 1, 16, 16000


class Run(NamedTuple):
    """Words in one style."""

    text: str
    emphasis: frozenset[str] = frozenset()
    color: int = _WHITE
    """Red, green and blue, with a byte each."""


def words(runs: Iterable[Run]) -> str:
    return "".join(run.text for run in runs)


def from_subrip(text: str) -> Iterator[Run]:
    """Parse a SubRip cue. SubRip has only a few tags and no escapes, so any other `<` is ordinary text."""
    return _from_tagged(text, _SUBRIP_MARKUP)


def from_webvtt(text: str) -> Iterator[Run]:
    return (run._replace(text=html.unescape(run.text)) for run in _from_tagged(text, _WEBVTT_MARKUP))


def _from_tagged(text: str, markup: re.Pattern[str]) -> Iterator[Run]:
    style, at = Run(""), 0
    for tag in markup.finditer(text):
        yield style._replace(text=text[at : tag.start()])
        at, closes, name = tag.end(), tag[1], (tag[2] or "").lower()
        if name.startswith("br"):
            yield style._replace(text="\n")
        elif name.startswith("font"):
            color = re.search(r"color=\W*#([0-9a-f]{6})", name)
            style = style._replace(color=int(color[1], 16) if color else _WHITE)
        elif len(name) == 1 and name in _EMPHASES:
            style = _emphasised(style, name, not closes)
    yield style._replace(text=text[at:])


def from_ass(event: str, italic_styles: frozenset[str] = frozenset()) -> Iterator[Run]:
    """Parse an ASS event as Matroska stores it, leaving out drawings and the author's comments."""
    fields = event.split(",", 8)
    plain = _emphasised(Run(""), "i", len(fields) > 2 and fields[2] in italic_styles)
    text, style, is_drawing, at = fields[-1], plain, False, 0
    for found in _ASS_MARKUP.finditer(text):
        if not is_drawing:
            escape = _ASS_ESCAPES[found[1]] if found[2] is None else ""
            yield style._replace(text=text[at : found.start()] + escape)
        at = found.end()
        for letter, number, color, resets in _ASS_OVERRIDE.findall(found[2] or ""):
            is_on = bool(number.strip("0")) and number != "400"  # That is the weight of plain type.
            if letter == "p":
                is_drawing = is_on
            elif letter or resets:
                style = _emphasised(style, letter, is_on) if letter else plain
            else:
                blue_first = int(color, 16) & _WHITE if color else _WHITE
                style = style._replace(color=int.from_bytes(blue_first.to_bytes(3, "little")))
    if not is_drawing:
        yield style._replace(text=text[at:])


def italic_ass_styles(header: str) -> frozenset[str]:
    """Return the names of the styles that an ASS header sets in italics."""
    styles = (each.split(",") for each in re.findall(r"^Style: *(.*)", header, re.M))
    return frozenset(each[0] for each in styles if len(each) > 8 and each[8].strip() in ("1", "-1"))


def from_timed_text(sample: bytes) -> Iterator[Run]:
    """Read a sample of MP4's timed text, by 3GPP TS 26.245."""
    end = 2 + int.from_bytes(sample[:2])
    text = sample[2:end].decode("utf-16" if sample[2:4] == b"\xfe\xff" else "utf-8", "replace")
    records, at = boxes.find(sample[end:], b"styl")[2:], 0
    for start, stop, _, flags, _, color in _STYLE_RECORD.iter_unpack(records[: len(records) // 12 * 12]):
        if at <= start <= stop:
            emphasis = frozenset(name for bit, name in enumerate(_EMPHASES) if flags >> bit & 1)
            yield from (Run(text[at:start]), Run(text[start:stop], emphasis, color >> 8))
            at = stop
    yield Run(text[at:])


def to_webvtt(runs: Iterable[Run]) -> bytes:
    return _without_blank_lines(_tagged(run, html.escape(run.text, quote=False)) for run in runs)


def to_subrip(runs: Iterable[Run]) -> bytes:
    """Write a cue as SubRip. An invisible character is put after any `<` or `{` that looks like markup."""

    def written(run: Run) -> str:
        text = _tagged(run, _LIKE_MARKUP.sub("\\g<0>\N{WORD JOINER}", run.text))
        return text if run.color == _WHITE else f'<font color="#{run.color:06x}">{text}</font>'

    return _without_blank_lines(map(written, runs))


def to_timed_text(runs: Iterable[Run]) -> bytes:
    runs = list(runs)
    text, records = words(runs)[:_LONGEST_TIMED_TEXT], []
    for run, end in zip(runs, accumulate(len(run.text) for run in runs), strict=True):
        if (run.emphasis or run.color != _WHITE) and end <= len(text):
            flags = sum(1 << _EMPHASES.index(name) for name in run.emphasis)
            style = _FONT, flags, _FONT_SIZE, run.color << 8 | 0xFF
            records.append(_STYLE_RECORD.pack(end - len(run.text), end, *style))
    styles = boxes.box(b"styl", len(records).to_bytes(2), *records) if records else b""
    return len(data := text.encode()).to_bytes(2) + data + styles


def tidied(runs: Iterable[Run]) -> list[Run]:
    """Return the runs that have text, with plain line breaks, or none if there are no words."""
    kept = [run._replace(text=re.sub(r"\r\n?", "\n", run.text).replace("\0", "")) for run in runs if run.text]
    return kept if words(kept).strip() else []


def _emphasised(style: Run, name: str, is_on: bool) -> Run:
    return style._replace(emphasis=style.emphasis | {name} if is_on else style.emphasis - {name})


def _tagged(run: Run, text: str) -> str:
    for name in sorted(run.emphasis) if text.strip() else ():
        text = f"<{name}>{text}</{name}>"
    return text


def _without_blank_lines(parts: Iterable[str]) -> bytes:
    """Join the parts of a cue and remove blank lines, because a blank line would end the cue."""
    return "\n".join(filter(str.strip, "".join(parts).splitlines())).encode()
