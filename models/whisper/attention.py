"""Attention to the frames of a window, with both products in 8 bits. The encoder and the decoder both use it.

Frames are stored in chunks of 64. A chunk has its own scales, so chunks of different windows can stand side by side.
A query's weights have a scale for each chunk too: with one for all, the many small weights would round to nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, aligned_zeros, round_up, single
from ...common.kernels import simd
from ...common.kernels.decorators import inline
from ...common.kernels.simd import Vector
from ...common.kernels.tiles import BLOCK, LOWEST_BYTE, MAX_PAIR_SUM, STEP_BYTES, TILE_COLUMNS, TILE_ROWS, sum_tile
from ...common.kernels.vector_math import LANES, exp
from .config import HEAD

CHUNK = 64
# A chunk's keys, and its values, are each a square matrix of so many blocks and steps.
_BLOCKS, _STEPS = CHUNK // BLOCK, HEAD // STEP_BYTES
_KEY_SCALE, _KEY_OFFSET, _VALUE_SCALE, _VALUE_OFFSET = range(4)
# Any two values make a pair that is small enough.
_LARGEST_VALUE = MAX_PAIR_SUM // 2
_LARGEST_QUERY = 127
_LOG2_FULL_WEIGHT = math.log2(253)
_LOG2_E, _LN_2 = 1 / math.log(2), math.log(2)
# Adding this leaves a float's nearest integer in the low bits of the sum.
_ROUNDER = float(3 << 22)
_ROUNDER_BITS, _ONE_BITS = np.array([_ROUNDER, 1], np.float32).view(np.int32).tolist()
_MANTISSA = (1 << 23) - 1
# Adding this leaves an exponent there instead, with a float's bias, and with 9 bits after the point.
_FIXED_POINT_BITS = 14
_EXPONENT_SHIFT = float((1 << _FIXED_POINT_BITS) + 127)
_TINY = 1e-15


class Memory(NamedTuple):
    """Keys and values of some heads, or of one. Step `s` of a chunk's values holds its frames s, s + 16, and so on."""

    keys: Array  # int8 [heads, chunks * _BLOCKS, _STEPS, 64], packed for `sum_tile`
    values: Array
    factors: Array  # [heads, chunks, 4, 64]: a scale and an offset for each key, and for each channel of the values


class Scratch(NamedTuple):
    """For a tile of queries."""

    queries: Array
    query_scales: Array
    sums: Array
    scores: Array
    outputs: Array
    weights: Array  # bytes [chunks, queries, CHUNK]
    weight_totals: Array  # [queries, chunks, LANES], still to be added across the lanes
    peaks: Array  # [queries, chunks]: each chunk's best score, and later its share of the attention
    key: Array
    key_words: Array  # The same memory, as int32


