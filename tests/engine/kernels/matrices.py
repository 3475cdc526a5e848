"""Kernels as dense matrices, with `numpy.pad` for the borders."""

import numpy as np

from framescale.engine.kernels import get_kernel

BOUNDARIES = ("symmetric", "reflect", "edge")


def folded(indices, weights, size, boundary):
    margin = int(np.abs(indices).max()) + 1
    samples = np.pad(np.arange(size), margin, boundary)[indices + margin]
    matrix = np.zeros((len(weights), size))
    np.add.at(matrix, (np.arange(len(weights))[:, None], samples), weights)
    return matrix / matrix.sum(axis=1, keepdims=True)


def matrix_of(kernel, axis, tolerance=1e-13):
    first, weights = get_kernel(kernel).taps(axis, tolerance)
    return folded(first[:, None] + np.arange(weights.shape[1]), weights, axis.source_size, axis.boundary)
