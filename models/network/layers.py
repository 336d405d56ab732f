"""The float layers between matrix products: GELU and the layer norm. Arrays are contiguous float32 of any width."""

import math

from ...common.arrays import Array, single
from ...common.kernels import simd
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.simd import Vector
from ...common.kernels.tails import load_some, store_some
from ...common.kernels.vector_math import LANES


@inline
def gelu(x: Vector) -> Vector:
    """x Φ(x) within 1e-4, as max(x, 0) - |x| Φ(-|x|), with a polynomial for the fourth root of Φ(-|x|)."""
    size = simd.minimum(simd.maximum(x, 0.0 - x), 4.5)
    root = simd.multiply_add(size, -0.00057450798, 0.0035131267)
    root = simd.multiply_add(root, size, 0.0065339914)
    root = simd.multiply_add(root, size, -0.052092946)
    root = simd.multiply_add(root, size, -0.16712681)
    root = simd.multiply_add(root, size, 0.84085643)
    square = root * root
    return simd.multiply_add(0.0 - size, square * square, simd.maximum(x, 0.0))


@kernel
def apply_gelu(values: Array) -> None:
    """In place, on one dimension."""
    for place in range(0, len(values), LANES):
        store_some(values, place, gelu(load_some(values, place, 0.0)))


@inline
def _inverse_deviation(values: Array, centre: float, epsilon: float) -> float:
    squares = simd.splat(single(0), LANES)
    for column in range(0, len(values), LANES):
        deviations = load_some(values, column, centre) - centre
        squares = simd.multiply_add(deviations, deviations, squares)
    return single(1) / math.sqrt(simd.total(squares) / single(len(values)) + single(epsilon))


@kernel
def layer_norm(values: Array, gains: Array, biases: Array, epsilon: float, out: Array) -> None:
    """Give each row of `values` mean 0 and variance 1, then the gains and biases. `out` may be `values`."""
    if len(out) < len(values) or not out.shape[1] == len(gains) == len(biases) == values.shape[1]:
        raise ValueError("the shapes of a layer norm do not match")
    for row in range(len(values)):
        source, target = values[row], out[row]
        sums = simd.splat(single(0), LANES)
        for column in range(0, len(source), LANES):
            sums += load_some(source, column, 0.0)
        mean = simd.total(sums) / single(len(source))
        scale = _inverse_deviation(source, mean, epsilon)
        for column in range(0, len(source), LANES):
            normal = (load_some(source, column, 0.0) - mean) * scale
            gain, bias = load_some(gains, column, 0.0), load_some(biases, column, 0.0)
            store_some(target, column, simd.multiply_add(normal, gain, bias))
