"""Other scalers, each set up at its best. `prepare` returns a call that scales one frame on one thread."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Case:
    source: tuple[int, int]
    size: tuple[int, int]
    pix_fmt: str = "yuv420p"
    kernel: str = "lanczos3"
    out_pix_fmt: str | None = None

    def __str__(self) -> str:
        return " to ".join("x".join(map(str, size)) for size in (self.source, self.size)) + f" {self.kernel}"
