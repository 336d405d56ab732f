"""Matrix products in 8 bits: weights have a scale for each output, and inputs a scale and a zero for each row.

    weights = pack(matrix, biases)
    rows = make_rows(capacity, width)
    quantise(values[:count], rows)
    multiply(rows, weights, out[:count], STORE)

The kernels may be called from Python or from other kernels. Their arrays are contiguous float32, and need no padding.
A row's result does not depend on the rows that come with it.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import CACHE_LINE, Array, aligned_copy, aligned_zeros, round_up, signed, single
from ...common.kernels import simd, tiles
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.tails import load_some, store_some
from ...common.kernels.tiles import BLOCK, STEP_BYTES, TILE_COLUMNS, TILE_ROWS, WIDEST_TILE, sum_tile
from ...common.kernels.vector_math import LANES
from .layers import gelu

# What `multiply` does with a result. numba would compile it anew for each plain int.
STORE, ADD, GELU = map(signed, range(3))
# Rows are taken in batches that stay in the second-level cache while all the weights pass by.
_BATCH_BYTES = 384 << 10
# Smaller ranges would have scales whose inverses overflow.
_LEAST_RANGE = 1e-30


class Weights(NamedTuple):
    """A packed matrix. Outputs are padded to WIDEST_TILE; the layout is the same for every CPU."""

    codes: Array  # int8 [blocks, steps, BLOCK * STEP_BYTES]
    scales: Array
    totals: Array  # The sum of each output's weights, which a row's offset multiplies
    biases: Array


class Rows(NamedTuple):
    """One thread's quantised inputs: a value is `code * scale + offset`."""

    codes: Array
    scales: Array
    offsets: Array
    sums: Array  # Scratch for one tile


def _largest_pair_sums(matrix: Array) -> Array:
    return np.abs(matrix[:, :-1:2] + matrix[:, 1::2]).max(axis=1, initial=0)


def quantise_weights(matrix: Array) -> tuple[Array, Array]:
    """The int8 codes and the scales for `matrix`, [outputs, inputs], which `pack_quantised` takes without loss."""
    matrix = np.asarray(matrix, np.float32)
    # Rounding can add one to a pair's sum.
    scales = np.maximum(np.abs(matrix).max(axis=1), _largest_pair_sums(matrix)) / np.float32(tiles.MAX_PAIR_SUM - 1)
    scales = np.maximum(scales, np.float32(_LEAST_RANGE))
    return np.rint(matrix / scales[:, None]).astype(np.int8), scales


def pack(matrix: Array, biases: Array | None = None) -> Weights:
    """Weights from floats, [outputs, inputs]."""
    return pack_quantised(*quantise_weights(matrix), biases)


