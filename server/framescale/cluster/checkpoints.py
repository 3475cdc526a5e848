"""The folder in which one job's finished pieces outlast its process.

    settings     what all of its pieces must share; written first
    N.packets    the encoded packets of piece N
    N            the rest of that piece's result; written once those are on disk. The job store counts these
    request      for pieces that are dealt out to other machines: what to do with each
    N.input      and what piece N is made from

Whatever cannot be read, or was written by other versions of the libraries, is made again.
"""

from __future__ import annotations

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from itertools import count, takewhile
from pathlib import Path
from typing import TypeVar

from framescale.cluster.pieces import Piece, PieceRequest
from framescale.cluster.stored_packets import StoredPackets
from framescale.cluster.worker import PieceResult
from framescale.media import JobWarning
from framescale.media.model import JobContext, writing_to_disk
from framescale.storage import publish, remove, sync

_T = TypeVar("_T")
_SUBJECT, _INPUT = "A piece of the output", ".input"


def _versions() -> tuple[str, ...]:
    return version("framescale"), version("av")


@dataclass(frozen=True)
class PieceSettings:
    threads: int
    """An encoder's bytes depend on them."""
    crfs: Mapping[int, tuple[float, float | None]]
    """By output, the crf and the VMAF that a search found."""
    warnings: tuple[JobWarning, ...]
    splittable: bool = True
    versions: tuple[str, ...] = field(default_factory=_versions)


@dataclass(frozen=True)
class _KeptPiece:
    seconds: float
    """The least length that it was cut for."""
    bounds: tuple[int | None, int | None]
    size: int
    result: PieceResult


class Checkpoints:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        found = self._load("settings", PieceSettings)
        self.settings = found if found and found.versions == _versions() else None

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

    def find(self, number: int, piece: Piece) -> PieceResult | None:
        kept, path = self._load(str(number), _KeptPiece), self._packets(number)
        if kept is None or kept.bounds != (piece.since, piece.until):
            return None
        if not path.is_file() or path.stat().st_size != kept.size:
            return None
        return _in_file(kept.result, path)

    def keep(
        self, number: int, piece: Piece, seconds: float, result: PieceResult, context: JobContext
    ) -> PieceResult:
        """Returns the result with its packets on disk."""
        path = self._packets(number)
        remove(self._folder / str(number))
        with writing_to_disk(_SUBJECT):
            with path.open("wb") as file:
                outputs = [
                    replace(each, packets=StoredPackets.append(list(each.packets), file, context))
                    for each in result.outputs
                ]
            sync(path)
        result = _in_file(replace(result, outputs=tuple(outputs)), path)
        size = path.stat().st_size
        self._save(str(number), _KeptPiece(seconds, (piece.since, piece.until), size, result))
        return result

    def keep_request(self, request: PieceRequest) -> None:
        self._save("request", request)

    def deal(self, number: int, piece: Piece, seconds: float, context: JobContext) -> None:
        """Unlike the rest, it need not outlast a power cut."""
        context.use_disk(len(data := pickle.dumps((piece, seconds))))
        with writing_to_disk("A piece of the input"):
            (self._folder / f"{number}{_INPUT}").write_bytes(data)

    def dealt(self, number: int) -> tuple[PieceRequest, Piece, float] | None:
        request, dealt = self._load("request", PieceRequest), self._load(f"{number}{_INPUT}", tuple)
        return (request, dealt[0], dealt[1]) if self.settings and request and dealt else None

    def _packets(self, number: int) -> Path:
        return self._folder / f"{number}.packets"

    def _save(self, name: str, value: object) -> None:
        with writing_to_disk(_SUBJECT):
            (unfinished := self._folder / "unfinished").write_bytes(pickle.dumps(value))
            publish(unfinished, self._folder / name)

    def _load(self, name: str, kind: type[_T]) -> _T | None:
        try:
            value = pickle.loads((self._folder / name).read_bytes())
        except Exception:  # Unpickling can raise anything.
            return None
        return value if isinstance(value, kind) else None


def dealt_files(folder: Path) -> tuple[list[str], int]:
    """The names of all that the pieces need, and how many pieces there are."""
    inputs = [path.name for path in folder.glob(f"*{_INPUT}")]
    return ["settings", "request", *inputs], len(inputs)


def needs_of(number: int) -> list[str]:
    return ["settings", "request", f"{number}{_INPUT}"]


def files_of(number: int) -> list[str]:
    return [f"{number}.packets", str(number)]


def is_for_the_join(name: str) -> bool:
    return name == "settings" or name.removesuffix(".packets").isdigit()


def _in_file(result: PieceResult, path: Path) -> PieceResult:
    """The data folder may have moved since."""
    outputs = []
    for each in result.outputs:
        assert isinstance(each.packets, StoredPackets)
        outputs.append(replace(each, packets=replace(each.packets, file=path)))
    return replace(result, outputs=tuple(outputs))
