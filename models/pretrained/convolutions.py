"""The feature encoder: strided convolutions from samples to frames.

The first layer is in floats. The others are 8-bit products, with a scale for each output frame. Each layer asks the
one below for a batch at a time, so the wide early layers are never held for the whole window.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...common.arrays import Array, aligned_copy, aligned_zeros, round_up
from ...common.kernels import simd
from ...common.kernels.decorators import kernel
from ...common.kernels.tails import load_some, store_some
from ...common.kernels.vector_math import LANES
from ..network.layers import apply_gelu, gelu, layer_norm
from ..network.products import GELU, STORE, Rows, make_rows, multiply, quantise_row
from .config import Architecture
from .parts import BATCH, CONVOLUTION_EPSILON, Part, batches, weights_in

_FILTERS_AT_ONCE = 4 * LANES


def count_frames(shape: Architecture, samples: int) -> int:
    for taps, stride in zip(shape.kernels, shape.strides, strict=True):
        samples = max((samples - taps) // stride + 1, 0)
    return samples


class FeatureEncoder:
    """Holds scratch, so it serves one thread at a time."""

    def __init__(self, shape: Architecture, part: Part) -> None:
        self._shape, self._part = shape, part
        later = range(1, len(shape.channels))
        self._weights = {layer: weights_in(part, str(layer)) for layer in later}
        self._inputs = {n: aligned_zeros((self._reach(n, BATCH), shape.channels[n - 1]), np.float32) for n in later}
        self._rows = make_rows(BATCH, max((shape.kernels[n] * shape.channels[n - 1] for n in later), default=1))

    def encode(self, samples: Array, out: Array) -> None:
        """Fill `out`, [count_frames, channels]."""
        filters = self._normalising_filters(samples) if self._shape.has_group_norm else self._part["filters"]
        padding = round_up(filters.shape[1], _FILTERS_AT_ONCE) - filters.shape[1]
        filters = aligned_copy(np.pad(filters, ((0, 0), (0, padding))), np.float32)
        self._fill(len(self._shape.channels) - 1, samples, filters, out)

    def _reach(self, layer: int, outputs: int) -> int:
        return (outputs - 1) * self._shape.strides[layer] + self._shape.kernels[layer]

    def _normalising_filters(self, samples: Array) -> Array:
        """The first layer with its norm over time folded in. Its outputs' moments follow from those of its inputs."""
        windows = sliding_window_view(samples, self._shape.kernels[0])[:: self._shape.strides[0]].T.astype(
            np.float64, "C"
        )
        mean = windows.mean(axis=1)
        windows -= mean[:, None]
        covariance = windows @ windows.T / windows.shape[1]
        taps, (gains, biases) = self._part["filters"][:-1], self._part["0.norm"]
        variances = np.maximum((covariance @ taps * taps).sum(axis=0), 0)
        taps = taps * (gains / np.sqrt(variances + CONVOLUTION_EPSILON))
        return np.vstack([taps, biases - mean @ taps])

    def _fill(self, layer: int, samples: Array, filters: Array, out: Array) -> None:
        """The first outputs of `layer` for `samples`."""
        shape = self._shape
        action = GELU if shape.has_group_norm else STORE
        if layer == 0:
            _filter_samples(samples, shape.strides[0], filters, out, action)
        else:
            samples_per_frame = math.prod(shape.strides[: layer + 1])
            for start, stop in batches(len(out)):
                inputs = self._inputs[layer][: self._reach(layer, stop - start)]
                self._fill(layer - 1, samples[start * samples_per_frame :], filters, inputs)
                factors = self._part[f"{layer}.factors"]
                _quantise_windows(inputs.ravel(), factors, shape.kernels[layer], shape.strides[layer], self._rows)
                multiply(self._rows, self._weights[layer], out[start:stop], action)
        if not shape.has_group_norm:
            gains, biases = self._part[f"{layer}.norm"]
            layer_norm(out, gains, biases, CONVOLUTION_EPSILON, out)
            apply_gelu(out.ravel())


@kernel
def _filter_samples(samples: Array, stride: int, filters: Array, out: Array, action: int) -> None:
    """`filters` has a row for each tap, then the biases."""
    taps = len(filters) - 1
    for frame in range(len(out)):
        window, row = samples[frame * stride :], out[frame]
        for column in range(0, len(row), _FILTERS_AT_ONCE):
            sums = simd.load(filters, (taps, column), _FILTERS_AT_ONCE)
            for tap in range(taps):
                sums = simd.multiply_add(simd.load(filters, (tap, column), _FILTERS_AT_ONCE), window[tap], sums)
            store_some(row, column, gelu(sums) if action == GELU else sums)


@kernel
def _quantise_windows(values: Array, factors: Array, taps: int, stride: int, rows: Rows) -> None:
    """Multiply each frame of `values` by the `factors`, and make rows of `taps` frames."""
    width, balanced = len(factors), 0
    for row in range((len(values) // width - taps) // stride + 1):
        start, stop = row * stride * width, (row * stride + taps) * width
        for first in range(max(balanced, start), stop, width):
            frame = values[first : first + width]
            for column in range(0, width, LANES):
                store_some(frame, column, load_some(frame, column, 0.0) * load_some(factors, column, 0.0))
        balanced = stop
        quantise_row(values[start:stop], rows, row)
