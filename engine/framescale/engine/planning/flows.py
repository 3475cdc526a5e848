"""The parts of a plan."""

from dataclasses import dataclass

from framescale.engine.coefficients import Coefficients
from framescale.engine.formats import PixelFormat
from framescale.engine.operations import Operations
from framescale.engine.planning.fixed_point import FixedWeights


@dataclass(frozen=True)
class Port:
    """One plane as a flow reads or writes it."""

    plane: int
    layout: str
    format: PixelFormat
    width: int
    transient: bool = False
    """It lies between two flows, so only a few of its rows exist at a time. Its integers have a sign."""
    corner: tuple[int, int] = (0, 0)
    """The row and column that count as its first."""

    @property
    def pixel_bytes(self) -> int:
        return len(self.layout) * self.format.dtype.itemsize


@dataclass(frozen=True)
class Period:
    """Each `samples` of the source give `outputs`, with the same weights but at the borders."""

    samples: int
    outputs: int
    columns: range  # whole periods of the source, with all that is read


@dataclass(frozen=True)
class Pass:
    vertical: bool
    coefficients: Coefficients
    fixed: FixedWeights | None
    period: Period | None = None

    @property
    def is_short(self) -> bool:
        return self.fixed is not None and self.fixed.sums == "short"

    def __str__(self) -> str:
        axis = self.coefficients.axis
        name = "vertical" if self.vertical else "horizontal"
        return f"{name} {axis.source_size} to {axis.size} ({self.coefficients.taps} taps)"


@dataclass(frozen=True)
class Flow:
    """Components that travel together: read, changed by `before`, filtered, changed by `after`, written.

    Each of `strands` is filtered by itself. A strand of several components keeps them interleaved, and
    operations treat them all as they do its first.
    """

    sources: tuple[Port, ...]
    before: Operations
    strands: tuple[str, ...]
    across: Coefficients
    down: Coefficients
    passes: tuple[Pass, ...] = ()
    after: Operations = ()
    targets: tuple[Port, ...] = ()
    source_field: int | None = None
    field: int | None = None
    anti_ringing: bool = False
    anchored: bool = False  # floats are summed so that a flat picture stays exactly flat
    dither: bool = False

    @property
    def is_fixed(self) -> bool:
        """Whether the passes run on integers."""
        return bool(self.passes) and self.passes[0].fixed is not None

    @property
    def reads_plainly(self) -> bool:
        """Whether a pass could take the source's samples as they are."""
        return not self.before and set(self.strands) <= {port.layout for port in self.sources}

    @property
    def writes_plainly(self) -> bool:
        """Whether the last pass can store straight into the targets, shifting integers to their depth."""
        if self.after or self.dither or {port.layout for port in self.targets} != set(self.strands):
            return False
        if not self.passes or self.targets[0].format.is_float:
            return bool(self.passes) and not self.is_fixed
        return self.is_fixed or (self.passes[-1].vertical and not self.targets[0].transient)

    @property
    def is_copy(self) -> bool:
        kinds = {(port.layout, port.format.dtype, port.format.shift) for port in self.sources + self.targets}
        transient = any(port.transient for port in self.sources + self.targets)
        return len(kinds) == 1 and not (self.before or self.passes or self.after or transient)

    def __str__(self) -> str:
        steps = [*map(str, (*self.before, *self.passes, *self.after)), "dither" * self.dither]
        arithmetic = ", in int16" if self.is_fixed else ", in float32" if self.passes else ""
        name = "".join(self.strands) + ("" if self.field is None else f", field {self.field}")
        return f"{name}: {', '.join(filter(None, steps)) or 'copy'}{arithmetic}"


@dataclass(frozen=True)
class Plan:
    """Planes are numbered through: the source's, the output's, then the transient ones."""

    flows: tuple[Flow, ...]  # each after those whose targets it reads
    fills: tuple[tuple[Port, float], ...]  # output planes that have no source, and their stored value

    def __str__(self) -> str:
        fills = [f"{port.layout}: fill with {value:g}" for port, value in self.fills]
        return "\n".join([*map(str, self.flows), *fills])
