"""A picture as the planner sees it: its planes, where their samples sit, and what their values mean."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from framescale.engine.formats import PixelFormat
from framescale.engine.frame_format import FrameFormat
from framescale.engine.geometry import Grid
from framescale.engine.levels import levels_of
from framescale.engine.operations import CONSTANT, Affine
from framescale.engine.orientation import UPRIGHT, Orientation
from framescale.engine.planning.flows import Port


@dataclass(frozen=True)
class Picture:
    ports: tuple[Port, ...]
    pixels: PixelFormat
    full_range: bool
    luma: Grid
    chroma: Grid

    @classmethod
    def of(cls, frames: FrameFormat, numbers: Iterator[int], orientation: Orientation = UPRIGHT) -> Picture:
        """As it is before `orientation` turns it. Its planes take the next of `numbers`."""
        pixels = frames.pixels
        luma = orientation.stored_grid(Grid(frames.size))
        chroma = orientation.stored_grid(Grid.sited(frames.size, pixels.subsampling, frames.siting))
        ports = tuple(
            Port(next(numbers), layout, pixels, (chroma if layout[0] in "uv" else luma).counts[0])
            for layout in pixels.planes
        )
        return cls(ports, pixels, frames.full_range, luma, chroma)

    @property
    def components(self) -> str:
        return "".join(self.pixels.planes)

    def transient(self, grid: Grid, depth: int, components: str, numbers: Iterator[int]) -> Picture:
        """One in the same range, whose planes all lie on `grid`."""
        pixels = PixelFormat("transient", tuple(components), depth)
        ports = tuple(Port(next(numbers), name, pixels, grid.counts[0], True) for name in components)
        return replace(self, ports=ports, pixels=pixels, luma=grid, chroma=grid)

    def grid(self, component: str) -> Grid:
        return self.chroma if component in "uv" else self.luma

    def holding(self, components: Iterable[str]) -> tuple[Port, ...]:
        return tuple(port for port in self.ports if set(port.layout) & set(components))

    def levels(self, component: str) -> tuple[float, float]:
        return levels_of(self.pixels, component, self.full_range)

    def from_codes(self, components: Iterable[str]) -> Affine:
        """To values from 0 to 1, and chroma from -0.5 to 0.5."""
        levels = ((name, *self.levels(name)) for name in components)
        return Affine({name: {name: 1 / extent, CONSTANT: -black / extent} for name, black, extent in levels})

    def to_codes(self, components: Iterable[str]) -> Affine:
        levels = ((name, *self.levels(name)) for name in components)
        return Affine({name: {name: extent, CONSTANT: black} for name, black, extent in levels})
