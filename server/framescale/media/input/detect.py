"""What the first bytes of an input say, before FFmpeg sees them.

These cannot be read in one pass: MP4 and MOV with the index at the end, a chapter or timecode track or
several edits; Matroska with its chapters or attachments at the end; AVI, WMV, MXF, RealMedia and animations.
"""

import re

from framescale.errors.reasons import Reason
from framescale.media.bitstream import boxes, ebml, motion_photo
from framescale.media.bitstream.boxes import Peek
from framescale.media.model.errors import MediaError

HEAD_BYTES = 32
MAX_PEEK_BYTES = 32 << 20
ASF_MAGIC = b"\x30\x26\xb2\x75\x8e\x66\xcf\x11"
MXF_MAGIC = b"\x06\x0e\x2b\x34"

_PLAYLIST = re.compile(rb"(\xef\xbb\xbf)?\s*(#EXTM3U|ffconcat |file '|\[playlist\]|<MPD|<ASX|v=0\r?\n)", re.I)
_STILL = re.compile(
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|BM....\0\0\0\0|RIFF....WEBP|....ftyp(hei[cx]|mif1|avif)", re.S
)
_SEQUENCE = re.compile(rb"....ftyp(....){2,5}(avis|msf1)", re.S)
_WTV_MAGIC = b"\xb7\xd8\x00\x20"
_READ_OUT_OF_ORDER = (b"RIFF", ASF_MAGIC, MXF_MAGIC, b".RMF", b"GIF8", b"\x89PNG", _WTV_MAGIC)
_SEEK_HEAD, _SEEK_ID = 0x114D9B74, 0x53AB
_NEEDED_FIRST = {0x1549A966, ebml.TRACKS, 0x1043A770, 0x1941A469}  # info, tracks, chapters, attachments


def find_video(peek: Peek) -> int:
    """Where the video begins. Refuses what must never reach a demuxer."""
    head = peek(HEAD_BYTES)[:HEAD_BYTES]
    if not head:
        raise MediaError(Reason.INPUT_EMPTY, "The input is empty.")
    if _PLAYLIST.match(head):
        raise MediaError(
            Reason.INPUT_IS_PLAYLIST,
            "The input is a playlist, and the files that it names are never opened; give the video itself.",
        )
    # FFmpeg would take a still's tiles, or the maps that come with it, for a video.
    if head.startswith(motion_photo.JPEG_MAGIC) or (boxes.begins(head) and is_still(head)):
        if (offset := motion_photo.clip_offset(peek)) is None:
            raise not_a_video(head)
        return offset
    return 0


def is_still(head: bytes) -> bool:
    return bool(_STILL.match(head)) and not _SEQUENCE.match(head)


def is_animated_webp(head: bytes) -> bool:
    return head[8:16] == b"WEBPVP8X" and len(head) > 20 and bool(head[20] & 2)


def not_a_video(head: bytes) -> MediaError:
    if is_still(head):
        return MediaError(Reason.NOT_A_VIDEO, "The input is a still image, not a video.")
    return MediaError(Reason.NOT_A_VIDEO, "The input is not a video in any format that can be read.")


def is_known_container(head: bytes) -> bool:
    return boxes.begins(head) or head.startswith((ebml.MAGIC, ASF_MAGIC)) or head[8:12] == b"AVI "


def needs_seeking(peek: Peek) -> bool:
    """Whether reading in one pass would fail or lose something. Only the header is read."""
    head = peek(HEAD_BYTES)
    if boxes.begins(head):
        return bool(_SEQUENCE.match(head)) or _movie_needs_seeking(peek)
    if head.startswith(ebml.MAGIC):
        return _matroska_needs_seeking(peek)
    return head.startswith(_READ_OUT_OF_ORDER)


def _movie_needs_seeking(peek: Peek) -> bool:
    for offset, box in boxes.walk(peek):
        if box.type == b"mdat" or box.size is None or offset + box.size > MAX_PEEK_BYTES:
            break
        if box.type == b"moov":
            return _index_jumps(peek(offset + box.size)[offset + box.length : offset + box.size])
    return True


def _index_jumps(movie: bytes) -> bool:
    """FFmpeg seeks to read chapter and timecode tracks, and to follow an edit list of several cuts."""
    if any(True for _ in boxes.find_all(movie, b"mvex")):
        return False
    if any(True for kind in (b"chap", b"tmcd") for _ in boxes.find_all(movie, b"trak", b"tref", kind)):
        return True
    for edits in boxes.find_all(movie, b"trak", b"edts", b"elst"):
        width = 8 if edits[:1] == b"\1" else 4
        starts = (edits[at : at + width] for at in range(8 + width, len(edits), 2 * width + 4))
        if sum(start != b"\xff" * width for start in starts) > 1:
            return True
    return False


def _matroska_needs_seeking(peek: Peek) -> bool:
    offset, listed, seen = 0, set[int](), set[int]()
    while (found := ebml.header(peek(offset + ebml.MAX_HEADER_BYTES), offset)) and found.id != ebml.CLUSTER:
        offset += found.length
        if found.id == ebml.SEGMENT:
            continue
        if found.size is None or offset + found.size > MAX_PEEK_BYTES:
            return True
        if found.id == _SEEK_HEAD:
            entries = ebml.children(peek(offset + found.size)[offset : offset + found.size])
            listed |= {int.from_bytes(ebml.find(entry, _SEEK_ID)) for _, entry in entries}
        seen.add(found.id)
        offset += found.size
    return bool(listed & _NEEDED_FIRST - seen)
