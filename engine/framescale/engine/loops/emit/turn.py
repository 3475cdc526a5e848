"""From a ring to a plane that is transposed, mirrored or both. `width` and `height` are the ring's.

Nothing outside the plane is touched, however narrow it is.
"""

from llvmlite import ir

from framescale.engine.loops.emit.scalars import I8, Int, Step, Variables
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import LANE_BYTES, Turn


def emit_turn(step: Step, v: Vectors, variant: Turn) -> None:
    size, b = variant.pixel_bytes, step.builder
    done = Variables(b, [step.first.value])
    if size in (1, 2, 4, 8):
        run, rows = v.lanes * 4 // size, LANE_BYTES // size if variant.transposed else 1
        with b.if_then(step.number(run - 1).below(step.width)):
            end = step.end - (step.end - step.first & rows - 1)
            with step.count(step.first, end, rows) as y:
                (_transpose if variant.transposed else _mirror)(step, v, variant, y, run)
            done.set([end.value])
    source, target = step.surface(step.source), step.surface(step.target)
    pixel = ir.VectorType(I8, size)
    with step.count(Int(b, *done.get()), step.end) as y, step.count(0, step.width) as x:
        row, column, columns = (x, y, step.height) if variant.transposed else (y, x, step.width)
        column = columns - 1 - column if variant.mirrored else column
        target.row(row).store(source.row(y).load(pixel, x * size), column * size)


def _mirror(step: Step, v: Vectors, variant: Turn, y: Int, run: int) -> None:
    size = variant.pixel_bytes
    source, target = step.surface(step.source).row(y), step.surface(step.target).row(y)
    with step.across(run) as x:
        pixels = source.load(v.of(ir.IntType(8 * size)), x * size)
        target.store(v.shuffle([pixels], range(run)[::-1]), (step.width - run - x) * size)


def _transpose(step: Step, v: Vectors, variant: Turn, y: Int, run: int) -> None:
    """As many rows as a 128-bit lane has pixels."""
    size, count = variant.pixel_bytes, LANE_BYTES // variant.pixel_bytes
    source, target = step.surface(step.source), step.surface(step.target)
    rows = [source.row(y + n) for n in range(count)][:: -1 if variant.mirrored else 1]
    left = target.address + (step.height - count - y if variant.mirrored else y) * size
    with step.across(run) as x:
        tile = [row.load(v.of(ir.IntType(8 * size)), x * size) for row in rows]
        for _ in range(count.bit_length() - 1):
            tile = [half for n in range(count // 2) for half in v.interleave(tile[n], tile[n + count // 2])]
        place = left + x * target.stride
        for lane in range(0, run, count):
            for column in tile:
                place.store(v.shuffle([column], range(lane, lane + count)))
                place += target.stride
