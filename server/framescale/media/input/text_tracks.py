"""Subtitles that FFmpeg does not know for what they are: WebVTT as MP4 and mkvmerge store it, and TTML."""

from av.container import InputContainer

from framescale.media.bitstream import boxes, ebml
from framescale.media.input.byte_stream import ByteStream, FileStream
from framescale.media.input.container import input_format

_CODECS = {b"wvtt": "webvtt", b"stpp": "ttml", b"S_TEXT/WEBVTT": "webvtt"}
_MAX_INDEX_BYTES, _MAX_TRACKS_OFFSET = 64 << 20, 1 << 20
_MOST_BOXES = 64
_CODEC_ID = 0x86


def find(container: InputContainer, data: ByteStream) -> dict[int, str]:
    """Their codecs, by stream."""
    has_boxes = input_format(container).sample_table
    nameless = [
        each for each in container.streams if each.type in ("data", "subtitle") and not each.codec_context
    ]
    if not nameless or not (has_boxes or data.head.startswith(ebml.MAGIC)):
        return {}
    file = data.preview(wait=False)[0]
    if has_boxes:
        tags = _sample_types(_index(file))
        return {each.index: _CODECS[tags[each.id]] for each in nameless if tags.get(each.id) in _CODECS}
    tracks = ebml.children(ebml.find(file.read(_MAX_TRACKS_OFFSET), ebml.SEGMENT, ebml.TRACKS))
    names = (ebml.find(track, _CODEC_ID).rstrip(b"\0") for kind, track in tracks if kind == ebml.TRACK_ENTRY)
    tags = dict(enumerate(names))
    return {each.index: _CODECS[tags[each.index]] for each in nameless if tags.get(each.index) in _CODECS}


def text_of(sample: bytes) -> bytes:
    """The text of an MP4 WebVTT sample, which holds all the cues that show at its time."""
    return b"\n".join(boxes.find_all(sample, b"vttc", b"payl"))


def _index(file: FileStream) -> bytes:
    offset = 0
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


def _sample_types(index: bytes) -> dict[int, bytes]:
    """The sample entry type of each track, by its id."""
    types = {}
    for track in boxes.find_all(index, b"moov", b"trak"):
        header = next(boxes.find_all(track, b"tkhd"), b"")
        at = 20 if header[:1] == b"\1" else 12  # Version 1 has longer times.
        entries = next(boxes.find_all(track, b"mdia", b"minf", b"stbl", b"stsd"), b"")
        types[int.from_bytes(header[at : at + 4])] = entries[12:16]
    return types
