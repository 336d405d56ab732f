"""Sums of tied mixtures in the log domain, in bytes, for SPAN senones at a time.

A scorer gives the best Gaussians of each stream as keys: a cost with COST_BITS binary places, whose low bits are
replaced by the Gaussian's number, so that maxima and minima alone do the sorting. Scores are rounded to 1 / STEPS, and

    log(e^a + e^b) = max(a, b, (a + b) / 2 + 0.75), to within 0.2.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, Record, Records, aligned_copy, aligned_zeros, frozen
from ...common.errors import ConfigError
from ...common.kernels import shuffles, simd
from ...common.kernels.decorators import inline
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES, add_costs
from ..mixtures import Tying
from .interface import TOP_N
from .tied_mixing import pack_weights

# Only the best of each GROUP of Gaussians competes for the TOP_N places.
GROUP = 4
SPAN, STEPS, COST_BITS = 64, 8, 16
MAX_GAUSSIANS, MAX_STREAMS, MAX_LEVELS = 1024, 8, 16
NO_KEY = 2**31 - 1
_HALF = SPAN // 2
_STEP_SHIFT = COST_BITS - (STEPS.bit_length() - 1)
# Two equal costs sum to so many steps less.
_EQUAL_GAIN = 6
_BYTE, _IN_EACH_BYTE = 255, 0x01010101
_LEAST_SCORE, _HIGHEST_SCORE = -30_000, 30_000
_UPPER_LANES = 0xFFFF0000

# Scratch: the best Gaussians of one stream of a codebook, for LANES frames.
_BEST = np.dtype(
    [
        ("place", np.uint32, (TOP_N, LANES)),  # where the Gaussian's weights start in a span
        ("excess", np.uint32, (TOP_N, LANES)),  # its cost above the best, in each of four bytes
        ("least", np.int32, (LANES,)),  # the cost of the best
    ]
)


class MixtureWeights(NamedTuple):
    codes: Array  # [spans, streams * Gaussians * row_bytes]
    first_span: Array  # [codebooks + 1]
    gaussians: int
    row_bytes: int
    # The score, in steps, of a cost of 0 in every stream.
    ceiling: int


def can_mix(tying: Tying, gaussians: int, top_n: int = TOP_N) -> bool:
    fits = TOP_N * GROUP <= gaussians <= MAX_GAUSSIANS and len(tying.stream_sizes) <= MAX_STREAMS
    return fits and top_n == TOP_N and not tying.is_continuous


def weight_costs(weights: Array) -> Array:
    costs = np.maximum(weights, np.exp(np.float32(-_BYTE / STEPS)))
    np.log(costs, out=costs)
    costs *= -STEPS
    return np.rint(costs, out=costs).astype(np.uint8)


def lay_out_weights(
    tying: Tying, codes: Array, ceiling: float, in_halves: bool = False
) -> tuple[MixtureWeights, Array]:
    """Also each senone's column. `codes`, [senones, streams, Gaussians], are costs, or levels for half a byte each."""
    if not can_mix(tying, codes.shape[2]):
        raise ConfigError(f"the integer scorer needs tied mixtures of {TOP_N * GROUP} to {MAX_GAUSSIANS} Gaussians")
    (rows, first_span), columns = pack_weights(tying, codes, SPAN)
    # The two halves of a span take turns, since `mix` parts even bytes from odd ones.
    packed = aligned_zeros(rows.shape, np.uint8)
    packed[..., ::2], packed[..., 1::2] = rows[..., :_HALF], rows[..., _HALF:]
    if in_halves:
        packed = aligned_copy(packed[..., :_HALF] | packed[..., _HALF:] << 4, np.uint8)
    flat = frozen(packed.reshape(len(packed), -1))
    return MixtureWeights(flat, first_span, codes.shape[2], packed.shape[3], round(STEPS * ceiling)), columns


def new_best(streams: int) -> Records:
    return aligned_zeros(streams, _BEST)


