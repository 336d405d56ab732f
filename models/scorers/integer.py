"""Tied mixtures in integers: the baseline's model and formula, in a third of the time.

A Gaussian's cost is  c + sum over dimensions of (a * x^2 + b * x),  and one 16-bit multiply-add takes a
dimension for 16 frames. Features are clipped, and the narrowest Gaussians widened, so that no sum can overflow.
Together with the short cuts of `integer_mixing`, that costs no measurable accuracy.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, Records, aligned_copy, aligned_zeros, frozen
from ...common.errors import ConfigError
from ...common.kernels import simd
from ...common.kernels.decorators import inline, kernel, specialised
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES
from ..mixtures import Mixtures, Tying
from . import integer_mixing as mixing
from .gaussians import spread_blocks
from .integer_mixing import COST_BITS, GROUP, MAX_GAUSSIANS, NO_KEY, SPAN, STEPS, MixtureWeights
from .interface import TOP_N, ScoreBlock, Scorer, array_bytes

# Features are in the model's standard deviations from its mean, up to this many.
_REACH = 8.0
# Fixed-point places of x and of x squared. A Gaussian's cost must stay below 2^31.
_LINEAR_BITS, _SQUARE_BITS = 10, 8
_MOST_COST, _MOST_PRECISION, _ABSENT_COST = 30_000, 30, 32_000
_BLOCKS = 2


class _Gaussians(NamedTuple):
    centre: Array  # [dimensions], as is the next
    scale: Array
    first_dimension: Array  # [streams + 1]
    terms: Array  # [codebooks, groups, dimensions, GROUP]: b and a, as the halves of an int32
    constants: Array  # [codebooks, streams, groups, GROUP]


def _standardised(tying: Tying, means: Array, variances: Array) -> tuple[Array, Array, Array, Array]:
    """The features' centre and scale, and in those units the means and the half precisions that are used."""
    centre, scale = means.mean(axis=(0, 1)), 1 / np.sqrt(means.var(axis=(0, 1)) + variances.mean(axis=(0, 1)))
    means = np.clip((means - centre) * scale, -_REACH, _REACH)
    stream_size = np.repeat(tying.stream_sizes, tying.stream_sizes).astype(np.float32)
    most = np.minimum(_MOST_COST / (stream_size * (_REACH + np.abs(means)) ** 2), _MOST_PRECISION)
    return centre, scale, means, np.clip(0.5 / (variances * scale**2), 2.0 ** (_SQUARE_BITS - COST_BITS), most)


def _pack_gaussians(tying: Tying, means: Array, variances: Array) -> tuple[_Gaussians, float]:
    """Also the log density that a cost of 0 in every stream stands for."""
    centre, scale, means, precisions = _standardised(tying, means, variances)
    square_unit, linear_unit = 2.0 ** (COST_BITS - _SQUARE_BITS), 2.0 ** (COST_BITS - _LINEAR_BITS)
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

    gaussians = _Gaussians(
        centre=frozen(centre, np.float32),
        scale=frozen(scale, np.float32),
        first_dimension=frozen([*starts, tying.dimensions], np.int64),
        terms=aligned_copy(grouped(pairs, 0).transpose(0, 1, 3, 2), np.int32),
        constants=frozen(grouped(constants, _ABSENT_COST).transpose(0, 3, 1, 2) * 2.0**COST_BITS, np.int32),
    )
    return gaussians, float(heights.max(axis=(0, 1)).sum())


