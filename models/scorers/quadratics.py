"""Diagonal Gaussians in 16 bits. A cost is  c + sum over dimensions of (a * x^2 + b * x),  and one multiply-add of
pairs takes a dimension for 16 frames, where floating point needs two.

Features are clipped at REACH of the model's standard deviations, and a Gaussian is widened if its sum could overflow.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import CACHE_LINE, Array, aligned_copy, frozen, offsets, spans
from ...common.kernels import simd
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES
from ..mixtures import Mixtures
from .lookup import NEVER

GROUP, REACH = 4, 8.0
# Costs leave in this many steps for each natural-log unit, where two equal ones sum to EQUAL_GAIN less.
STEPS, EQUAL_GAIN = 16, 13
# Fixed-point places: of x, of x squared, and of a Gaussian's cost, which must stay below 2^31.
_LINEAR_BITS, _SQUARE_BITS, _COST_BITS = 10, 8, 16
STEP_SHIFT = _COST_BITS - (STEPS.bit_length() - 1)
_MOST_DISTANCE, _MOST_DEPTH, _ABSENT_COST = 28_000, 2_000, 32_000
# With means within REACH, b then fits 16 bits.
_MOST_PRECISION = 31
# The terms of a large model come from far caches, and are asked for early.
_GROUPS_AHEAD, _DIMENSIONS_A_LINE = 12, CACHE_LINE // (4 * GROUP)


class Units(NamedTuple):
    """One stream's features become (x - centre) * scale."""

    centre: Array
    scale: Array
    first_dimension: int


class Quadratics(NamedTuple):
    """Sets of Gaussians, each padded to whole groups."""

    terms: Array  # [groups, dimensions, GROUP]: b and a, as the halves of an int32
    constants: Array  # [groups, GROUP]
    first_group: Array  # [sets + 1]


class Rounded(NamedTuple):
    """Gaussians in a row."""

    terms: Array
    offsets: Array  # the constant that makes the least cost 0
    heights: Array  # the log likelihood there


def weighted_gaussians(mixtures: Mixtures, stream: int) -> tuple[Units, Rounded, Array]:
    """Of a continuous model's stream: its units, the Gaussians that have a weight, and the senone of each."""
    dimensions, weights = mixtures.tying.streams[stream], mixtures.weights[:, stream]
    means, variances = (own[:, :, dimensions][weights > 0] for own in (mixtures.means, mixtures.variances))
    spread = np.sqrt(means.var(axis=0, dtype=np.float64) + variances.mean(axis=0, dtype=np.float64))
    units = Units(frozen(means.mean(axis=0), np.float32), frozen(1 / spread, np.float32), dimensions.start)
    return units, rounded(units, means, variances, np.log(weights[weights > 0])), np.nonzero(weights)[0]


def rounded(units: Units, means: Array, variances: Array, log_weights: Array) -> Rounded:
    square_unit, linear_unit = 2.0 ** (_COST_BITS - _SQUARE_BITS), 2.0 ** (_COST_BITS - _LINEAR_BITS)
    means = np.clip((means - units.centre) * units.scale, -REACH, REACH).astype(np.float64)
    a = np.minimum(0.5 / (variances * units.scale**2), _MOST_PRECISION)
    a = a * np.minimum(_MOST_DISTANCE / (a * (REACH + np.abs(means)) ** 2).sum(axis=1, keepdims=True), 1)
    a = np.maximum(np.rint(a * square_unit), 1) / square_unit
    b = np.rint(-2 * a * means * linear_unit) / linear_unit
    terms = np.stack([b * linear_unit, a * square_unit], axis=-1).astype(np.int16).view(np.int32)[..., 0]
    # These follow from the rounded terms, so the rounding only moves and widens a Gaussian a little.
    heights = 0.5 * np.log(a * units.scale**2 / np.pi).sum(axis=1) + log_weights
    return Rounded(terms, (b * b / (4 * a)).sum(axis=1), heights)


def ceiling_over(*gaussians: Rounded) -> float:
    """A log likelihood that none of them reaches, even when x squared has been rounded down."""
    slack = gaussians[0].terms.shape[1] * _MOST_PRECISION / 2**_SQUARE_BITS
    return max(float(own.heights.max()) for own in gaussians) + slack


def pack(gaussians: Rounded, set_of: Array, sets: int, ceiling: float) -> tuple[Quadratics, Array]:
    """The Gaussians set by set, and where each of them went."""
    sizes = np.bincount(set_of, minlength=sets)
    first_group, places = offsets(-(-sizes // GROUP)), np.zeros(len(set_of), np.int64)
    places[np.argsort(set_of, kind="stable")] = spans(first_group[:-1] * GROUP, sizes)
    terms = np.zeros((first_group[-1] * GROUP, gaussians.terms.shape[1]), np.int32)
    constants = np.full(len(terms), _ABSENT_COST, np.float64)
    terms[places] = gaussians.terms
    # The half rounds the cost to the nearest step.
    constants[places] = gaussians.offsets + np.minimum(ceiling - gaussians.heights, _MOST_DEPTH) + 0.5 / STEPS
    grouped = aligned_copy(terms.reshape(-1, GROUP, terms.shape[1]).transpose(0, 2, 1), np.int32)
    constants = frozen(constants.reshape(-1, GROUP) * 2.0**_COST_BITS, np.int32)
    return Quadratics(grouped, constants, frozen(first_group, np.uint32)), places


@kernel
def spread_pairs(units: Units, features: Array, block: Array) -> None:
    """Put x and its square, as the halves of an int32, into the lanes of `block`, [halves, dimensions, LANES]."""
    for half in range(len(block)):
        for dimension in range(len(units.centre)):
            for lane in range(LANES):
                value = features[min(half * LANES + lane, len(features) - 1), units.first_dimension + dimension]
                block[half, dimension, lane] = np.float32(value).view(np.int32)
            x = simd.reinterpret(simd.load(block, (half, dimension), LANES), np.float32)
            x = simd.minimum(simd.maximum((x - units.centre[dimension]) * units.scale[dimension], -REACH), REACH)
            linear = simd.convert(simd.multiply_add(x, 1 << _LINEAR_BITS, 0x10000 + 0.5), np.int32) - 0x10000
            square = (linear * linear + (1 << 2 * _LINEAR_BITS - _SQUARE_BITS - 1)) >> 2 * _LINEAR_BITS - _SQUARE_BITS
            simd.store(block, (half, dimension), square << 16 | linear & 0xFFFF)


@inline
def evaluate_group(gaussians: Quadratics, group: int, pairs: Array) -> tuple[Vector, ...]:
    """Four costs, in int32 lanes, for the frames in `pairs`, [dimensions, LANES]."""
    constants, terms = gaussians.constants[np.uint64(group)], gaussians.terms[np.uint64(group)]
    for dimension in range(0, len(terms), _DIMENSIONS_A_LINE):
        simd.prefetch(gaussians.terms, (group + _GROUPS_AHEAD, dimension))
    one, two = simd.splat(constants[0], LANES), simd.splat(constants[1], LANES)
    three, four = simd.splat(constants[2], LANES), simd.splat(constants[3], LANES)
    for dimension in range(len(terms)):
        x, own = simd.load(pairs, dimension, LANES), terms[dimension]
        one, two = one + simd.dot_halves(x, own[0]), two + simd.dot_halves(x, own[1])
        three, four = three + simd.dot_halves(x, own[2]), four + simd.dot_halves(x, own[3])
    return one, two, three, four


@inline
def in_steps(cost: Vector) -> Vector:
    return simd.convert(simd.minimum(cost >> STEP_SHIFT, NEVER), np.uint16)
