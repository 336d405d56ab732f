"""Converting the feature encoder, with the help of what it does in floats to some synthetic sounds."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...common.arrays import Array
from ..network.layers import apply_gelu
from ..network.products import Weights, pack_quantised
from . import rounding
from .parts import CONVOLUTION_EPSILON


class Convolution(NamedTuple):
    matrix: Array  # [outputs, taps * channels]
    biases: Array
    taps: int
    stride: int
    # Gains and biases, and the axis that the norm spans: 0 for time and 1 for channels.
    norm: Array | None
    norm_axis: int


def _layer_inputs(layers: Sequence[Convolution], samples: Array) -> Iterator[Array]:
    values = samples[:, None]
    for layer in layers:
        windows = sliding_window_view(values, layer.taps, axis=0)[:: layer.stride].transpose(0, 2, 1)
        inputs = np.ascontiguousarray(windows).reshape(len(windows), -1)
        yield inputs
        values = inputs @ layer.matrix.T + layer.biases
        if layer.norm is not None:
            values -= values.mean(layer.norm_axis, keepdims=True)
            deviations = np.sqrt(np.square(values).mean(layer.norm_axis, keepdims=True) + CONVOLUTION_EPSILON)
            values = values / deviations * layer.norm[0] + layer.norm[1]
        apply_gelu(values.ravel())


def calibrate(layers: Sequence[Convolution]) -> Iterator[tuple[Array, Weights]]:
    """For each layer but the first: factors for its input channels, and the weights that go with them."""
    sums = [np.zeros((layer.matrix.shape[1],) * 2, np.float32) for layer in layers]
    for probe in rounding.probes():
        for total, inputs in zip(sums, _layer_inputs(layers, probe), strict=True):
            total += rounding.correlations(inputs)
    for number, (layer, correlation) in enumerate(zip(layers[1:], sums[1:], strict=True)):
        # The lowest layer sees only a millisecond, in which the probes are just like speech.
        strength, damping = (0.5, 0.2) if number else (0.75, 0.01)
        factors = rounding.balancing_factors(layer.matrix, correlation, len(correlation) // layer.taps, strength)
        tiled = np.tile(factors, layer.taps)
        codes, scales = rounding.round_with_feedback(
            layer.matrix / tiled, correlation * np.outer(tiled, tiled), damping
        )
        yield factors, pack_quantised(codes, scales, layer.biases)