def pack_quantised(codes: Array, scales: Array, biases: Array | None = None) -> Weights:
    """Weights from int8 [outputs, inputs] and their scales. Outputs that could saturate are rounded again."""
    outputs, inputs = codes.shape
    padded = np.zeros((round_up(outputs, WIDEST_TILE), round_up(inputs, STEP_BYTES)), np.int8)
    padded[:outputs, :inputs] = codes
    floats = np.zeros((3, len(padded)), np.float32)
    floats[0, :outputs] = scales
    too_large = np.flatnonzero(_largest_pair_sums(padded.astype(np.int16)) > tiles.MAX_PAIR_SUM)
    padded[too_large], floats[0, too_large] = quantise_weights(padded[too_large] * floats[0, too_large, None])
    floats[1] = padded.sum(axis=1, dtype=np.int32) * floats[0]
    floats[2, :outputs] = 0 if biases is None else biases
    blocks = padded.view(np.int32).reshape(len(padded) // BLOCK, BLOCK, -1).transpose(0, 2, 1)
    return Weights(aligned_copy(blocks, np.int32).view(np.int8), *aligned_copy(floats, np.float32))


def make_rows(capacity: int, width: int) -> Rows:
    """Room for up to `capacity` rows of up to `width` values."""
    codes = aligned_zeros((capacity, round_up(width, CACHE_LINE)), np.uint8)
    scales, offsets = np.zeros((2, capacity), np.float32)
    return Rows(codes, scales, offsets, aligned_zeros((TILE_ROWS, TILE_COLUMNS), np.int32))


@inline
def quantise_row(values: Array, rows: Rows, row: int) -> None:
    """Spread the range of `values` over a byte. Zero stays exact, since most of what GELU gives is near it."""
    low = high = simd.splat(single(0), LANES)
    for column in range(0, len(values), LANES):
        some = load_some(values, column, 0.0)
        low, high = simd.minimum(low, some), simd.maximum(high, some)
    below = simd.largest(0.0 - low)
    scale = max(simd.largest(high) + below, single(_LEAST_RANGE)) / single(254)
    inverse = single(1) / scale
    zero = single(math.ceil(below * inverse))
    rows.scales[row], rows.offsets[row] = scale, -(zero + single(tiles.LOWEST_BYTE)) * scale
    codes = rows.codes[row]
    for column in range(0, len(values), LANES):
        levels = simd.multiply_add(load_some(values, column, 0.0), inverse, zero + single(0.5))
        simd.store(codes, column, simd.convert(simd.convert(levels, np.int32) + tiles.LOWEST_BYTE, np.uint8))


@kernel
def quantise(values: Array, rows: Rows) -> None:
    """Put `values`, [count, inputs], in the first of `rows`."""
    if len(values) > len(rows.codes) or values.shape[1] > rows.codes.shape[1]:
        raise ValueError("the values do not fit the rows")
    for row in range(len(values)):
        quantise_row(values[row], rows, row)


@inline
def finish_tile(rows: Rows, first: int, count: int, weights: Weights, left: int, out: Array, action: int) -> None:
    for column in range(left, min(left + TILE_COLUMNS, out.shape[1]), LANES):
        scales, totals = simd.load(weights.scales, column, LANES), simd.load(weights.totals, column, LANES)
        biases = simd.load(weights.biases, column, LANES)
        for place in range(count):
            row = np.uint64(first + place)
            sums = simd.convert(simd.load(rows.sums, (place, column - left), LANES), np.float32)
            result = simd.multiply_add(totals, rows.offsets[row], biases)
            result = simd.multiply_add(sums, scales * rows.scales[row], result)
            if action == GELU:
                result = gelu(result)
            elif action == ADD:
                result += load_some(out[row], column, 0.0)
            store_some(out[row], column, result)


@kernel
def multiply(rows: Rows, weights: Weights, out: Array, action: int) -> None:
    """The first `len(out)` of `rows` times the weights, plus the biases: STORE it, ADD it, or store its GELU."""
    steps = weights.codes.shape[1]
    if len(out) > len(rows.codes) or out.shape[1] > len(weights.scales) or steps * STEP_BYTES > rows.codes.shape[1]:
        raise ValueError("the shapes of a product do not match")
    batch = (_BATCH_BYTES // (steps * STEP_BYTES * TILE_ROWS) + 1) * TILE_ROWS
    for start in range(0, len(out), batch):
        stop = min(start + batch, len(out))
        # Each tile fetches its share of the next columns' weights, which come from memory.
        tile_count = (stop - start + TILE_ROWS - 1) // TILE_ROWS
        share = (steps * TILE_COLUMNS // BLOCK + tile_count - 1) // tile_count
        for left in range(0, out.shape[1], TILE_COLUMNS):
            fetched = 0
            for first in range(start, stop, TILE_ROWS):
                count = min(TILE_ROWS, stop - first)
                for step in range(fetched, fetched + share):
                    simd.prefetch(weights.codes, ((left + TILE_COLUMNS) // BLOCK, step))
                fetched += share
                sum_tile(rows.codes, first, weights.codes, left // BLOCK, steps, rows.sums, count)
                finish_tile(rows, first, count, weights, left, out, action)
