"""Tied mixtures in integers: the baseline's model and formula, in a third of the time.

A Gaussian's cost is  c + sum over dimensions of (a * x^2 + b * x),  and one 16-bit multiply-add takes a
dimension for 16 frames. Mixtures are then summed in the log domain, for 64 senones at a time, in bytes.

It departs from the exact sum in four ways, which together cost no measurable accuracy:
- Features are clipped, and the narrowest Gaussians widened, so that no sum can overflow.
- Only the best of each GROUP of Gaussians competes for the TOP_N places.
- Scores are rounded to 1 / STEPS.
- log(e^a + e^b) = max(a, b, (a + b) / 2 + 0.75), to within 0.2.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, aligned_copy, aligned_zeros, frozen
from ...common.errors import ConfigError
from ...common.kernels import simd
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES, add_costs
from ..mixtures import Mixtures, Tying
from .interface import ScoreBlock, Scorer
from .tied_mixing import pack_weights

TOP_N, GROUP, SPAN, STEPS = 4, 4, 64, 8
MAX_GAUSSIANS, MAX_STREAMS = 1024, 8
# Features are in the model's standard deviations from its mean, up to this many.
REACH = 8.0
# Fixed-point places: of x, of x squared, and of a Gaussian's cost, which must stay below 2^31.
_LINEAR_BITS, _SQUARE_BITS, _COST_BITS = 10, 8, 16
_MOST_COST, _MOST_PRECISION, _ABSENT_COST = 30_000, 30, 32_000
_STEP_SHIFT = _COST_BITS - (STEPS.bit_length() - 1)
_EQUAL_GAIN = 6
_BYTE, _IN_EACH_BYTE = 255, 0x01010101
_LEAST_SCORE, _HIGHEST_SCORE = -30_000, 30_000
_BLOCKS = 2


class _Gaussians(NamedTuple):
    centre: Array  # [dimensions], as is the next
    scale: Array
    first_dimension: Array  # [streams + 1]
    terms: Array  # [codebooks, groups, dimensions, GROUP]: b and a, as the halves of an int32
    constants: Array  # [codebooks, streams, groups, GROUP]
    # The score, in steps, of a cost of 0 in every stream.
    ceiling: int


class _Best(NamedTuple):
    """Scratch: the best Gaussians of one codebook, for a block of frames."""

    row: Array  # [streams, TOP_N, LANES]: the Gaussian's row of weights, counted through all streams
    excess: Array  # the same shape: its cost above the stream's best, in each of four bytes
    score: Array  # [LANES]: of each stream's best, summed


def suits(tying: Tying, means: Array) -> bool:
    fits = TOP_N * GROUP <= means.shape[1] <= MAX_GAUSSIANS and len(tying.stream_sizes) <= MAX_STREAMS
    return fits and not tying.is_continuous


def weight_costs(weights: Array) -> Array:
    costs = np.maximum(weights, np.exp(np.float32(-_BYTE / STEPS)))
    np.log(costs, out=costs)
    costs *= -STEPS
    return np.rint(costs, out=costs).astype(np.uint8)


def standardised(tying: Tying, means: Array, variances: Array) -> tuple[Array, Array, Array, Array]:
    """The features' centre and scale, and in those units the means and the half precisions that are used."""
    centre, scale = means.mean(axis=(0, 1)), 1 / np.sqrt(means.var(axis=(0, 1)) + variances.mean(axis=(0, 1)))
    means = np.clip((means - centre) * scale, -REACH, REACH)
    stream_size = np.repeat(tying.stream_sizes, tying.stream_sizes).astype(np.float32)
    most = np.minimum(_MOST_COST / (stream_size * (REACH + np.abs(means)) ** 2), _MOST_PRECISION)
    return centre, scale, means, np.clip(0.5 / (variances * scale**2), 2.0 ** (_SQUARE_BITS - _COST_BITS), most)


