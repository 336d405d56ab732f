"""One head of softmax attention, with both products in 16-bit integers.

Scales are chosen so that no sum can overflow: queries and keys by their lengths, and values by the sum of their sizes.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, aligned_zeros, round_up, single
from ...common.kernels import simd
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.simd import Vector
from ...common.kernels.tiles import BLOCK, TILE_COLUMNS, TILE_ROWS, sum_tile
from ...common.kernels.vector_math import LANES, exp
from .parts import MAX_FRAMES

_LARGEST_CODE = 32000
# The code of a query's largest weight.
_FULL_WEIGHT = 16000
_VALUE_BUDGET = (1 << 31) // (_FULL_WEIGHT + 1) - MAX_FRAMES
_TINY = 1e-15


class Scratch(NamedTuple):
    queries: Array  # One tile of them
    keys: Array  # Packed for `sum_tile`, with frames as columns
    key_pairs: Array  # The same memory, as int32
    values: Array  # Packed with frames as steps
    value_scales: Array
    row: Array  # One key
    row_pairs: Array
    scores: Array  # This and the rest are for that tile
    weights: Array
    totals: Array
    sums: Array


def make_scratch(size: int) -> Scratch:
    """For heads of `size` values, a multiple of LANES."""
    keys = aligned_zeros((MAX_FRAMES // BLOCK, size // 2, 2 * BLOCK), np.int16)
    row = aligned_zeros(size, np.int16)
    # The extra vector keeps rows, and blocks, out of each other's cache sets.
    longest = MAX_FRAMES + 2 * LANES
    return Scratch(
        queries=aligned_zeros((TILE_ROWS, size), np.int16),
        keys=keys,
        key_pairs=keys.view(np.int32),
        values=aligned_zeros((round_up(size, TILE_COLUMNS) // BLOCK, longest // 2, 2 * BLOCK), np.int16),
        value_scales=aligned_zeros(size, np.float32),
        row=row,
        row_pairs=row.view(np.int32),
        scores=aligned_zeros((TILE_ROWS, longest), np.int32),
        weights=aligned_zeros((TILE_ROWS, longest), np.int16),
        totals=np.zeros(TILE_ROWS, np.float32),
        sums=aligned_zeros((TILE_ROWS, TILE_COLUMNS), np.int32),
    )


@inline
def _rounded(values: Vector) -> Vector:
    """The nearest integers, in the low 16 bits of int32 lanes."""
    return simd.reinterpret(values + float(3 << 22), np.int32) & 0xFFFF


@inline
def _longest(inputs: Array, first: int, size: int) -> float:
    """The greatest length of any row's `size` values from column `first`."""
    longest = single(_TINY)
    for frame in range(len(inputs)):
        squares = simd.splat(single(0), LANES)
        for column in range(first, first + size, LANES):
            some = simd.load(inputs, (frame, column), LANES)
            squares = simd.multiply_add(some, some, squares)
        longest = max(longest, simd.total(squares))
    return math.sqrt(longest)


@inline
def _round_row(values: Array, factor: float, out: Array) -> None:
    for column in range(0, len(out), LANES):
        simd.store(out, column, simd.convert(_rounded(simd.load(values, column, LANES) * factor), np.int16))


@inline
def _pack_keys(inputs: Array, size: int, factor: float, padded: int, scratch: Scratch) -> None:
    """The padding repeats the last key, so that it changes no maximum."""
    for frame in range(padded):
        _round_row(inputs[min(frame, len(inputs) - 1), size:], factor, scratch.row)
        block, column = scratch.key_pairs[frame // BLOCK], frame % BLOCK
        for step in range(size // 2):
            block[step, column] = scratch.row_pairs[step]


@inline
def _pack_values(inputs: Array, size: int, scratch: Scratch) -> None:
    for column in range(0, size, LANES):
        source = 2 * size + column
        largest = total = simd.splat(single(_TINY), LANES)
        for frame in range(len(inputs)):
            some = simd.load(inputs, (frame, source), LANES)
            some = simd.maximum(some, 0.0 - some)
            largest, total = simd.maximum(largest, some), total + some
        scales = simd.maximum(largest / _LARGEST_CODE, total / _VALUE_BUDGET)
        simd.store(scratch.value_scales, column, scales)
        factors = 1.0 / scales
        for frame in range(0, len(inputs), 2):
            pairs = _rounded(simd.load(inputs, (frame, source), LANES) * factors)
            if frame + 1 < len(inputs):
                pairs = pairs | (_rounded(simd.load(inputs, (frame + 1, source), LANES) * factors) << 16)
            simd.store(scratch.values, (column // BLOCK, frame // 2), simd.reinterpret(pairs, np.int16))


@inline
def _soften(scores: Array, frames: int, scale: float, weights: Array) -> float:
    """Turn scores into weights, and give the weights' sum."""
    best = simd.load(scores, 0, LANES)
    for frame in range(LANES, frames, LANES):
        best = simd.maximum(best, simd.load(scores, frame, LANES))
    top, total = simd.largest(best), simd.splat(np.int32(0), LANES)
    for frame in range(0, frames, LANES):
        logs = simd.convert(simd.load(scores, frame, LANES) - top, np.float32) * scale
        codes = simd.convert(simd.multiply_add(exp(logs), _FULL_WEIGHT, 0.5), np.int32)
        simd.store(weights, frame, simd.convert(codes, np.int16))
        total += codes
    padding = -frames % LANES
    return simd.total(simd.convert(total, np.float32)) - single(padding * weights[frames - 1])


@kernel
def attend(inputs: Array, scratch: Scratch, out: Array, first_column: int) -> None:
    """Each of 1 to MAX_FRAMES rows of `inputs` is a query, a key and a value. Fill `out` from `first_column`."""
    frames, size = len(inputs), len(scratch.row)
    query_factor = single(_LARGEST_CODE) / _longest(inputs, 0, size)
    key_factor = single(_LARGEST_CODE) / _longest(inputs, size, size)
    scale = single(1) / query_factor / key_factor
    _pack_keys(inputs, size, key_factor, frames + -frames % LANES, scratch)
    _pack_values(inputs, size, scratch)
    for first in range(0, frames, TILE_ROWS):
        count = min(TILE_ROWS, frames - first)
        for place in range(count):
            _round_row(inputs[first + place], query_factor, scratch.queries[place])
        for left in range(0, frames, TILE_COLUMNS):
            sum_tile(scratch.queries, 0, scratch.keys, left // BLOCK, size // 2, scratch.scores[:, left:], count)
        for place in range(count):
            scratch.totals[place] = _soften(scratch.scores[place], frames, scale, scratch.weights[place])
        for left in range(0, size, TILE_COLUMNS):
            sum_tile(scratch.weights, 0, scratch.values, left // BLOCK, (frames + 1) // 2, scratch.sums, count)
            for place in range(count):
                inverse = single(1) / scratch.totals[place]
                for column in range(left, min(left + TILE_COLUMNS, size), LANES):
                    sums = simd.convert(simd.load(scratch.sums, (place, column - left), LANES), np.float32)
                    scales = simd.load(scratch.value_scales, column, LANES) * inverse
                    simd.store(out, (first + place, first_column + column), sums * scales)
