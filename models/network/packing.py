"""What the bodies of both architectures share: packed matrices, alone or in a stack with one for each layer."""

from collections.abc import Sequence

import numpy as np

from ...common import cache
from ...common.arrays import Array
from ...common.kernels import simd
from ...common.kernels.decorators import inline
from ...common.kernels.vector_math import LANES
from .products import Weights, pack_quantised
from .weights import NetworkWeights


def packed_matrices(weights: NetworkWeights, names: Sequence[str]) -> list[Weights]:
    def build() -> dict[str, Array]:
        packed: dict[str, Array] = {}
        for name in names:
            fields = _packed(*weights.matrix(name))
            packed |= {f"{name}.{field}": array for field, array in zip(Weights._fields, fields, strict=True)}
        return packed

    arrays = cache.cached(build, [array for name in names for array in weights.matrix(name)])
    return [Weights(*(arrays[f"{name}.{field}"] for field in Weights._fields)) for name in names]


def _packed(codes: Array, scales: Array, biases: Array) -> Weights:
    if codes.ndim == 2:
        return pack_quantised(codes, scales, biases)
    return Weights._make(map(np.stack, zip(*map(pack_quantised, codes, scales, biases), strict=True)))


@inline
def of_layer(stack: Weights, layer: int) -> Weights:
    return Weights(stack.codes[layer], stack.scales[layer], stack.totals[layer], stack.biases[layer])


@inline
def copy_rows(source: Array, first_column: int, target: Array) -> None:
    """Fill `target` from the first rows of `source`."""
    for row in range(len(target)):
        for column in range(0, target.shape[1], LANES):
            simd.store(target, (row, column), simd.load(source, (row, first_column + column), LANES))
