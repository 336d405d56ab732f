"""Log densities of diagonal Gaussians, for a block of frames that lie in the vector lanes."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, aligned_copy, frozen, offsets
from ...common.kernels import simd, vector_math
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES
from ..mixtures import Tying, log_normalisers

# Gaussians evaluated together. Their sums are independent, which hides the latency of each.
GROUP = 4
# The log weight of a Gaussian that only fills a group.
ABSENT = -1e9


class GaussianBank(NamedTuple):
    """Groups of Gaussians, as log N(x) = constant - sum over dimensions of (scale * x + shift)^2.

    Unlike the expanded square, this form loses no precision to tiny variances.
    """

    terms: Array  # [group, dimension, scale or shift, GROUP], flat: streams differ in dimensions
    constants: Array  # [groups, GROUP]
    first_term: Array  # [streams]: where a stream's first group would start, were it group 0
    first_dimension: Array  # [streams + 1]
    first_group: Array  # [streams, codebooks + 1]


def pack_gaussians(tying: Tying, means: Array, variances: Array, log_weights: Array, counts: Array) -> GaussianBank:
    """Keep the first `counts` [codebooks, streams] Gaussians, adding `log_weights` [codebooks, streams, size]."""
    codebooks, size, _ = means.shape
    padding = ((0, 0), (0, -size % GROUP), (0, 0))
    terms, constants, first_term, first_group = [], [], [], []
    terms_so_far = groups_so_far = 0
    for stream, dimensions in enumerate(tying.streams):
        scales = np.pad(1 / np.sqrt(2 * variances[:, :, dimensions]), padding)
        pairs = np.stack([scales, -np.pad(means[:, :, dimensions], padding) * scales], axis=-1)
        constant = log_normalisers(variances[:, :, dimensions]) + log_weights[:, stream]
        constant = np.pad(constant, padding[:2], constant_values=ABSENT).reshape(codebooks, -1, GROUP)
        kept = np.arange(constant.shape[1]) * GROUP < counts[:, stream, None]
        terms.append(pairs.reshape(codebooks, -1, GROUP, *pairs.shape[2:])[kept].transpose(0, 2, 3, 1).ravel())
        constants.append(constant[kept])
        first_term.append(terms_so_far - groups_so_far * pairs.shape[2] * 2 * GROUP)
        first_group.append(groups_so_far + offsets(kept.sum(axis=1)))
        terms_so_far, groups_so_far = terms_so_far + len(terms[-1]), groups_so_far + len(constants[-1])
    return GaussianBank(
        terms=aligned_copy(np.concatenate(terms), np.float32),
        constants=frozen(np.concatenate(constants), np.float32),
        first_term=frozen(first_term, np.int64),
        first_dimension=frozen(offsets(tying.stream_sizes)),
        first_group=frozen(first_group, np.int64),
    )


@inline
def spread_frames(features: Array, first: int, block: Array) -> int:
    """Put frames from `first` on into the lanes of `block`, [dimensions, lanes], and return how many."""
    count = min(block.shape[1], len(features) - first)
    for lane in range(block.shape[1]):
        frame = features[first + min(lane, count - 1)]
        for dimension in range(len(block)):
            block[dimension, lane] = frame[dimension]
    return count


@inline
def spread_blocks(features: Array, first: int, blocks: Array) -> int:
    """Returns how many of `blocks` hold frames."""
    filled = min(len(blocks), (len(features) - first + LANES - 1) // LANES)
    for block in range(filled):
        spread_frames(features, first + block * LANES, blocks[block])
    return filled


@kernel
def spread_block(features: Array, first: int, block: Array) -> int:
    """`spread_frames`, for Python to call."""
    return spread_frames(features, first, block)


@inline
def _add_square(total: Vector, x: Vector, terms: Array, at: int) -> Vector:
    distance = simd.multiply_add(x, terms[np.uint64(at)], terms[np.uint64(at + GROUP)])
    return simd.multiply_add(distance, distance, total)


@inline
def evaluate_codebook(bank: GaussianBank, stream: int, codebook: int, block: Array, densities: Array) -> int:
    """Fill rows of `densities`, [Gaussians, LANES], and return how many."""
    start, stop = bank.first_dimension[stream], bank.first_dimension[stream + 1]
    first_group, row = bank.first_group[stream, codebook], 0
    at = bank.first_term[stream] + first_group * (stop - start) * 2 * GROUP
    for group in range(first_group, bank.first_group[stream, codebook + 1]):
        first = second = third = fourth = simd.splat(np.float32(0), LANES)
        for dimension in range(start, stop):
            x = simd.load(block, dimension, LANES)
            first = _add_square(first, x, bank.terms, at)
            second = _add_square(second, x, bank.terms, at + 1)
            third = _add_square(third, x, bank.terms, at + 2)
            fourth = _add_square(fourth, x, bank.terms, at + 3)
            at += 2 * GROUP
        constants = bank.constants[np.uint64(group)]
        simd.store(densities, row, constants[0] - first)
        simd.store(densities, row + 1, constants[1] - second)
        simd.store(densities, row + 2, constants[2] - third)
        simd.store(densities, row + 3, constants[3] - fourth)
        row += GROUP
    return row


@inline
def log_sum(terms: Array, count: int) -> Vector:
    """The log of the sum of the exponentials of the first rows of `terms`."""
    best = simd.splat(IMPOSSIBLE, LANES)
    for term in range(count):
        best = simd.maximum(simd.load(terms, term, LANES), best)
    total = simd.splat(np.float32(0), LANES)
    for term in range(count):
        total += vector_math.exp(simd.load(terms, term, LANES) - best)
    return best + vector_math.log(total)
