"""Where a video's packets are cut into pieces. Nothing here decodes."""

import hashlib
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise

from framescale.cluster.encoding import decode, encode
from framescale.media.input import CodecParameters
from framescale.media.libav import PacketData
from framescale.media.plan import Plan

OVERLAP_FRAMES = 4
"""How many frames two neighbours both decode and compare."""
REORDERING = 64
"""More packets than any codec sends ahead of a frame that is shown before them."""
PIECE_BYTES = 32 << 20
MAX_PIECE_BYTES = 512 << 20

_OVERLAP_PACKETS = 2 * OVERLAP_FRAMES  # Each field may be a packet of its own.
_SHORTEST, _LONGEST = 2.0, 30.0
_PIECES_A_SLOT = 3


class Unsplittable(Exception):
    """Its text is a clause that says why, such as "its frames have no timestamps"."""


@dataclass(frozen=True)
class Piece:
    """The frames from the key frame at `since` up to that at `until`, in the ticks of the stream.

    The first has no `since` and the last no `until`. The packets go on past `until`: in an open group of
    pictures, the frames shown just before a key frame come after it.
    """

    packets: Sequence[PacketData]
    since: int | None
    until: int | None
    lags: tuple[float, ...] = ()
    """The correction for timestamp jitter, in seconds, that each rendition has reached at this piece's
    first frame.

    With it, a piece picks the same frames as an unsplit job would.
    """
    sound_end: float = -math.inf
    """The time at which the audio ends.

    Only the last piece has it, to keep its final frame on screen until then.
    """

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(encode(self)).digest()

    def durations(self, unit: float, first: float) -> Iterator[float]:
        """Yield the duration of each frame of this piece, in seconds. The last piece yields nothing.

        `unit` is the length of a timestamp tick in seconds, and `first` is the time of the job's first
        frame.
        """
        since = first if self.since is None else self.since * unit
        until = -math.inf if self.until is None else self.until * unit
        times = (each.pts * unit for each in self.packets if each.pts is not None and not each.hidden)
        inside = sorted(time for time in times if since < time <= until)
        return (after - before for before, after in pairwise((since, *inside)))


@dataclass(frozen=True)
class PieceRequest:
    """What all the pieces of a job share. Times are in seconds."""

    job: str
    """A name that no other job has."""
    parameters: CodecParameters
    plan: Plan
    start: float | None
    end: float
    origin: float
    """Where the output's clock begins, on the input's, like `start` and `end`."""
    first: float
    """The time of the first frame on the output's clock."""

    @cached_property
    def digest(self) -> bytes:
        """Hash the request as a worker decodes it, which turns a 0 into 0.0 where a float is meant."""
        return hashlib.sha256(encode(decode(encode(self), PieceRequest))).digest()


def fingerprint(request: PieceRequest, piece: Piece) -> bytes:
    """Return what tells this piece of this input, in this job and with this plan, from every other."""
    return hashlib.sha256(request.digest + piece.digest).digest()


def piece_seconds(length: float | None, slots: int) -> float:
    """Short enough to keep every slot busy to the end, and long enough that extra key frames cost little."""
    even = math.inf if length is None else length / (_PIECES_A_SLOT * max(slots, 1))
    return min(max(even, _SHORTEST), _LONGEST)


def most_seconds(plan: Plan, frame_rate: float) -> float:
    """Of a piece whose result is to fit in memory. It matters only for outputs that are hardly compressed."""
    frame_bytes = sum(
        target.nbytes / (2 if target.codec in ("ffv1", "prores") or target.spec.crf == 0 else 100)
        for target in (each.target for each in plan.renditions)
    )
    return 2 * PIECE_BYTES / max(frame_bytes * frame_rate, 1)


def split(packets: Iterable[PacketData], first: float, end: float, spans: Iterator[float]) -> Iterator[Piece]:
    """For the frames from tick `first` up to `end`. Each has the next of `spans` ticks, or `PIECE_BYTES`."""
    held: list[PacketData] = []
    size, since, began, span = 0, None, first, next(spans)
    for packet, coming in _with_lookahead(_up_to(end, packets)):
        if packet.key and not packet.hidden and packet.pts is not None and packet.pts > began + 0.5:
            due = packet.pts >= began + span - 0.5 or size >= PIECE_BYTES
            if due and (overlap := _overlap(packet.pts, coming, end)):
                yield Piece([*held, packet, *overlap], since, packet.pts)
                held, size, since, began, span = [], 0, packet.pts, packet.pts, next(spans)
        held.append(packet)
        size += len(packet.data)
        if size > MAX_PIECE_BYTES:
            raise Unsplittable(f"it goes on for more than {MAX_PIECE_BYTES >> 20} MiB without a key frame")
    yield Piece(held, since, None)


def _up_to(end: float, packets: Iterable[PacketData]) -> Iterator[PacketData]:
    remaining = iter(packets)
    for packet in remaining:
        yield packet
        if packet.pts is not None and packet.pts >= end:
            break
    yield from islice(remaining, REORDERING)


def _with_lookahead(packets: Iterable[PacketData]) -> Iterator[tuple[PacketData, deque[PacketData]]]:
    coming: deque[PacketData] = deque()
    for packet in packets:
        coming.append(packet)
        if len(coming) > REORDERING:
            yield coming.popleft(), coming
    while coming:
        yield coming.popleft(), coming


def _overlap(key: int, coming: deque[PacketData], end: float) -> list[PacketData]:
    """The packets after a key frame that its boundary needs; none near the end, which may be truncated."""
    times = [each.pts for each in coming if each.pts is not None and not each.hidden]
    later = sorted(pts for pts in times if key < pts < end)
    if len(later) <= _OVERLAP_PACKETS:
        return []
    reach = later[_OVERLAP_PACKETS - 2]
    count = max(n for n, each in enumerate(coming, 1) if each.pts is not None and each.pts <= reach)
    return list(islice(coming, count))
