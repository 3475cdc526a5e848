"""What the index of an MP4 or QuickTime file says about its tracks, where FFmpeg does not pass it on."""

import struct
from typing import Any

from framescale.media.bitstream import boxes
from framescale.media.input.byte_stream import ByteStream
from framescale.media.input.container import input_format, is_poster
from framescale.media.libav import compat

_MAX_INDEX_BYTES = 64 << 20
_MOST_BOXES, _MOST_EDITS = 64, 1000
_ROUNDING = 0.005
_AUDIO_ENTRY_BYTES = (36, 52, 72)
"""The length of an audio sample entry before its boxes, for each version of the entry."""


class MovieTracks:
    """Answers questions about the tracks of an MP4 or QuickTime file.

    It reads the file's index on first use, which must come before `ByteStream.close_preview`.
    """

    def __init__(self, container: Any, data: ByteStream) -> None:
        self._container, self._data = container, data
        self._tracks: dict[int, bytes] | None = None
        self._timescale = 1

    def sample_entry(self, stream: Any) -> bytes:
        """Return the box that describes a stream's codec, or nothing if the input is no such file."""
        return boxes.find(self._track(stream), *boxes.SAMPLE_DESCRIPTIONS)[8:]

    def ambisonic_box(self, audio: Any) -> bytes:
        """Return the contents of the SA3D box, which marks audio as ambisonic, or nothing."""
        if getattr(audio.codec_context, "channels", 0) < 4 or len(entry := self.sample_entry(audio)) < 18:
            return b""
        return boxes.find(entry[_AUDIO_ENTRY_BYTES[min(entry[17], 2)] :], b"SA3D")

    def cuts(self, stream: Any) -> tuple[float, ...]:
        """Return the times at which a track's edit list jumps over something, on the input's clock."""
        edits = boxes.find(self._track(stream), b"edts", b"elst")
        entry = struct.Struct(">Qq4x" if edits[:1] == b"\1" else ">Ii4x")
        count = min(max(len(edits) - 8, 0) // entry.size, _MOST_EDITS)
        found, time, reached = [], 0.0, None
        for length, ticks in entry.iter_unpack(edits[8 : 8 + count * entry.size]):
            seconds, start = length / self._timescale, float(ticks * compat.time_base(stream))
            if ticks >= 0:  # Any other edit is a pause.
                found += [time] * (reached is not None and abs(start - reached) > _ROUNDING)
                reached = start + seconds
            time += seconds
        return tuple(found)

    def alpha_of(self, video: Any) -> int | None:
        """Return the index of the stream that holds the alpha of an animated AVIF."""
        for other in self._container.streams.video:
            if other.index != video.index and not is_poster(other):
                serves = boxes.find(self._track(other), b"tref", b"auxl")
                if serves == video.id.to_bytes(4, signed=True) and b":alpha" in self.sample_entry(other):
                    return int(other.index)
        return None

    def _track(self, stream: Any) -> bytes:
        if self._tracks is None:
            movie = boxes.find(self._index(), b"moov")
            self._tracks = {_after_times(track, b"tkhd"): track for track in boxes.find_all(movie, b"trak")}
            self._timescale = _after_times(movie, b"mvhd") or 1
        return self._tracks.get(stream.id, b"")

    def _index(self) -> bytes:
        if not input_format(self._container).sample_table:
            return b""
        file, offset = self._data.preview(wait=False)[0], 0
        for _ in range(_MOST_BOXES):
            file.seek(offset)
            box = boxes.header(file.read(boxes.MAX_HEADER_BYTES))
            if box is None or box.size is None:
                break
            if box.type == b"moov":
                file.seek(offset)
                return file.read(min(box.size, _MAX_INDEX_BYTES))
            offset += box.size
        return b""


def _after_times(parent: bytes, kind: bytes) -> int:
    """Return the number that follows the two times in a header: a track's id, or the movie's timescale."""
    header = boxes.find(parent, kind)
    at = 20 if header[:1] == b"\1" else 12  # Version 1 has longer times.
    return int.from_bytes(header[at : at + 4])