def count_chunks(frames: int) -> int:
    return -(-frames // CHUNK)


def make_memory(heads: int, frames: int) -> Memory:
    chunks = count_chunks(frames)
    keys, values = aligned_zeros((2, heads, chunks * _BLOCKS, _STEPS, BLOCK * STEP_BYTES), np.int8)
    return Memory(keys, values, aligned_zeros((heads, chunks, 4, CHUNK), np.float32))


def some_heads(memory: Memory, first: int, count: int) -> Memory:
    return Memory(*(array[first : first + count] for array in memory))


def copy_chunks(source: Memory, target: Memory, first_chunk: int) -> None:
    for given, taken, size in zip(source, target, (_BLOCKS, _BLOCKS, 1), strict=True):
        taken[:, first_chunk * size :] = given[:, first_chunk * size :]


def make_scratch(frames: int) -> Scratch:
    chunks, key = count_chunks(frames), aligned_zeros(HEAD, np.int8)
    return Scratch(
        queries=aligned_zeros((TILE_ROWS, HEAD), np.uint8),
        query_scales=np.zeros(TILE_ROWS, np.float32),
        sums=aligned_zeros((TILE_ROWS, CHUNK), np.int32),
        scores=aligned_zeros((TILE_ROWS, CHUNK), np.float32),
        outputs=aligned_zeros((TILE_ROWS, HEAD), np.float32),
        weights=aligned_zeros((chunks, TILE_ROWS, CHUNK), np.uint8),
        weight_totals=aligned_zeros((TILE_ROWS, chunks, LANES), np.float32),
        peaks=aligned_zeros((TILE_ROWS, round_up(chunks, LANES)), np.float32),
        key=key,
        key_words=key.view(np.int32),
    )


@inline
def head_of(memory: Memory, head: int) -> Memory:
    return Memory(memory.keys[head], memory.values[head], memory.factors[head])


@inline
def _size(values: Vector) -> Vector:
    return simd.maximum(values, 0.0 - values)


@inline
def _low_byte(values: Vector) -> Vector:
    """The nearest integers, in the lowest byte of int32 lanes."""
    return simd.reinterpret(values + _ROUNDER, np.int32) & 0xFF


@inline
def _pack_key(key: Array, frame: int, blocks: Array, factors: Array, scratch: Scratch) -> None:
    largest = simd.splat(single(_TINY), LANES)
    for column in range(0, HEAD, LANES):
        some = simd.load(key, column, LANES)
        largest = simd.maximum(largest, simd.maximum(_size(some), _size(some + simd.rotate(some, 1))))
    # Rounding can add one to a pair's sum.
    scale = simd.largest(largest) / single(MAX_PAIR_SUM - 1)
    inverse, total = single(1) / scale, simd.splat(single(0), LANES)
    for column in range(0, HEAD, LANES):
        rounded = simd.multiply_add(simd.load(key, column, LANES), inverse, _ROUNDER)
        simd.store(scratch.key, column, simd.convert(simd.reinterpret(rounded, np.int32), np.int8))
        total += rounded - _ROUNDER
    for step in range(_STEPS):
        word = simd.reinterpret(simd.load(scratch.key_words, step, 1), np.int8)
        simd.store(blocks, (frame // BLOCK, step, frame % BLOCK * STEP_BYTES), word)
    factors[_KEY_SCALE, frame] = scale
    factors[_KEY_OFFSET, frame] = -single(128 + LOWEST_BYTE) * scale * simd.total(total)


@inline
def _pack_values(frames: Array, blocks: Array, factors: Array) -> None:
    for block in range(_BLOCKS):
        column, largest = HEAD + block * BLOCK, simd.splat(single(_TINY), LANES)
        for frame in range(len(frames)):
            largest = simd.maximum(largest, _size(simd.load(frames, (frame, column), LANES)))
        scales = largest / _LARGEST_VALUE
        inverses, total = 1.0 / scales, simd.splat(single(0), LANES)
        for step in range(_STEPS):
            words = simd.splat(np.int32(0), LANES)
            for byte in range(STEP_BYTES):
                frame = min(step + byte * _STEPS, len(frames) - 1)
                levels = simd.load(frames, (frame, column), LANES) * inverses
                words = words | (_low_byte(levels) << 8 * byte)
                total += (levels + _ROUNDER) - _ROUNDER
            simd.store(blocks, (block, step), simd.reinterpret(words, np.int8))
        simd.store(factors, (_VALUE_SCALE, block * BLOCK), scales)
        simd.store(factors, (_VALUE_OFFSET, block * BLOCK), total * -LOWEST_BYTE)


@inline
def pack_chunk(frames: Array, head: Memory, chunk: int, scratch: Scratch) -> None:
    """Store 1 to CHUNK frames, each a key and then a value. Those that are missing get no attention."""
    factors = head.factors[chunk]
    for frame in range(len(frames)):
        _pack_key(frames[frame], frame, head.keys[chunk * _BLOCKS :], factors, scratch)
    for frame in range(len(frames), CHUNK):
        factors[_KEY_SCALE, frame], factors[_KEY_OFFSET, frame] = 0, IMPOSSIBLE
    _pack_values(frames, head.values[chunk * _BLOCKS :], factors)


@inline
def _round_query(query: Array, place: int, scratch: Scratch) -> None:
    largest = simd.splat(single(_TINY), LANES)
    for column in range(0, HEAD, LANES):
        largest = simd.maximum(largest, _size(simd.load(query, column, LANES)))
    scale = simd.largest(largest) / single(_LARGEST_QUERY)
    scratch.query_scales[place] = scale * single(_LOG2_E)
    for column in range(0, HEAD, LANES):
        levels = simd.multiply_add(simd.load(query, column, LANES), single(1) / scale, 128 + LOWEST_BYTE)
        simd.store(scratch.queries, (place, column), simd.convert(_low_byte(levels), np.uint8))


@inline
def _multiply_chunk(left: Array, count: int, right: Array, chunk: int, sums: Array) -> None:
    for column in range(0, CHUNK, TILE_COLUMNS):
        sum_tile(left, 0, right, chunk * _BLOCKS + column // BLOCK, _STEPS, sums[:, column:], count)


@inline
def _find_peak(place: int, chunk: int, factors: Array, scratch: Scratch) -> None:
    """From one query's sums for a chunk to its scores, and the best of them."""
    best = simd.splat(IMPOSSIBLE, LANES)
    for column in range(0, CHUNK, LANES):
        sums = simd.convert(simd.load(scratch.sums, (place, column), LANES), np.float32)
        scales = simd.load(factors, (_KEY_SCALE, column), LANES)
        scores = simd.multiply_add(sums, scales, simd.load(factors, (_KEY_OFFSET, column), LANES))
        simd.store(scratch.scores, (place, column), scores)
        best = simd.maximum(scores, best) if column else scores
    scratch.peaks[place, chunk] = simd.largest(best)


@inline
def _powers_of_two(exponents: Vector) -> Vector:
    """Within 0.5 %, as the nearest integers plus _ROUNDER_BITS. The exponents have had _EXPONENT_SHIFT added."""
    # Moved up, their bits are those of a float that is right at whole exponents, and linear between them.
    bits = simd.reinterpret(simd.maximum(exponents, _EXPONENT_SHIFT - 4), np.int32) << _FIXED_POINT_BITS
    mantissas = simd.reinterpret((bits & _MANTISSA) | _ONE_BITS, np.float32)
    corrections = simd.multiply_add(simd.multiply_add(mantissas, 0.228579, -0.678916), mantissas, 1.446268)
    return simd.reinterpret(simd.multiply_add(simd.reinterpret(bits, np.float32), corrections, _ROUNDER), np.int32)


@inline
def _soften(place: int, chunk: int, scratch: Scratch) -> None:
    """From those scores to weights, of which the largest fills a byte."""
    scale = scratch.query_scales[place]
    shift = single(_EXPONENT_SHIFT + _LOG2_FULL_WEIGHT) - scratch.peaks[place, chunk] * scale
    words = total = simd.splat(np.int32(0), LANES)
    for byte in range(STEP_BYTES):
        exponents = simd.multiply_add(simd.load(scratch.scores, (place, byte * LANES), LANES), scale, shift)
        weights = _powers_of_two(exponents) - _ROUNDER_BITS
        words, total = words + (weights << 8 * byte), total + weights
    simd.store(scratch.weights, (chunk, place), simd.reinterpret(words, np.uint8) + LOWEST_BYTE)
    simd.store(scratch.weight_totals, (place, chunk), simd.convert(total, np.float32))


@inline
def _share_out(place: int, chunks: int, scratch: Scratch) -> None:
    """Replace each chunk's peak with what a unit of its weights is worth."""
    peaks, scale = scratch.peaks[place], scratch.query_scales[place] * single(_LN_2)
    best = peaks[0]
    for chunk in range(chunks):
        best = max(best, peaks[chunk])
    for chunk in range(0, chunks, LANES):
        simd.store(peaks, chunk, exp(simd.minimum(simd.load(peaks, chunk, LANES) - best, 0.0) * scale))
    total = simd.splat(single(0), LANES)
    for chunk in range(chunks):
        total = simd.multiply_add(simd.load(scratch.weight_totals, (place, chunk), LANES), peaks[chunk], total)
    inverse = single(1) / simd.total(total)
    for chunk in range(0, chunks, LANES):
        simd.store(peaks, chunk, simd.load(peaks, chunk, LANES) * inverse)


@inline
def _add_values(count: int, chunk: int, factors: Array, scratch: Scratch) -> None:
    scales, offsets = simd.load(factors, _VALUE_SCALE, HEAD), simd.load(factors, _VALUE_OFFSET, HEAD)
    for place in range(count):
        sums = simd.convert(simd.load(scratch.sums, place, HEAD), np.float32)
        values = (sums + offsets if LOWEST_BYTE else sums) * scales
        before = simd.load(scratch.outputs, place, HEAD)
        simd.store(scratch.outputs, place, simd.multiply_add(values, scratch.peaks[place, chunk], before))


@inline
def attend(rows: Array, left: int, head: Memory, scratch: Scratch) -> None:
    """Replace the queries of 1 to TILE_ROWS `rows`, which start at column `left`, with what they attend to."""
    count, chunks = len(rows), len(head.factors)
    for place in range(count):
        _round_query(rows[place, left:], place, scratch)
    for chunk in range(chunks):
        _multiply_chunk(scratch.queries, count, head.keys, chunk, scratch.sums)
        for place in range(count):
            _find_peak(place, chunk, head.factors[chunk], scratch)
        for place in range(count):
            _soften(place, chunk, scratch)
    for place in range(count):
        _share_out(place, chunks, scratch)
    simd.clear(scratch.outputs)
    for chunk in range(chunks):
        _multiply_chunk(scratch.weights[chunk], count, head.values, chunk, scratch.sums)
        _add_values(count, chunk, head.factors[chunk], scratch)
    for place in range(count):
        simd.store(rows, (place, left), simd.load(scratch.outputs, place, HEAD))


@inline
def add_last_weights(place: int, scratch: Scratch, out: Array) -> None:
    """Add to `out` the attention that one query of the last `attend` paid to each frame."""
    for chunk in range(len(scratch.weights)):
        words = simd.reinterpret(simd.load(scratch.weights, (chunk, place), CHUNK) - LOWEST_BYTE, np.int32)
        for byte in range(STEP_BYTES):
            frame, weights = chunk * CHUNK + byte * LANES, simd.convert((words >> 8 * byte) & 0xFF, np.float32)
            before = simd.load(out, frame, LANES)
            simd.store(out, frame, simd.multiply_add(weights, scratch.peaks[place, chunk], before))
