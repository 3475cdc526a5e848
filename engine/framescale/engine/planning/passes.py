"""The order of a flow's passes, and their arithmetic. Both affect rounding, so neither depends on the CPU."""

from collections.abc import Iterator

from framescale.engine.coefficients import Coefficients
from framescale.engine.planning.fixed_point import Budget, Sums, fixed_weights
from framescale.engine.planning.flows import Pass, Period

_HORIZONTAL_COST = 1.5  # of a tap across, against a tap down, which needs no shuffle
_MOST_BYTE_STAGGER = 3.5  # the ratio up to which a lane of bytes holds taps of four neighbouring outputs
_MOST_DIGIT_STAGGER = 2  # and under which it holds those of eight
_MOST_PERIODIC_TAPS = 24
_MOST_SHORT_RATIO = 2  # from there on, a pass down loads too many rows to gain by short sums
_MOST_LIMITED_RATIO = 1.6
_FEWEST_PERIODS = 64
# Samples and outputs. Integers are multiplied in pairs, and two outputs share their loads where they can.
_FIXED_PERIODS = ((6, 4), (4, 2), (6, 2), (8, 2))
_FLOAT_PERIODS = ((1, 4), (1, 3), (1, 2), (2, 3), (3, 4), (4, 3), (3, 2), (4, 2), (6, 2), (4, 1))


def choose_passes(
    across: Coefficients, down: Coefficients, budget: Budget | None, periodic: bool
) -> tuple[Pass, ...]:
    """In integers if they can keep to `budget`. `periodic` allows the loop for the common ratios."""
    if budget:
        # In pairs, bytes are as quickly picked from windows, since shuffles run beside multiplications.
        period = (
            _period(across, _FIXED_PERIODS) if periodic and budget.depth > 8 and not down.is_copy else None
        )
        order = _order(across, down, bool(period), budget.depth == 8)
        filters = [each for _, each in order]
        choices = _sums(across, down, budget, [way for way, _ in order] == [False, True])
        if fixed := next(filter(None, (fixed_weights(filters, sums, budget) for sums in choices)), None):
            return tuple(
                Pass(vertical, each, weights, None if vertical else period)
                for (vertical, each), weights in zip(order, fixed, strict=True)
            )
    period = _period(across, _FLOAT_PERIODS) if periodic else None
    order = _order(across, down, bool(period), False)
    return tuple(Pass(vertical, each, None, None if vertical else period) for vertical, each in order)


def _sums(
    across: Coefficients, down: Coefficients, budget: Budget, both: bool
) -> Iterator[tuple[Sums, Sums]]:
    """Fastest first. `both` says that the passes go across and then down."""
    in_digits = both and budget.depth == 8 and across.axis.step < _MOST_DIGIT_STAGGER
    if budget.limited:
        # The cores of eight outputs must lie in one window, and a row must hold the windows of all taps.
        narrow = max(across.axis.step, down.axis.step) <= _MOST_LIMITED_RATIO
        if in_digits and narrow and across.axis.source_size >= 4 * across.taps + 64:
            yield "digits", "short"
        return
    if in_digits:
        yield "digits", "short"
    if both and down.axis.step < _MOST_SHORT_RATIO:
        yield "long", "short"
    yield "long", "long"


def _order(
    across: Coefficients, down: Coefficients, periodic: bool, bytes: bool
) -> list[tuple[bool, Coefficients]]:
    """The cheaper order. Each pass is given by whether it is vertical, and its coefficients."""
    columns, rows = (high - low for low, high in (across.span, down.span))
    width, height = across.axis.size, down.axis.size
    across_work = width * across.taps * _HORIZONTAL_COST
    down_first = height * (columns * down.taps + across_work)
    across_first = rows * (columns + across_work) + height * width * down.taps
    if bytes and across.axis.step <= _MOST_BYTE_STAGGER:
        # Bytes are picked straight from the source, and arrive at the vertical pass already in pairs.
        across_first = width * (rows * across.taps + height * down.taps * 0.7)
    order = [(True, down), (False, across)][:: 1 if down_first <= across_first and not periodic else -1]
    return [(vertical, each) for vertical, each in order if not each.is_copy]


def _period(across: Coefficients, choices: tuple[tuple[int, int], ...]) -> Period | None:
    axis, (low, high) = across.axis, across.span
    for samples, outputs in choices:
        if abs(axis.step * outputs - samples) < 1e-12 and axis.size % outputs == 0:
            count = -(-(high - low) // samples) * samples
            first = min(low, axis.source_size - count)
            fits = first >= 0 and min(axis.size // outputs, count // samples) >= _FEWEST_PERIODS
            if fits and 1 < across.taps <= _MOST_PERIODIC_TAPS:
                return Period(samples, outputs, range(first, first + count))
    return None
