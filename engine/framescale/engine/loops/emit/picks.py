"""Loading samples that lie at fixed distances, with no byte read outside their run."""

from collections.abc import Sequence
from functools import reduce

from llvmlite import ir

from framescale.engine.loops.emit.scalars import I8, I16, I32, Int, Value
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import LANE_BYTES


class Picker:
    """Picks from a run of `pixels` pixels at `address`, each of `channels` samples of `size` bytes."""

    def __init__(self, v: Vectors, address: Int, pixels: int, channels: int, size: int) -> None:
        self._v, self._address, self._size = v, address, size
        self._pixel_bytes = channels * size
        self._bytes = pixels * self._pixel_bytes

    def pick(self, pixels: Sequence[int], channel: int, period: int) -> Value:
        """A register of unsigned integers, one from each of `pixels`. Each lane's span whole periods."""
        v, size = self._v, self._size
        element = I32 if len(pixels) == v.lanes else I16
        sample = ir.IntType(8 * size)
        if self._pixel_bytes == size and pixels[-1] - pixels[0] == len(pixels) - 1:
            samples = self._address.load(ir.VectorType(sample, len(pixels)), pixels[0] * size)
        elif v.lanes == 4:
            run = self._address.load(ir.VectorType(sample, self._bytes // size))
            samples = v.shuffle([run], [pixel * self._pixel_bytes // size + channel for pixel in pixels])
        else:
            return v.view(self._in_lanes(pixels, channel, period), element)
        return v.builder.zext(samples, v.of(element))

    def _in_lanes(self, pixels: Sequence[int], channel: int, period: int) -> Value:
        """x86 moves bytes cheaply only within 128-bit lanes, so each lane is loaded from its own place."""
        v, pixel_bytes, register = self._v, self._pixel_bytes, self._v.lanes * 4
        width = register // len(pixels)
        bases = [pixel // period * period * pixel_bytes for pixel in pixels[:: LANE_BYTES // width]]

        def start(lane: int, window: int) -> int:
            return min(bases[lane] + window * LANE_BYTES, self._bytes - LANE_BYTES)

        def home(n: int, byte: int) -> tuple[int, int]:
            """The window that holds a byte of pixel `n`, and its place there."""
            lane, at = n * width // LANE_BYTES, pixels[n] * pixel_bytes + byte
            window = (at - bases[lane]) // LANE_BYTES
            return window, lane * LANE_BYTES + at - start(lane, window)

        wanted = {
            n * width + byte: home(n, channel * self._size + byte)
            for n in range(len(pixels))
            for byte in range(self._size)
        }
        whole = {home(n, byte) for n in range(len(pixels)) for byte in range(pixel_bytes)}
        lane = ir.VectorType(I8, LANE_BYTES)
        windows = {
            window: v.join([self._address.load(lane, start(n, window)) for n in range(len(bases))])
            for window in sorted({window for window, _ in whole})
        }

        def picked(source: Value, window: int | None) -> Value:
            homes = (wanted.get(n, (-1, 0)) for n in range(register))
            order = [
                at if own >= 0 and window in (own, None) else register + n
                for n, (own, at) in enumerate(homes)
            ]
            return v.shuffle([source, v.constant(source, 0)], order)

        if len({at for _, at in whole}) < len(whole):
            return reduce(v.builder.or_, (picked(each, window) for window, each in windows.items()))
        # No two windows are needed in the same place, so they are blended first, for all channels at once.
        blended, *others = windows.values()
        for window, each in zip(list(windows)[1:], others, strict=True):
            blended = v.shuffle(
                [blended, each], [n + register * ((window, n) in whole) for n in range(register)]
            )
        return picked(blended, None)
