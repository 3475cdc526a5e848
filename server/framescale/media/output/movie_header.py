"""Adding to the header of an MP4 or MOV the boxes that FFmpeg's muxer does not write.

The header holds the offsets of all that follows it, so its length must not change afterwards. Room is
reserved by making the name of the video's handler longer, and the new boxes then take the place of that.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO, Any

from framescale.media.bitstream import boxes
from framescale.media.bitstream.boxes import box

_HANDLER, _FILLER = "VideoHandler", "\x7f"
_NAME_OFFSET, _VIDEO_ENTRY_BYTES = 24, 78
_COVER_TYPES = {b"\xff\xd8": 13, b"\x89P": 14, b"BM": 27}
_ITUNES_HANDLER = box(b"hdlr", bytes(8), b"mdirappl", bytes(9))
_SPARE_BYTES = 100
"""The extra room to reserve, for the boxes around a cover and for the `free` box that fills what is left."""

Change = Callable[[bytes], bytes]


@dataclass
class MovieHeader:
    entries: dict[int, bytes] = field(default_factory=dict)
    """The boxes to add to the sample entry of each track, by the index of its stream."""
    covers: list[bytes] = field(default_factory=list)
    """Pictures in JPEG, PNG or BMP."""
    _video: int = 0

    def __bool__(self) -> bool:
        return bool(self.covers) or any(self.entries.values())

    def reserve(self, video: Any) -> None:
        """Make room in the header. Call it just before the muxer starts."""
        self._video = video.index
        if self:
            size = sum(map(len, self.entries.values())) + len(self._cover_box()) + _SPARE_BYTES
            video.metadata["handler_name"] = _HANDLER + _FILLER * size

    def complete_file(self, file: IO[bytes]) -> None:
        """Complete a saved file, whose header comes first."""
        while (found := boxes.header(file.read(8))) and found.size:
            file.seek(-8, 1)
            if found.type == b"moov":
                movie = self.completed(file.read(found.size))
                file.seek(-found.size, 1)
                file.write(movie)
                return
            file.seek(found.size, 1)

    def completed(self, data: bytes) -> bytes:
        """Return the first bytes of an output, which hold its whole header, with the boxes added."""
        return _changed(data, (b"moov",), self._movie) if self else data

    def _movie(self, movie: bytes) -> bytes:
        children, numbers = list(boxes.children(movie)), iter(range(len(movie)))
        if self.covers and all(kind != b"udta" for kind, _ in children):
            children.append((b"udta", b""))
        changes: dict[bytes, Change] = {
            b"trak": lambda track: self._track(track, next(numbers)),
            b"udta": self._with_covers,
        }
        made = b"".join(box(kind, changes.get(kind, bytes)(content)) for kind, content in children)
        return made + box(b"free", bytes(len(movie) - len(made) - 8))

    def _track(self, track: bytes, number: int) -> bytes:
        def extended(descriptions: bytes) -> bytes:
            (kind, entry), *_ = boxes.children(descriptions[8:])
            added = self.entries[number]
            kept = _without_like(entry, added) if number == self._video else entry
            return descriptions[:8] + box(kind, kept, added)

        track = _changed(track, (b"mdia", b"hdlr"), _without_filler)
        return _changed(track, boxes.SAMPLE_DESCRIPTIONS, extended) if self.entries.get(number) else track

    def _with_covers(self, user_data: bytes) -> bytes:
        """Add the covers to the list of iTunes tags, and make that list if there is none."""
        if not (covers := self._cover_box()):
            return user_data
        if any(b"mdir" in meta[:32] for meta in boxes.find_all(user_data, b"meta")):
            return _changed(
                user_data, (b"meta",), lambda meta: meta[:4] + _changed(meta[4:], (b"ilst",), covers.__add__)
            )
        return user_data + box(b"meta", bytes(4), _ITUNES_HANDLER, box(b"ilst", covers))

    def _cover_box(self) -> bytes:
        pictures = (box(b"data", _COVER_TYPES[each[:2]].to_bytes(4), bytes(4), each) for each in self.covers)
        return box(b"covr", *pictures) if self.covers else b""


def is_cover_type(picture: bytes) -> bool:
    return picture[:2] in _COVER_TYPES


def _without_like(entry: bytes, added: bytes) -> bytes:
    """Remove from a video's sample entry the boxes that say what the added ones do.

    FFmpeg writes some of them for a stream that is copied, and then fails to read a file that has both.
    """

    def subject(kind: bytes, content: bytes) -> bytes:
        return content[:4] if kind == b"colr" else b"vexu" if kind in (b"st3d", b"sv3d") else kind

    subjects = {subject(*each) for each in boxes.children(added)}
    for each in boxes.children(entry[_VIDEO_ENTRY_BYTES:]):
        if subject(*each) in subjects:
            entry = entry.replace(box(*each), b"", 1)
    return entry


def _without_filler(handler: bytes) -> bytes:
    """Remove the filler from a handler's name.

    MP4 ends that name with a zero, and QuickTime begins it with its length.
    """
    if (_HANDLER + _FILLER).encode() not in handler:
        return handler
    name = _HANDLER.encode()
    return handler[:_NAME_OFFSET] + (name + b"\0" if handler.endswith(b"\0") else bytes((len(name),)) + name)


def _changed(data: bytes, path: tuple[bytes, ...], change: Change) -> bytes:
    """Return the boxes in `data`, with `change` applied to the contents of the first box along `path`."""
    if not path:
        return change(data)
    for offset, found in boxes.walk(lambda _: data):
        if found.type == path[0] and found.size:
            content = _changed(data[offset + found.length : offset + found.size], path[1:], change)
            return data[:offset] + box(found.type, content) + data[offset + found.size :]
    return data
