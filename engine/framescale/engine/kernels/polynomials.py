"""Kernels and generators that are a polynomial between one sample and the next."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb, factorial, perm

import numpy as np

from framescale.engine.kernels.kernel import Floats


@dataclass(frozen=True)
class Piecewise:
    """Pieces one sample long, centred on 0. Each lists the coefficients of 1, u, u^2... for u from 0 to 1."""

    pieces: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, pieces: Floats) -> Piecewise:
        return cls(tuple(map(tuple, pieces.tolist())))

    @classmethod
    def mirroring(cls, right: Floats) -> Piecewise:
        """The even function that has these pieces from 0 on."""
        powers = range(right.shape[1])
        flip = np.array([[comb(p, q) * (-1) ** q for q in powers] for p in powers])
        return cls.of(np.vstack([(right @ flip)[::-1], right]))

    @property
    def radius(self) -> float:
        return len(self.pieces) / 2

    @cached_property
    def _table(self) -> Floats:
        """The pieces between two of zeros, one row for each power."""
        return np.pad(np.array(self.pieces), ((1, 1), (0, 0))).T.copy()

    def __call__(self, distance: Floats) -> Floats:
        """The value at each distance; on a knot, the mean of both sides."""
        table = self._table
        u, whole = np.modf(np.minimum(distance, self.radius + 0.5) + self.radius + 1)
        piece = whole.astype(np.intp)
        value = np.zeros(u.shape)
        for power in table[::-1]:
            value = value * u + power[piece]
        return np.where(u == 0, (value + table.sum(axis=0)[piece - 1]) / 2, value)


def linear() -> Piecewise:
    return Piecewise(((0.0, 1.0), (1.0, -1.0)))


def mitchell(b: float, c: float) -> Piecewise:
    """Mitchell and Netravali's cubics. Keys' cubic with slope `a` is `b = 0, c = -a`."""
    inner = [1 - b / 3, 0, 2 * b + c - 3, 2 - 1.5 * b - c]
    outer = [b / 6, -b / 2 - c, b / 2 + 2 * c, -b / 6 - c]
    return Piecewise.mirroring(np.array([inner, outer]))


def dodgson() -> Piecewise:
    """Dodgson's interpolating quadratic."""
    return Piecewise(((0.0, -0.5, 1.0), (0.5, 2.0, -2.0), (0.5, -1.5, 1.0)))


def meijering(degree: int, a: float) -> Piecewise:
    """The interpolating kernel with `degree - 2` continuous derivatives whose last piece leads with `a`."""
    count, terms = (degree + 1) // 2, degree + 1

    def derivative(piece: int, order: int, u: int) -> Floats:
        row = np.zeros((count + 1, terms))
        row[piece, order:] = [perm(p, order) * u ** (p - order) for p in range(order, terms)]
        return row[:count].ravel() / factorial(order)

    conditions = [(derivative(piece, 0, 0), float(piece == 0)) for piece in range(count)]
    conditions += [(derivative(0, order, 0), 0.0) for order in range(1, degree - 1, 2)]
    conditions += [
        (derivative(piece, order, 1) - derivative(piece + 1, order, 0), 0.0)
        for piece in range(count)
        for order in range(degree - 1)
    ]
    conditions.append((derivative(count - 1, degree, 0), a))
    rows, values = zip(*conditions, strict=True)
    return Piecewise.mirroring(np.linalg.solve(np.array(rows), np.array(values)).reshape(count, terms))


def natural_spline(radius: int) -> Piecewise:
    """The middle of the natural cubic spline through `2 * radius` samples: `spline16`, `36` and `64`."""
    samples = np.eye(2 * radius)
    inner = 2 * radius - 2
    curvature = np.zeros_like(samples)
    curvature[1:-1] = np.linalg.solve(
        4 * np.eye(inner) + np.eye(inner, k=1) + np.eye(inner, k=-1), 6 * np.diff(samples, 2, axis=0)
    )
    (y0, y1), (m0, m1) = samples[radius - 1 : radius + 1], curvature[radius - 1 : radius + 1]
    return Piecewise.of(np.stack([y0, y1 - y0 - m0 / 3 - m1 / 6, m0 / 2, (m1 - m0) / 6], axis=1)[::-1])


def moms(degree: int, *derivatives: float) -> Piecewise:
    """A B-spline plus these multiples of its 2nd, 4th... derivatives: maximal order, minimal support."""
    spline = _b_spline(degree)
    pieces = spline.copy()
    for half, weight in enumerate(derivatives, start=1):
        order = 2 * half
        pieces[:, :-order] += weight * spline[:, order:] * [perm(p, order) for p in range(order, degree + 1)]
    return Piecewise.of(pieces)


def spline_sum(*weights: Sequence[float]) -> Piecewise:
    """`weights[d]` multiplies B-splines of degree `d`, set one sample apart across the support."""
    pieces = np.zeros((len(weights), len(weights)))
    for degree, copies in enumerate(weights):
        for shift, weight in enumerate(copies):
            pieces[shift : shift + degree + 1, : degree + 1] += weight * _b_spline(degree)
    return Piecewise.of(pieces)


def _b_spline(n: int) -> Floats:
    """The pieces of the B-spline of degree `n`, summed in integers because their terms nearly cancel."""

    def coefficient(piece: int, p: int) -> float:
        total: int = sum((-1) ** k * comb(n + 1, k) * (piece - k) ** (n - p) for k in range(piece + 1))
        return comb(n, p) * total / factorial(n)

    return np.array([[coefficient(piece, p) for p in range(n + 1)] for piece in range(n + 1)])
