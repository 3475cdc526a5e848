"""Starting and finishing the weighted sums that both passes make."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from framescale.engine.loops.emit.scalars import F32, I16, I32, Int, Step, Surface, Value, Variables
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import Sample


def rounding(step: Step, v: Vectors) -> Value:
    """What an integer sum starts from."""
    return v.splat_int(step.rounding, I32)


def in_range(step: Step, v: Vectors, words: Value, target: Sample) -> Value:
    """Clip words to the output's codes. Bytes are clipped by `pack`, and work samples are not clipped."""
    if target in ("u8", "i16"):
        return words
    words = v.lesser(v.greater(words, v.constant(words, 0)), v.splat_int(step.peak, I16))
    return step.builder.shl(words, v.splat_int(step.target_shift, I16)) if target == "u16high" else words


def finish(
    step: Step, v: Vectors, sums: Sequence[Value], order: Sequence[Sequence[int]], target: Sample, high: bool
) -> Value:
    """Four registers of integer sums as output samples. `order` says which sample each lane holds."""
    words, held = [], []
    for n in (0, 2):
        both = [*order[n], *order[n + 1]]
        wanted = sorted(both) if high and v.lanes == 16 else v.packed_order(order[n], order[n + 1])
        narrow = v.upper_words if high else v.words
        words.append(
            in_range(
                step, v, narrow(sums[n], sums[n + 1], [both.index(k) for k in wanted], step.shift), target
            )
        )
        held.append(wanted)
    return in_order(v, words, held, target)


def in_order(v: Vectors, words: Sequence[Value], held: Sequence[Sequence[int]], target: Sample) -> Value:
    """Two registers of words as a run of output samples. `held` says which sample each word is."""
    if target == "u8":
        words, held = [v.pack(*words)], [v.packed_order(*held)]
    places = [sample for register in held for sample in register]
    return v.shuffle(words, [places.index(sample) for sample in range(len(places))])


def handed_rows(ring: Surface, sample: Sample, top: Int, count: int) -> list[Int]:
    """Where `count` rows of the horizontal pass go."""
    if sample == "pairs":
        return [ring.row(top // 2 + n) for n in range(count // 2)]
    return [ring.row(top + n) for n in range(count)]


def handed_over(step: Step, v: Vectors, sample: Sample, rows: Sequence[Sequence[Value]]) -> list[Value]:
    """Each row's registers of sums, for `handed_rows`. `fixed_point` has proved that they fit in words."""
    b, shift = step.builder, v.splat_int(step.shift, I32)
    if sample == "packed":
        shifted = ([b.ashr(each, shift) for each in sums] for sums in rows)
        return [v.join(list(map(v.pack, sums[::2], sums[1::2]))) for sums in shifted]
    up = v.splat_int(step.number(16) - step.shift, I32)
    return [
        v.join([v.pair(b.lshr(upper, shift), b.shl(lower, up)) for upper, lower in zip(*both, strict=True)])
        for both in zip(rows[::2], rows[1::2], strict=True)
    ]


def float_sums(
    step: Step,
    v: Vectors,
    taps: Int,
    taps_at: Callable[[Int], list[Value]],
    weights_at: Callable[[Int], list[Value]],
    anchored: bool,
) -> list[Value]:
    """Registers of `taps` weighted samples each, added in tap order."""
    builder = step.builder
    anchors = taps_at(taps // 2)
    sums = Variables(builder, [v.splat(F32(0))] * len(anchors))
    with step.count(0, taps) as tap:
        samples = taps_at(tap)
        if anchored:
            samples = list(map(builder.fsub, samples, anchors))
        sums.set(list(map(v.fma, samples, weights_at(tap), sums.get())))
    return list(map(builder.fadd, sums.get(), anchors)) if anchored else sums.get()


def without_ringing(
    step: Step,
    v: Vectors,
    sums: Sequence[Value],
    taps_at: Callable[[Int], list[Value]],
    first: Int,
    last: Int,
) -> list[Value]:
    """Clamp sums between the least and the greatest of taps `first` to `last`."""
    least, most = (Variables(step.builder, taps_at(last)) for _ in range(2))
    with step.count(first, last) as tap:
        samples = taps_at(tap)
        least.set(list(map(v.lesser, samples, least.get())))
        most.set(list(map(v.greater, samples, most.get())))
    return list(map(v.lesser, map(v.greater, sums, least.get()), most.get()))