class IntegerScorer(Scorer):
    row_type, unit = np.int16, 1 / STEPS

    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        mixtures = self.expand(tying, parameters)
        self._lay_out(tying, mixtures.means, mixtures.variances, mixing.weight_costs(mixtures.weights), top_n)

    def _lay_out(self, tying: Tying, means: Array, variances: Array, costs: Array, top_n: int) -> None:
        self._gaussians, ceiling = _pack_gaussians(tying, means, variances)
        self._weights, self.columns = mixing.lay_out_weights(tying, costs, ceiling)
        if top_n not in (0, TOP_N):
            raise ConfigError(f"the integer scorer always takes the top {TOP_N} Gaussians; leave out 'top_n'")
        self.width, self.model_bytes = len(self._weights.codes) * SPAN, array_bytes(self._gaussians, self._weights)

    @classmethod
    def expand(cls, tying: Tying, parameters: Mapping[str, Array]) -> Mixtures:
        return Mixtures.from_arrays(tying, parameters)

    def start(self) -> ScoreBlock:
        gaussians, weights, score = self._gaussians, self._weights, specialised(_score)
        frames = aligned_zeros((_BLOCKS, len(gaussians.centre), LANES), np.float32)
        powers, bests = frames.view(np.int32), mixing.new_best(gaussians.constants.shape[1])
        return lambda features, out: score(gaussians, weights, frozen(features, np.float32), frames, powers, bests, out)


@inline
def _to_powers(gaussians: _Gaussians, frames: Array, powers: Array) -> None:
    """x and its square, as the halves of an int32. The two arrays, [dimensions, LANES], share their memory."""
    for dimension in range(len(frames)):
        x = (simd.load(frames, dimension, LANES) - gaussians.centre[dimension]) * gaussians.scale[dimension]
        x = simd.minimum(simd.maximum(x, -_REACH), _REACH)
        linear = simd.convert(simd.multiply_add(x, 1 << _LINEAR_BITS, 0x10000 + 0.5), np.int32) & 0xFFFF
        square = simd.convert(simd.multiply_add(x * x, 1 << _SQUARE_BITS, 0.5), np.int32)
        simd.store(powers, dimension, square << 16 | linear)


@inline
def _find_best(gaussians: _Gaussians, codebook: int, stream: int, powers: Array) -> tuple[Vector, ...]:
    """Each frame's TOP_N least keys, in order."""
    start, stop = gaussians.first_dimension[stream], gaussians.first_dimension[stream + 1]
    high_bits, none = ~(MAX_GAUSSIANS - 1), simd.splat(np.int32(NO_KEY), LANES)
    keys = (none, none, none, none)
    for group in range(gaussians.terms.shape[1]):
        constants, terms = gaussians.constants[codebook, stream, group], gaussians.terms[codebook, group]
        one, two = simd.splat(constants[0], LANES), simd.splat(constants[1], LANES)
        three, four = simd.splat(constants[2], LANES), simd.splat(constants[3], LANES)
        for dimension in range(start, stop):
            x, pairs = simd.load(powers, dimension, LANES), terms[np.uint64(dimension)]
            one, two = one + simd.dot_halves(x, pairs[0]), two + simd.dot_halves(x, pairs[1])
            three, four = three + simd.dot_halves(x, pairs[2]), four + simd.dot_halves(x, pairs[3])
        key = simd.minimum(one & high_bits, two & high_bits | 1)
        key = simd.minimum(key, simd.minimum(three & high_bits | 2, four & high_bits | 3))
        keys = mixing.ranked(key | group * GROUP, keys)
    return keys


@kernel
def _score(
    gaussians: _Gaussians,
    weights: MixtureWeights,
    features: Array,
    frames: Array,
    powers: Array,
    bests: Records,
    out: Array,
) -> None:
    for first in range(0, len(features), len(frames) * LANES):
        filled = spread_blocks(features, first, frames)
        for block in range(filled):
            _to_powers(gaussians, frames[block], powers[block])
        for codebook in range(len(gaussians.terms)):
            for block in range(filled):
                for stream in range(len(bests)):
                    keys = _find_best(gaussians, codebook, stream, powers[block])
                    mixing.keep_best(weights, stream, keys, bests[stream])
                mixing.mix(weights, None, codebook, bests, out[first + block * LANES :][:LANES])
