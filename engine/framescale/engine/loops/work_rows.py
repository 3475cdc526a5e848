"""What a step reads or writes."""

from __future__ import annotations

from dataclasses import dataclass, replace

from framescale.engine.loops.variants import SAMPLE_BYTES, Sample
from framescale.engine.planning import Port


@dataclass(frozen=True)
class Rows:
    surface: int
    sample: Sample
    bits: int  # of full scale
    layout: str
    top: int = 0
    offset: int = 0  # bytes from the start of a row

    @classmethod
    def of(cls, port: Port, surface: int) -> Rows:
        pixels = port.format
        sample: Sample = "u8" if pixels.depth == 8 else "u16high" if pixels.shift else "u16"
        sample = "f32" if pixels.is_float else "i16" if port.transient else sample
        return cls(surface, sample, pixels.depth, port.layout).moved(*port.corner)

    def moved(self, rows: int, pixels: int) -> Rows:
        offset = self.offset + pixels * len(self.layout) * SAMPLE_BYTES[self.sample]
        return replace(self, top=self.top + rows, offset=offset)