@inline
def ranked(key: Vector, keys: tuple[Vector, ...]) -> tuple[Vector, ...]:
    """The TOP_N least of `key` and `keys`, which are in order."""
    first, key = simd.minimum(key, keys[0]), simd.maximum(key, keys[0])
    second, key = simd.minimum(key, keys[1]), simd.maximum(key, keys[1])
    third, key = simd.minimum(key, keys[2]), simd.maximum(key, keys[2])
    return first, second, third, simd.minimum(key, keys[3])


@inline
def _in_steps(key: Vector) -> Vector:
    return (simd.maximum(key, 0) + (1 << _STEP_SHIFT - 1)) >> _STEP_SHIFT


@inline
def keep_best(weights: MixtureWeights, stream: int, keys: tuple[Vector, ...], best: Record) -> None:
    least = _in_steps(keys[0])
    simd.store(best.least, 0, least)
    for rank, key in enumerate(keys):
        excess = simd.minimum(_in_steps(key) - least, _BYTE) * _IN_EACH_BYTE
        row = simd.minimum(key & MAX_GAUSSIANS - 1, weights.gaussians - 1) + stream * weights.gaussians
        simd.store(best.excess, rank, simd.reinterpret(excess, np.uint32))
        simd.store(best.place, rank, simd.reinterpret(row * weights.row_bytes, np.uint32))


@inline
def _weighted(codes: Array, levels: Vector | None, span: int, best: Record, rank: int, frame: int) -> Vector:
    place = best.place[rank, frame]
    simd.prefetch(codes, (span + 1, place))
    if levels is None:
        costs = simd.load(codes, (span, place), SPAN)
    else:
        twice = simd.reinterpret(simd.repeat(simd.load(codes, (span, place), _HALF), SPAN), np.uint16)
        halves = simd.where(simd.mask_of_bits(np.uint32(_UPPER_LANES)), twice >> 4, twice)
        costs = shuffles.look_up(levels, simd.reinterpret(halves, np.uint8))
    return simd.add_saturated(costs, simd.reinterpret(simd.splat(best.excess[rank, frame], LANES), np.uint8))


@inline
def mix(weights: MixtureWeights, levels: Vector | None, codebook: int, bests: Records, out: Array) -> None:
    """Score a codebook's senones into `out`, [at most LANES frames, width]. `levels` are the costs of half bytes."""
    tops = simd.splat(np.int32(weights.ceiling), LANES)
    for stream in range(len(bests)):
        tops -= simd.load(bests[stream].least, 0, LANES)
    # The first stream's place now serves for the sum.
    simd.store(bests[0].least, 0, simd.minimum(simd.maximum(tops, _LEAST_SCORE), _HIGHEST_SCORE))
    for span in range(weights.first_span[codebook], weights.first_span[codebook + 1]):
        for frame in range(len(out)):
            # Adding pairs of bytes as they lie, and the odd ones again apart, is cheaper than widening each.
            pairs = odd = simd.splat(np.int16(0), _HALF)
            for stream in range(len(bests)):
                one = _weighted(weights.codes, levels, span, bests[stream], 0, frame)
                two = _weighted(weights.codes, levels, span, bests[stream], 1, frame)
                three = _weighted(weights.codes, levels, span, bests[stream], 2, frame)
                four = _weighted(weights.codes, levels, span, bests[stream], 3, frame)
                cost = add_costs(add_costs(one, two, _EQUAL_GAIN), add_costs(three, four, _EQUAL_GAIN), _EQUAL_GAIN)
                pairs, odd = pairs + simd.reinterpret(cost, np.int16), odd + (simd.reinterpret(cost, np.int16) >> 8)
            top = bests[0].least[frame]
            simd.store(out, (frame, span * SPAN), top - pairs + (odd << 8))
            simd.store(out, (frame, span * SPAN + _HALF), top - odd)
