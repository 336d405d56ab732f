"""From the feature encoder's frames to the labels' scores: the projection, positions, layers and output."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...common.arrays import CACHE_LINE, Array, aligned_zeros, round_up
from ...common.kernels.tiles import STEP_BYTES
from ...common.kernels.vector_math import LANES
from ..network.layers import apply_gelu, layer_norm
from ..network.products import ADD, GELU, STORE, Rows, make_rows, multiply, quantise
from . import attention
from .config import Architecture
from .parts import BATCH, MAX_FRAMES, Part, batches, near_taps, stacked_weights_in, weights_in


def _from_row(rows: Rows, first: int) -> Rows:
    return Rows(rows.codes[first:], rows.scales[first:], rows.offsets[first:], rows.sums)


class Transformer:
    """Holds scratch, so it serves one thread at a time. Scratch costs memory only as far as a window has reached."""

    def __init__(self, shape: Architecture, parts: list[Part]) -> None:
        self._shape = shape
        self._embedding, *self._layers, self._output = parts
        self._heads = [stacked_weights_in(layer, "heads") for layer in self._layers]
        self._head_size = round_up(shape.width // shape.heads, LANES)
        context_width = shape.heads * self._head_size
        self._stream = aligned_zeros((MAX_FRAMES, shape.width), np.float32)
        self._head = aligned_zeros((MAX_FRAMES, 3 * self._head_size), np.float32)
        self._context = aligned_zeros((MAX_FRAMES, context_width), np.float32)
        self._inner = aligned_zeros((BATCH, shape.inner_width), np.float32)
        self._normal = aligned_zeros(BATCH * max(shape.width, shape.channels[-1]), np.float32)
        self._rows = make_rows(MAX_FRAMES, max(context_width, shape.channels[-1]))
        self._inner_rows = make_rows(BATCH, shape.inner_width)
        self._attention = attention.make_scratch(self._head_size)

    def logits(self, features: Array) -> Array:
        """For 1 to MAX_FRAMES frames."""
        stream = self._stream[: len(features)]
        if self._shape.has_projection_norm:
            self._take_normalised(features, self._embedding["projection.norm"], replace=False)
        else:
            quantise(features, self._rows)
        multiply(self._rows, weights_in(self._embedding, "projection"), stream, STORE)
        self._add_positions(stream)
        for number in range(len(self._layers)):
            self._add_attention(stream, number)
            self._add_feed_forward(stream, self._layers[number])
        logits = np.empty((len(stream), self._shape.outputs), np.float32)
        self._take_normalised(stream, self._output["output.norm"], replace=False)
        multiply(self._rows, weights_in(self._output, "output"), logits, STORE)
        return logits

    def _take_normalised(self, values: Array, norm: Array, replace: bool) -> None:
        """Quantise `values` through a norm whose gains and biases are partly in the next matrix."""
        spread, zeros, gains, biases = norm
        for start, stop in batches(len(values)):
            some = values[start:stop]
            normal = self._normal[: some.size].reshape(some.shape)
            layer_norm(some, spread, zeros, self._shape.epsilon, normal)
            quantise(normal, _from_row(self._rows, start))
            if replace:
                layer_norm(some, gains, biases, self._shape.epsilon, some)

    def _add_positions(self, stream: Array) -> None:
        """A grouped convolution. Each group is quantised as a whole, so that its rows can overlap in memory."""
        frames, taps, size = len(stream), self._shape.position_taps, self._shape.width // self._shape.position_groups
        padded = np.zeros((frames + taps, size), np.float32)
        # The extra room is for the zeros that pad a matrix's inputs.
        whole = make_rows(1, padded.size + CACHE_LINE)
        windows = as_strided(whole.codes, (frames + taps, taps * size + STEP_BYTES), (size, 1))
        rows = Rows(windows, np.empty(len(windows), np.float32), np.empty(len(windows), np.float32), whole.sums)
        sums = np.empty((frames, size), np.float32)
        fars, nears = (stacked_weights_in(self._embedding, name) for name in ("far", "near"))
        for group, (far, near) in enumerate(zip(fars, nears, strict=True)):
            channels = stream[:, group * size : (group + 1) * size]
            padded[taps // 2 :][:frames] = channels
            quantise(padded.reshape(1, -1), whole)
            rows.scales[:], rows.offsets[:] = whole.scales, whole.offsets
            multiply(rows, far, sums, STORE)
            multiply(_from_row(rows, near_taps(self._shape).start), near, sums, ADD)
            apply_gelu(sums.ravel())
            channels += sums

    def _add_attention(self, stream: Array, number: int) -> None:
        layer, head, context = self._layers[number], self._head[: len(stream)], self._context[: len(stream)]
        self._take_normalised(stream, layer["heads.norm"], replace=not self._shape.pre_norm)
        for place, weights in enumerate(self._heads[number]):
            multiply(self._rows, weights, head, STORE)
            attention.attend(head, self._attention, context, place * self._head_size)
        quantise(context, self._rows)
        multiply(self._rows, weights_in(layer, "mixing"), stream, ADD)

    def _add_feed_forward(self, stream: Array, layer: Part) -> None:
        widening, narrowing = weights_in(layer, "widening"), weights_in(layer, "narrowing")
        for start, stop in batches(len(stream)):
            some, inner = stream[start:stop], self._inner[: stop - start]
            self._take_normalised(some, layer["widening.norm"], replace=not self._shape.pre_norm)
            multiply(self._rows, widening, inner, GELU)
            quantise(inner, self._inner_rows)
            multiply(self._inner_rows, narrowing, some, ADD)
