"""Exact likelihoods of one codebook at a time, for work that knows which few senones each frame can be."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, aligned_copy, aligned_zeros, frozen, offsets, single
from ...common.kernels import simd, vector_math
from ...common.kernels.decorators import inline
from ...common.kernels.vector_math import LANES
from ..mixtures import Mixtures, log_normalisers

_SLOPE, _INTERCEPT = range(2)
_LEAST_LIKELIHOOD, _SMALL_PRODUCT = single(1e-37), 1e-200


class Densities(NamedTuple):
    """Gaussians come in blocks of LANES. A log density is a constant less the squares of a line in each dimension."""

    lines: Array  # [codebooks, blocks, dimensions, slope or intercept, LANES]
    constants: Array  # [codebooks, streams, Gaussians]
    first_dimension: Array  # [streams + 1]
    weights: Array  # [senones, streams, Gaussians]
    codebook_of: Array


def densities_of(mixtures: Mixtures) -> Densities:
    tying, padding = mixtures.tying, ((0, 0), (0, 0), (0, -mixtures.size % LANES))
    slopes = np.sqrt(0.5 / mixtures.variances)
    lines = np.pad(np.stack([slopes, -slopes * mixtures.means], axis=-1), ((0, 0), padding[2], (0, 0), (0, 0)))
    constants = np.stack([log_normalisers(mixtures.variances[:, :, stream]) for stream in tying.streams], axis=1)
    if tying.is_continuous:
        # A Gaussian that only fills out a smaller mixture must not set the scale for the real ones.
        constants[mixtures.weights == 0] = IMPOSSIBLE
    return Densities(
        lines=aligned_copy(lines.reshape(len(lines), -1, LANES, tying.dimensions, 2).transpose(0, 1, 3, 4, 2), "f4"),
        constants=frozen(np.pad(constants, padding, constant_values=IMPOSSIBLE), np.float32),
        first_dimension=frozen(offsets(tying.stream_sizes)),
        weights=frozen(np.pad(mixtures.weights, padding) if mixtures.size % LANES else mixtures.weights, np.float32),
        codebook_of=frozen(tying.codebook_of, np.int64),
    )


def new_likelihoods(densities: Densities) -> Array:
    """Scratch for `fill_likelihoods`: [streams, Gaussians]."""
    return aligned_zeros(densities.constants.shape[1:], np.float32)


@inline
def fill_likelihoods(densities: Densities, codebook: int, frame: Array, likelihoods: Array) -> float:
    """Each Gaussian's, as a share of its stream's best. Returns the log of those bests' product."""
    log_scale = single(0)
    for stream in range(len(likelihoods)):
        start, stop = densities.first_dimension[stream], densities.first_dimension[stream + 1]
        bests = simd.splat(IMPOSSIBLE, LANES)
        for block in range(densities.lines.shape[1]):
            lines, squares = densities.lines[codebook, block], simd.splat(single(0), LANES)
            for dimension in range(np.uint64(start), np.uint64(stop)):
                slope = simd.load(lines, (dimension, _SLOPE), LANES)
                distance = simd.multiply_add(slope, frame[dimension], simd.load(lines, (dimension, _INTERCEPT), LANES))
                squares = simd.multiply_add(distance, distance, squares)
            logs = simd.load(densities.constants, (codebook, stream, block * LANES), LANES) - squares
            simd.store(likelihoods, (stream, block * LANES), logs)
            bests = simd.maximum(logs, bests)
        best = simd.largest(bests)
        for first in range(0, likelihoods.shape[1], LANES):
            logs = simd.load(likelihoods, (stream, first), LANES)
            simd.store(likelihoods, (stream, first), vector_math.exp(logs - best))
        log_scale += best
    return log_scale


@inline
def mixture_of(densities: Densities, senone: int, stream: int, likelihoods: Array) -> float:
    """The weighted sum of one stream's `likelihoods`."""
    sums = simd.splat(_LEAST_LIKELIHOOD, LANES)
    for first in range(0, likelihoods.shape[1], LANES):
        weights = simd.load(densities.weights, (senone, stream, first), LANES)
        sums = simd.multiply_add(weights, simd.load(likelihoods, (stream, first), LANES), sums)
    return simd.total(sums)


@inline
def log_mixtures(densities: Densities, senone: int, likelihoods: Array) -> float:
    """The log of all streams' product. In double precision, one log serves for several."""
    total, product = 0.0, 1.0
    for stream in range(len(likelihoods)):
        product *= mixture_of(densities, senone, stream, likelihoods)
        if product < _SMALL_PRODUCT:
            total, product = total + np.log(product), 1.0
    return single(total + np.log(product))
