"""Subtitles that FFmpeg does not know for what they are: WebVTT as MP4 and mkvmerge store it, and TTML."""

from av.container import InputContainer

from framescale.media.bitstream import boxes, ebml
from framescale.media.input.byte_stream import ByteStream
from framescale.media.input.movie_tracks import MovieTracks

_CODECS = {b"wvtt": "webvtt", b"stpp": "ttml", b"S_TEXT/WEBVTT": "webvtt"}
_MAX_TRACKS_OFFSET = 1 << 20
_CODEC_ID = 0x86


def find(container: InputContainer, data: ByteStream, movie: MovieTracks) -> dict[int, str]:
    """Return the codec of each text track that FFmpeg does not recognise, keyed by the stream's index."""
    nameless = [
        each for each in container.streams if each.type in ("data", "subtitle") and not each.codec_context
    ]
    if nameless and data.head.startswith(ebml.MAGIC):
        head = data.preview(wait=False)[0].read(_MAX_TRACKS_OFFSET)
        tracks = ebml.children(ebml.find(head, ebml.SEGMENT, ebml.TRACKS))
        ids = (
            ebml.find(track, _CODEC_ID).rstrip(b"\0") for kind, track in tracks if kind == ebml.TRACK_ENTRY
        )
        names = dict(enumerate(ids))
    else:
        names = {each.index: movie.sample_entry(each)[4:8] for each in nameless}
    return {each.index: _CODECS[names[each.index]] for each in nameless if names.get(each.index) in _CODECS}


def text_of(sample: bytes) -> bytes:
    """Return the text of an MP4 WebVTT sample, which holds all the cues that show at its time."""
    return b"\n".join(boxes.find_all(sample, b"vttc", b"payl"))