def _pack_gaussians(tying: Tying, means: Array, variances: Array) -> _Gaussians:
    centre, scale, means, precisions = standardised(tying, means, variances)
    square_unit, linear_unit = 2.0 ** (_COST_BITS - _SQUARE_BITS), 2.0 ** (_COST_BITS - _LINEAR_BITS)
    a = np.rint(precisions * square_unit) / square_unit
    b = np.rint(-2 * a * means * linear_unit) / linear_unit
    starts = [stream.start for stream in tying.streams]
    heights = np.add.reduceat(0.5 * np.log(a * scale**2 / np.pi), starts, axis=2)
    # The constant is that of the rounded terms, so the rounding only moves and widens a Gaussian a little.
    constants = np.add.reduceat(b * b / (4 * a), starts, axis=2) + heights.max(axis=(0, 1)) - heights
    pairs = np.stack([b * linear_unit, a * square_unit], axis=-1).astype(np.int16).view(np.int32)[..., 0]

    def grouped(table: Array, absent: int) -> Array:
        padded = np.pad(table, ((0, 0), (0, -table.shape[1] % GROUP), (0, 0)), constant_values=absent)
        return padded.reshape(len(table), -1, GROUP, table.shape[2])

    return _Gaussians(
        centre=frozen(centre, np.float32),
        scale=frozen(scale, np.float32),
        first_dimension=frozen([*starts, tying.dimensions], np.int64),
        terms=aligned_copy(grouped(pairs, 0).transpose(0, 1, 3, 2), np.int32),
        constants=frozen(grouped(constants, _ABSENT_COST).transpose(0, 3, 1, 2) * 2.0**_COST_BITS, np.int32),
        ceiling=round(STEPS * float(heights.max(axis=(0, 1)).sum())),
    )


class IntegerScorer(Scorer):
    row_type, unit = np.int16, 1 / STEPS

    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        mixtures = self.expand(tying, parameters)
        self._lay_out(tying, mixtures.means, mixtures.variances, weight_costs(mixtures.weights), top_n)

    def _lay_out(self, tying: Tying, means: Array, variances: Array, costs: Array, top_n: int) -> None:
        if not suits(tying, means):
            raise ConfigError(f"the integer scorer needs tied mixtures of {TOP_N * GROUP} to {MAX_GAUSSIANS} Gaussians")
        if top_n not in (0, TOP_N):
            raise ConfigError(f"the integer scorer always takes the top {TOP_N} Gaussians; leave out 'top_n'")
        self._gaussians = _pack_gaussians(tying, means, variances)
        self._weights, self.columns = pack_weights(tying, costs, SPAN)
        self.width = len(self._weights.codes) * SPAN
        self.model_bytes = sum(np.asarray(field).nbytes for field in (*self._gaussians, *self._weights))

    @classmethod
    def expand(cls, tying: Tying, parameters: Mapping[str, Array]) -> Mixtures:
        return Mixtures.from_arrays(tying, parameters)

    def start(self) -> ScoreBlock:
        gaussians, (codes, first_span) = self._gaussians, self._weights
        blocks = aligned_zeros((_BLOCKS, len(gaussians.centre), LANES), np.int32)
        shape = (codes.shape[1], TOP_N, LANES)
        best = _Best(aligned_zeros(shape, np.int32), aligned_zeros(shape, np.int32), aligned_zeros(LANES, np.int32))
        return lambda features, out: _score(gaussians, codes, first_span, features, blocks, best, out)


@inline
def _spread_frames(gaussians: _Gaussians, features: Array, first: int, block: Array) -> None:
    """Put x and its square, as the halves of an int32, into the lanes of `block`, [dimensions, LANES]."""
    for lane in range(LANES):
        frame = features[min(first + lane, len(features) - 1)]
        for dimension in range(len(block)):
            block[dimension, lane] = np.float32(frame[dimension]).view(np.int32)
    for dimension in range(len(block)):
        x = simd.reinterpret(simd.load(block, dimension, LANES), np.float32)
        x = simd.minimum(simd.maximum((x - gaussians.centre[dimension]) * gaussians.scale[dimension], -REACH), REACH)
        linear = simd.convert(simd.multiply_add(x, 1 << _LINEAR_BITS, 0x10000 + 0.5), np.int32) & 0xFFFF
        square = simd.convert(simd.multiply_add(x * x, 1 << _SQUARE_BITS, 0.5), np.int32)
        simd.store(block, dimension, square << 16 | linear)


