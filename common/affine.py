"""The affine map under which frames are likeliest, given diagonal Gaussians for them (fMLLR; Gales, 1998).

It maximises  frames * log|det A| - 1/2 sum over rows d of (w_d G_d w_d - 2 w_d k_d),  for W = [A b].
"""

from typing import NamedTuple

import numpy as np

from .arrays import Array
from .kernels.decorators import kernel


class Sums(NamedTuple):
    quadratic: Array  # G: [dimensions, dimensions + 1, dimensions + 1]
    linear: Array  # k: [dimensions, dimensions + 1]

    def plus(self, other: "Sums", weight: float = 1.0) -> "Sums":
        return Sums(self.quadratic + weight * other.quadratic, self.linear + weight * other.linear)


def sums_of(extended: Array, precisions: Array, pulls: Array) -> Sums:
    """For points with one more coordinate, which is 1 if b applies to them.

    For each, `precisions` sums 1/variance over its Gaussians, and `pulls` sums mean/variance.
    """
    count, size = extended.shape
    quadratic = np.zeros((size - 1, size, size))
    for row, precision in enumerate(precisions.T):
        quadratic[row] = extended.T @ (extended * precision.reshape(count, 1))
    return Sums(quadratic, (pulls.T @ extended).astype(np.float64))


def expected_sums(extended_means: Array, variances: Array) -> Sums:
    """Those of one frame that is drawn from the Gaussians themselves."""
    sums = sums_of(extended_means, 1 / variances, extended_means[:, :-1] / variances)
    diagonal = np.arange(variances.shape[1])
    sums.quadratic[:, diagonal, diagonal] += (1 / variances).T @ variances
    return Sums(sums.quadratic / len(variances), sums.linear / len(variances))


def likeliest_map(sums: Sums, frames: float, sweeps: int) -> Array:
    """[dimensions, dimensions + 1]. A prior must have made each G positive definite."""
    size = len(sums.linear)
    transform = np.eye(size, size + 1)
    _sweep(
        np.linalg.inv(sums.quadratic),
        sums.linear,
        float(frames),
        sweeps,
        np.eye(size),
        np.zeros((3, size + 1)),
        transform,
    )
    return transform


@kernel
def _sweep(
    inverses: Array, linear: Array, frames: float, sweeps: int, cofactors: Array, scratch: Array, transform: Array
) -> None:
    """Each row in turn has a closed form, given the others. `cofactors` is kept as the transposed inverse of A."""
    size, toward, rest, change = len(linear), scratch[0], scratch[1], scratch[2]
    for step in range(sweeps * size):
        row, a, b = step % size, 0.0, 0.0
        for column in range(size + 1):
            toward[column], rest[column] = 0.0, inverses[row, column, size] * linear[row, size]
            for other in range(size):
                toward[column] += inverses[row, column, other] * cofactors[row, other]
                rest[column] += inverses[row, column, other] * linear[row, other]
        for column in range(size):
            a, b = a + cofactors[row, column] * toward[column], b + cofactors[row, column] * rest[column]
        share = (np.sqrt(b * b + 4 * a * frames) - b) / (2 * a)
        for column in range(size + 1):
            change[column] = share * toward[column] + rest[column] - transform[row, column]
            transform[row, column] += change[column]

        # The Sherman-Morrison formula. The determinant has grown by a factor of share * a + b.
        for column in range(size):
            toward[column] = cofactors[row, column] / (share * a + b)
        for other in range(size):
            overlap = 0.0
            for column in range(size):
                overlap += cofactors[other, column] * change[column]
            for column in range(size):
                cofactors[other, column] -= overlap * toward[column]
