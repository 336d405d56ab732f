"""One head of attention for one chunk of steps, in floats.

A chunk has as many steps as a vector has lanes. Each query takes a lane, so softmax needs no sums across lanes.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, aligned_zeros, single
from ...common.kernels import simd, vector_math
from ...common.kernels.decorators import inline
from ...common.kernels.vector_math import LANES
from .transformer_shape import CHUNK_STEPS, HEAD_SIZE, PAST_CHUNKS

KEPT_STEPS = (PAST_CHUNKS + 1) * CHUNK_STEPS
_SCALE = HEAD_SIZE**-0.5


class AttentionScratch(NamedTuple):
    tile: Array  # for transposing
    channels: Array  # [HEAD_SIZE, LANES]: the queries, and then the results
    weights: Array  # [KEPT_STEPS, LANES]


def attention_scratch() -> AttentionScratch:
    return AttentionScratch._make(
        aligned_zeros((rows, LANES), np.float32) for rows in (2 * LANES, HEAD_SIZE, KEPT_STEPS)
    )


@inline
def _combine(vectors: Array, factors: Array, out: Array) -> None:
    """`out = factors.T @ vectors`. Eight sums at a time keep both of a core's multipliers busy."""
    for first in range(0, len(out), 8):
        a = b = c = d = e = f = g = h = simd.splat(single(0), LANES)
        for row in range(len(vectors)):
            vector, at = simd.load(vectors, row, LANES), np.uint64(first)
            a = simd.multiply_add(vector, factors[row, at], a)
            b = simd.multiply_add(vector, factors[row, at + np.uint64(1)], b)
            c = simd.multiply_add(vector, factors[row, at + np.uint64(2)], c)
            d = simd.multiply_add(vector, factors[row, at + np.uint64(3)], d)
            e = simd.multiply_add(vector, factors[row, at + np.uint64(4)], e)
            f = simd.multiply_add(vector, factors[row, at + np.uint64(5)], f)
            g = simd.multiply_add(vector, factors[row, at + np.uint64(6)], g)
            h = simd.multiply_add(vector, factors[row, at + np.uint64(7)], h)
        sums = (a, b, c, d, e, f, g, h)
        for place in range(8):
            simd.store(out, first + place, sums[place])


@inline
def attend(queries: Array, column: int, keys: Array, values: Array, scratch: AttentionScratch, out: Array) -> None:
    """The head lies at `column` of the chunk's rows of `queries` and `out`. `keys` and `values` are its own."""
    tile, channels, weights = scratch.tile, scratch.channels, scratch.weights[: len(keys)]
    for first in range(0, HEAD_SIZE, LANES):
        for step in range(CHUNK_STEPS):
            simd.store(tile, step, simd.load(queries, (step, column + first), LANES))
        vector_math.transpose(tile)
        for place in range(LANES):
            simd.store(channels, first + place, simd.load(tile, place, LANES) * _SCALE)
    _combine(channels, keys.T, weights)

    best, total = simd.splat(IMPOSSIBLE, LANES), simd.splat(single(0), LANES)
    for key in range(len(weights)):
        best = simd.maximum(best, simd.load(weights, key, LANES))
    for key in range(len(weights)):
        weight = vector_math.exp(simd.load(weights, key, LANES) - best)
        simd.store(weights, key, weight)
        total += weight

    _combine(weights, values, channels)
    inverse = 1.0 / total
    for first in range(0, HEAD_SIZE, LANES):
        for place in range(LANES):
            simd.store(tile, place, simd.load(channels, first + place, LANES) * inverse)
        vector_math.transpose(tile)
        for step in range(CHUNK_STEPS):
            simd.store(out, (step, column + first), simd.load(tile, step, LANES))