@inline
def _find_best(gaussians: _Gaussians, codebook: int, stream: int, block: Array) -> tuple[Vector, ...]:
    """Each frame's TOP_N least costs, in order. Their low bits are replaced by the Gaussians' numbers."""
    start, stop = gaussians.first_dimension[stream], gaussians.first_dimension[stream + 1]
    high_bits = ~(MAX_GAUSSIANS - 1)
    first = second = third = fourth = simd.splat(np.int32(2**31 - 1), LANES)
    for group in range(gaussians.terms.shape[1]):
        constants, terms = gaussians.constants[codebook, stream, group], gaussians.terms[codebook, group]
        one, two = simd.splat(constants[0], LANES), simd.splat(constants[1], LANES)
        three, four = simd.splat(constants[2], LANES), simd.splat(constants[3], LANES)
        for dimension in range(start, stop):
            x, pairs = simd.load(block, dimension, LANES), terms[np.uint64(dimension)]
            one, two = one + simd.dot_halves(x, pairs[0]), two + simd.dot_halves(x, pairs[1])
            three, four = three + simd.dot_halves(x, pairs[2]), four + simd.dot_halves(x, pairs[3])
        key = simd.minimum(one & high_bits, two & high_bits | 1)
        key = simd.minimum(key, simd.minimum(three & high_bits | 2, four & high_bits | 3)) | group * GROUP
        first, key = simd.minimum(key, first), simd.maximum(key, first)
        second, key = simd.minimum(key, second), simd.maximum(key, second)
        third, key = simd.minimum(key, third), simd.maximum(key, third)
        fourth = simd.minimum(key, fourth)
    return first, second, third, fourth


@inline
def _choose_gaussians(gaussians: _Gaussians, codebook: int, block: Array, span_codes: Array, best: _Best) -> None:
    size, score = span_codes.shape[1], simd.splat(np.int32(gaussians.ceiling), LANES)
    for stream in range(len(best.row)):
        keys = _find_best(gaussians, codebook, stream, block)
        least = (simd.maximum(keys[0], 0) + (1 << _STEP_SHIFT - 1)) >> _STEP_SHIFT
        score -= least
        for rank, key in enumerate(keys):
            cost = (simd.maximum(key, 0) + (1 << _STEP_SHIFT - 1)) >> _STEP_SHIFT
            simd.store(best.excess, (stream, rank), simd.minimum(cost - least, _BYTE) * _IN_EACH_BYTE)
            gaussian = simd.minimum(key & MAX_GAUSSIANS - 1, size - 1)
            simd.store(best.row, (stream, rank), gaussian + stream * size)
    simd.store(best.score, 0, simd.minimum(simd.maximum(score, _LEAST_SCORE), _HIGHEST_SCORE))


@inline
def _weighted(codes: Array, span: int, best: _Best, stream: int, rank: int, frame: int) -> Vector:
    row = best.row[stream, rank, frame]
    simd.prefetch(codes, (span + 1, 0, row))
    excess = simd.reinterpret(simd.splat(best.excess[stream, rank, frame], LANES), np.uint8)
    return simd.add_saturated(simd.load(codes, (span, 0, row), SPAN), excess)


@inline
def _mix(codes: Array, span: int, best: _Best, out: Array) -> None:
    for frame in range(len(out)):
        score = simd.splat(np.int16(best.score[frame]), SPAN)
        for stream in range(len(best.row)):
            one = _weighted(codes, span, best, stream, 0, frame)
            two = _weighted(codes, span, best, stream, 1, frame)
            three = _weighted(codes, span, best, stream, 2, frame)
            four = _weighted(codes, span, best, stream, 3, frame)
            cost = add_costs(add_costs(one, two, _EQUAL_GAIN), add_costs(three, four, _EQUAL_GAIN), _EQUAL_GAIN)
            score -= simd.convert(cost, np.int16)
        simd.store(out, (frame, span * SPAN), score)


@kernel
def _score(
    gaussians: _Gaussians, codes: Array, first_span: Array, features: Array, blocks: Array, best: _Best, out: Array
) -> None:
    for first in range(0, len(features), len(blocks) * LANES):
        filled = min(len(blocks), (len(features) - first + LANES - 1) // LANES)
        for block in range(filled):
            _spread_frames(gaussians, features, first + block * LANES, blocks[block])
        for codebook in range(len(first_span) - 1):
            for block in range(filled):
                _choose_gaussians(gaussians, codebook, blocks[block], codes[first_span[codebook]], best)
                for span in range(first_span[codebook], first_span[codebook + 1]):
                    _mix(codes, span, best, out[first + block * LANES :][:LANES])
