"""The folder in which one job's finished pieces outlast its process.

    settings     what all of its pieces must share; written first
    N.packets    the encoded packets of piece N
    N            the rest of that piece's result; written once those are on disk. The job store counts these
    request      for pieces that are dealt out to other machines: what to do with each
    N.input      and what piece N is made from

A piece is made again if it cannot be read, or does not have the fingerprint that the job expects. All are
made again if they are another job's, or were encoded by another version of PyAV.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from itertools import count, takewhile
from pathlib import Path
from typing import TypeVar

import av

from framescale.cluster.encoding import Unreadable, decode, encode
from framescale.cluster.pieces import Piece, PieceRequest
from framescale.cluster.stored_packets import Extent, StoredPackets
from framescale.cluster.worker import PieceResult
from framescale.media import JobWarning
from framescale.media.model import JobContext, writing_to_disk
from framescale.storage import publish, remove, sync

_T = TypeVar("_T")
_SUBJECT, _INPUT = "A piece of the output", ".input"


@dataclass(frozen=True)
class PieceSettings:
    job: str
    threads: int
    """An encoder's bytes depend on them."""
    crfs: tuple[tuple[int, float, float | None], ...]
    """Each output that was searched for, with the crf and the VMAF that were found."""
    warnings: tuple[JobWarning, ...]
    splittable: bool = True
    av_version: str = av.__version__


@dataclass(frozen=True)
class _KeptPiece:
    seconds: float
    """The least length that it was cut for."""
    packets_sha256: bytes
    extents: tuple[Extent, ...]
    """Where each output's packets lie in their file."""
    result: PieceResult
    """The piece's result without its packets."""


@dataclass(frozen=True)
class _DealtPiece:
    piece: Piece
    seconds: float


class Checkpoints:
    def __init__(self, folder: Path, job: str) -> None:
        """`job` is the name of the job whose pieces are wanted."""
        self._folder, self.job = folder, job
        found = self._load("settings", PieceSettings)
        self.settings = found if found and (found.job, found.av_version) == (job, av.__version__) else None

    def begin(self, settings: PieceSettings) -> None:
        """Discards all pieces."""
        with writing_to_disk(_SUBJECT):
            self._folder.mkdir(mode=0o700, exist_ok=True)
            for path in self._folder.iterdir():  # A confined process could not make the folder again.
                remove(path)
        self._save("settings", settings)
        self.settings = settings

    def size(self) -> int:
        return sum(path.stat().st_size for path in self._folder.glob("*.packets"))

    def lengths(self) -> list[float]:
        """The least seconds for which each kept piece was cut, up to the first that is missing."""
        kept = takewhile(bool, (self._load(str(number), _KeptPiece) for number in count()))
        return [each.seconds for each in kept if each]

    def find(self, number: int, fingerprint: bytes) -> PieceResult | None:
        """Return a kept piece, if it is whole and has this fingerprint."""
        kept, path = self._load(str(number), _KeptPiece), self._packets(number)
        if kept is None or kept.result.fingerprint != fingerprint:
            return None
        return _with_packets(kept, path) if path.is_file() and _sha256(path) == kept.packets_sha256 else None

    def keep(self, number: int, seconds: float, result: PieceResult, context: JobContext) -> PieceResult:
        """Store a piece that was cut for so many seconds, and return its result with the packets on disk."""
        path = self._packets(number)
        remove(self._folder / str(number))
        with writing_to_disk(_SUBJECT):
            with path.open("wb") as file:
                extents = tuple(StoredPackets.append(e.packets, file, context).extent for e in result.outputs)
            sync(path)
        bare = replace(result, outputs=tuple(replace(each, packets=()) for each in result.outputs))
        self._save(str(number), kept := _KeptPiece(seconds, _sha256(path), extents, bare))
        return _with_packets(kept, path)

    def keep_request(self, request: PieceRequest) -> None:
        self._save("request", request)

    def deal(self, number: int, piece: Piece, seconds: float, context: JobContext) -> None:
        """Unlike the rest, it need not outlast a power cut."""
        context.use_disk(len(data := encode(_DealtPiece(piece, seconds))))
        with writing_to_disk("A piece of the input"):
            (self._folder / f"{number}{_INPUT}").write_bytes(data)

    def dealt(self, number: int) -> tuple[PieceRequest, Piece, float] | None:
        request, dealt = self._load("request", PieceRequest), self._load(f"{number}{_INPUT}", _DealtPiece)
        return (request, dealt.piece, dealt.seconds) if self.settings and request and dealt else None

    def _packets(self, number: int) -> Path:
        return self._folder / f"{number}.packets"

    def _save(self, name: str, value: object) -> None:
        with writing_to_disk(_SUBJECT):
            (unfinished := self._folder / "unfinished").write_bytes(encode(value))
            publish(unfinished, self._folder / name)

    def _load(self, name: str, kind: type[_T]) -> _T | None:
        try:
            return decode((self._folder / name).read_bytes(), kind)
        except (OSError, Unreadable):
            return None


def dealt_files(folder: Path) -> tuple[list[str], int]:
    """The names of all that the pieces need, and how many pieces there are."""
    inputs = list(takewhile(lambda name: (folder / name).is_file(), (f"{n}{_INPUT}" for n in count())))
    return ["settings", "request", *inputs], len(inputs)


def needs_of(number: int) -> list[str]:
    return ["settings", "request", f"{number}{_INPUT}"]


def files_of(number: int) -> list[str]:
    return [f"{number}.packets", str(number)]


def is_for_the_join(name: str) -> bool:
    return name == "settings" or name.removesuffix(".packets").isdigit()


def _with_packets(kept: _KeptPiece, path: Path) -> PieceResult:
    pairs = zip(kept.result.outputs, kept.extents, strict=True)
    outputs = tuple(replace(output, packets=StoredPackets(path, extent)) for output, extent in pairs)
    return replace(kept.result, outputs=outputs)


def _sha256(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
