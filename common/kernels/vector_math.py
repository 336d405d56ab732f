"""Exponentials, logarithms and transposition on float32 vectors."""

import math

import numpy as np

from ..arrays import Array
from . import simd
from .decorators import inline
from .simd import Vector

LANES = 16
_LOG2_E = 1 / math.log(2)
_LN_2 = math.log(2)
_MANTISSA_BITS = 23
# Adding this leaves a float's nearest integer in the low bits of the sum.
_ROUNDER = float(3 << 22)
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_ONE_BITS = int(np.float32(1).view(np.int32))


@inline
def exp(x: Vector) -> Vector:
    """e^x within 1e-5 relative, for x up to 80. Below -60 it gives e^-60, which keeps clear of denormals."""
    exponent = simd.maximum(x, -60.0) * _LOG2_E
    rounded = exponent + _ROUNDER
    fraction = exponent - (rounded - _ROUNDER)
    power = simd.multiply_add(fraction, 0.00966637, 0.05592198)
    power = simd.multiply_add(power, fraction, 0.24022349)
    power = simd.multiply_add(power, fraction, 0.69312105)
    power = simd.multiply_add(power, fraction, 1.0)
    scaled = simd.reinterpret(power, np.int32) + (simd.reinterpret(rounded, np.int32) << _MANTISSA_BITS)
    return simd.reinterpret(scaled, np.float32)


@inline
def log(x: Vector) -> Vector:
    """ln x within 3e-5, for positive normal x."""
    # Split x into a power of two and a factor between the square roots of a half and of two.
    bits = simd.reinterpret(x, np.int32) + (_ONE_BITS - _SQRT_HALF_BITS)
    exponent = simd.convert((bits >> _MANTISSA_BITS) - 127, np.float32)
    excess = simd.reinterpret((bits & ((1 << _MANTISSA_BITS) - 1)) + _SQRT_HALF_BITS, np.float32) - 1.0
    series = simd.multiply_add(excess, 0.17658054, -0.27094599)
    series = simd.multiply_add(series, excess, 0.33638884)
    series = simd.multiply_add(series, excess, -0.49945065)
    series = simd.multiply_add(series, excess, 0.99996618)
    return simd.multiply_add(series, excess, exponent * _LN_2)


@inline
def add_costs(first: Vector, second: Vector, equal_gain: int) -> Vector:
    """The cost of the sum of two likelihoods, in unsigned lanes. Two equal costs give `equal_gain` less."""
    halfway = simd.subtract_saturated(simd.average(first, second), equal_gain)
    return simd.minimum(simd.minimum(first, second), halfway)


@inline
def transpose(tile: Array) -> None:
    """Transpose the first LANES rows of `tile`, [2 * LANES, LANES], in place. The other rows are scratch."""
    # Four perfect shuffles swap the four bits of the row number with those of the column number.
    for source, target in ((0, LANES), (LANES, 0), (0, LANES), (LANES, 0)):
        for row in range(LANES // 2):
            upper = simd.load(tile, source + row, LANES)
            lower = simd.load(tile, source + row + LANES // 2, LANES)
            even, odd = simd.interleave(upper, lower)
            simd.store(tile, target + 2 * row, even)
            simd.store(tile, target + 2 * row + 1, odd)
